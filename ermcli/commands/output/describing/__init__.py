"""Tables that describe the sample, for a paper."""

COMMANDS = {"dtable": ["dtable"], "table": ["table"]}
