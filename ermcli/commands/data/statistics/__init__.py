"""Descriptive statistics and simple tests."""

COMMANDS = {
    "summarize": ["SUmmarize", "COUnt"],
    "tabulate": ["TAbulate", "tab1", "tab2", "tabi"],
    "tabstat": ["tabstat"],
    "correlate": ["CORrelate", "pwcorr"],
    "ttest": ["ttest", "ttesti"],
    "percentiles": ["_pctile", "pctile", "xtile", "centile"],
    "codebook": ["codebook"],
    "misstable": ["misstable SUMmarize"],
    "panels": ["xtsum", "XTDEScribe"],
}
