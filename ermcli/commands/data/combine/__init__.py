"""Combining datasets, and changing what a row stands for."""

COMMANDS = {
    "merge": ["MERge"],
    "append": ["APpend"],
    "joinby": ["joinby", "cross"],
    "collapse": ["collapse"],
    "contract": ["contract"],
    "expand": ["expand", "fillin"],
    "stack": ["stack", "xpose"],
    "reshape": ["reshape long", "reshape wide", "reshape clear"],
}
