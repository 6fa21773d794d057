"""Word documents, built a paragraph and a table at a time."""

COMMANDS = {"putdocx": ["putdocx"]}
READ_AHEAD = ["putdocx"]
