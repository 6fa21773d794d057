"""The extended regression commands."""

COMMANDS = {
    "extended": ["eregress", "eintreg", "eprobit", "eoprobit", "xteregress", "xteintreg", "xteprobit", "xteoprobit"],
    "epoisson": ["epoisson"],
    "heckoprobit": ["heckoprobit"],
}
