"""Tables of estimates for a paper."""

COMMANDS = {
    "eststo": ["eststo", "eststo clear", "eststo drop", "eststo dir", "estadd SCAlar", "estadd LOCal"],
    "esttab": ["esttab"],
    "outreg2": ["outreg2"],
    "etable": ["etable"],
    "collect": ["collect", "collect get", "collect clear", "collect layout", "collect preview", "collect export"],
    "collect_styles": ["collect style", "collect stars", "collect title", "collect NOTEs"],
}
