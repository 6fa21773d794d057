"""Keeping estimates: under a name, or in a file."""

COMMANDS = {
    "store": [
        *("ESTimates STOre", "ESTimates REStore", "ESTimates drop", "ESTimates clear", "ESTimates dir"),
        *("ESTimates Query", "ESTimates title", "ESTimates esample", "ESTimates NOTEs", "ESTimates for"),
    ],
    "show": ["ESTimates", "ESTimates Replay", "ESTimates Table", "ESTimates STATs"],
    "files": ["ESTimates save", "ESTimates use", "ESTimates Describe"],
    "posted": ["ERETurn DIsplay"],
}
