"""Tables of estimates for a paper."""

COMMANDS = {
    "eststo": ["eststo", "eststo clear", "eststo drop", "eststo dir"],
    "estadd": [f"estadd {what}" for what in ("SCAlar", "LOCal", "MATrix", "ysumm", "beta", "r", "summ")],
    "estpost": [f"estpost {what}" for what in ("SUmmarize", "tabstat", "ttest", "CORrelate")],
    "esttab": ["esttab", "estout"],
    "asdoc": ["asdoc"],
    "putexcel": ["putexcel", "putexcel set", "putexcel clear", "putexcel save", "putexcel close"],
    "outreg2": ["outreg2"],
    "etable": ["etable"],
    "collect": ["collect", "collect get", "collect clear", "collect layout", "collect preview", "collect export"],
    "collect_styles": ["collect style", "collect stars", "collect title", "collect NOTEs"],
}
READ_AHEAD = ["asdoc"]
