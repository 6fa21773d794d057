"""The programming language around the statistical commands."""

COMMANDS = {
    "display": ["DIsplay"],
    "macros": ["LOCal", "GLobal"],
    "scalars": ["SCAlar", "SCAlar DEfine", "SCAlar List", "SCAlar DIr", "SCAlar drop"],
    "output": ["QUIetly", "Noisily", "CAPture"],
    "by": ["by", "BYSort"],
    "control": ["if", "else", "while", "FORValues", "foreach", "continue", "Exit", "ERRor", "delimit"],
    "do_files": ["do", "run", "include"],
    "settings": ["set"],
}
