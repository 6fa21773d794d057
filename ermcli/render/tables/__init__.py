"""Tables for a paper: one value (`table`), its parts (`regression`), and a module that writes each kind of file."""
