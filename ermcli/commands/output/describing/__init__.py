"""Tables that describe the sample, for a paper."""

COMMANDS = {"dtable": ["dtable"], "table": ["table"], "estpost": ["estpost TAbulate", "estpost svy", "estpost margins"]}
