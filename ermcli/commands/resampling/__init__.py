"""The prefixes that run a command many times."""

COMMANDS = {
    "cluster": ["set cluster"],
}
