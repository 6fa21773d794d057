"""What a newcomer starts with: help, and datasets to try things on."""

COMMANDS = {"help": ["Help"], "sysuse": ["sysuse", "sysuse dir"]}
