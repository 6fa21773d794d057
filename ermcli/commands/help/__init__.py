"""What a newcomer starts with: help, and datasets to try things on."""

COMMANDS = {"sysuse": ["sysuse", "sysuse dir"]}
