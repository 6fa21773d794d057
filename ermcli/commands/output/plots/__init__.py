"""Graphs: Stata's graph language, plots of estimates, and their export."""

COMMANDS = {
    "twoway": ["TWoway", "GRaph TWoway", "SCATter", "sc", "line", "tsline"],
    "distributions": ["HISTogram", "kdensity", "lowess", "lpoly", "qnorm", "rvfplot"],
    "categories": [f"GRaph {kind}" for kind in ("bar", "hbar", "dot", "box", "hbox")],
    "coefplot": ["coefplot"],
    "graph": [
        *(f"GRaph {task}" for task in ("export", "save", "use", "DIsplay", "combine", "drop", "dir", "rename", "copy")),
        *("grc1leg", "grc1leg2"),
    ],
}
