"""Tests and checks after a fit with random effects."""

COMMANDS = {
    "effects": ["estat icc", "estat MUNDlak", "xttest0"],
    "quadchk": ["quadchk"],
}
