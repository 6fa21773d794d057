"""Reading and writing data files."""

COMMANDS = {
    "use": ["Use", "webuse", "webuse set", "webuse query"],
    "save": ["SAve", "saveold"],
}
