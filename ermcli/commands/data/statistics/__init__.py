"""Descriptive statistics and simple tests."""

COMMANDS = {
    "summarize": ["SUmmarize", "COUnt"],
    "tabulate": ["TAbulate", "tab1", "tab2", "tabi"],
    "tabstat": ["tabstat"],
    "correlate": ["CORrelate", "pwcorr"],
    "ttest": ["ttest", "ttesti"],
    "intervals": [
        f"{name} {kind}".strip() for name in ("ci", "cii") for kind in ("", "MEANs", "PROPortions", "VARiances")
    ],
    "comparisons": ["prtest", "prtesti", "ranksum", "ONEway"],
    "normality": ["sktest", "swilk"],
    "spearman": ["spearman"],
    "alpha": ["alpha"],
    "pca": ["pca", "estat kmo"],
    "percentiles": ["_pctile", "pctile", "xtile", "centile"],
    "codebook": ["codebook"],
    "misstable": ["misstable SUMmarize", "misstable PATterns"],
    "panels": ["xtsum", "XTDEScribe", "xttab", "xttrans"],
}
