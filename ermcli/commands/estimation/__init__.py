"""The extended regression commands, and what every estimator shares."""

COMMANDS = {
    "extended": ["eregress", "eintreg", "eprobit", "eoprobit", "xteregress", "xteintreg", "xteprobit", "xteoprobit"],
    "heckoprobit": ["heckoprobit"],
    "constraints": [
        "CONStraint",
        "CONStraint DEfine",
        "CONStraint List",
        "CONStraint Dir",
        "CONStraint drop",
        "CONStraint get",
        "CONStraint free",
    ],
    "posted": ["ERETurn DIsplay"],
}
