"""Commands that make, change, label and show the data in memory."""

COMMANDS = {
    "generate": ["Generate", "replace", "clonevar"],
    "rows": ["drop", "keep", "set OBs"],
    "input": ["INPut"],
    "sort": ["SOrt", "gsort"],
    "order": ["order"],
    "time_settings": ["tsset", "xtset", "tsfill"],
    "describe": ["Describe", "ds", "lookfor"],
}
