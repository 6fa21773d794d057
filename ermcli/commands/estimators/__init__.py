"""The estimators that researchers set beside an extended regression."""

COMMANDS = {
    "regress": ["REGress"],
    "regress_estat": ["estat vif", "vif", "estat HETtest", "hettest"],
    "ivregress": ["ivregress"],
    "ivregress_estat": ["estat FIRSTstage", "estat OVERid"],
    "xtreg": ["xtreg"],
    "discrete": ["PROBit", "OPROBit", "biprobit"],
    "censored": ["TOBit", "intreg"],
    "endogenous_counts": ["etpoisson", "heckpoisson"],
    "heckman": ["heckman", "etregress", "heckprobit", "heckprob", "treatreg"],
    "ivprobit": ["ivprobit", "ivtobit"],
    "random_effects": ["xtprobit", "xtoprobit", "xttobit", "xtintreg"],
    "cmp": ["cmp", "cmp setup"],
    "movestay": ["movestay", "mspredict"],
    "multivariate": ["mvprobit", "bioprobit"],
    "truncreg": ["truncreg"],
    "xtheckman": ["xtheckman"],
    "mean": ["mean", "PROPortion", "total", "ratio"],
    "constraint": ["CONStraint", *(f"CONStraint {task}" for task in ("DEfine", "List", "Dir", "drop", "get", "free"))],
}
