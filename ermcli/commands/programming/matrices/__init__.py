"""Matrices."""

COMMANDS = {
    "define": [
        *("MATrix", "MATrix DEFine", "MATrix INput", "MATrix drop", "MATrix REName"),
        *("MATrix ROWNames", "MATrix COLNames", "MATrix ROWEq", "MATrix COLEq"),
    ],
    "listing": ["MATrix List", "MATrix Dir", "matlist"],
    "variables": ["mkmat", "svmat", "MATrix SCOre", "MATrix ACcum", "MATrix VECACcum"],
    "decompositions": ["MATrix SYMEigen", "MATrix svd"],
}
