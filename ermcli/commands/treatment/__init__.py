"""Treatment effects by regression adjustment, weighting, control functions and matching, and checks of them."""

COMMANDS = {
    "weighting": ["teffects", "teffects ra", "teffects ipw", "teffects ipwra", "teffects aipw", "eteffects"],
    "matching": ["teffects nnmatch", "teffects psmatch"],
    "checks": ["tebalance SUMmarize", "teoverlap", "teffects overlap"],
}
