"""Tables for a paper: one value (`table`), and a writer for each kind of file (`writers`)."""
