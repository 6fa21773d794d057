"""Tests and functions of the coefficients, and comparisons of fits."""

COMMANDS = {
    "wald": ["TEst", "testparm", "testnl"],
    "combinations": ["lincom", "nlcom"],
    "predictnl": ["predictnl"],
    "comparisons": ["lrtest", "hausman"],
    "suest": ["suest"],
    "estat": ["estat ic", "estat vce", "vce", "estat SUmmarize"],
}
