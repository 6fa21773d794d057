"""Reading and writing data files."""

COMMANDS = {
    "use": ["Use", "webuse", "webuse set", "webuse query"],
    "save": ["SAve", "saveold"],
    "delimited": ["import DELIMited", "export DELIMited", "insheet", "OUTSheet"],
    "columns": ["infix", "INFile"],
    "outfile": ["OUtfile"],
    "excel": ["import EXCel", "export EXCel"],
    "statistical": ["import spss", "import sas", "import sasxport5", "import sasxport8"],
}
