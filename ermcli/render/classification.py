"""The tables that compare a binary model's predictions with the outcomes."""

from collections.abc import Mapping

from ermcli.arrays import Floats
from ermcli.render.grid import BAR, Grid, ruler, widest
from ermcli.render.numbers import fixed_text, number_text

_RATES = (
    {
        "P_p1": ("Sensitivity", " +| D"),
        "P_n0": ("Specificity", " -|~D"),
        "P_1p": ("Positive predictive value", " D| +"),
        "P_0n": ("Negative predictive value", "~D| -"),
    },
    {
        "P_p0": ("False + rate for true ~D", " +|~D"),
        "P_n1": ("False - rate for true D", " -| D"),
        "P_0p": ("False + rate for classified +", "~D| +"),
        "P_1n": ("False - rate for classified -", " D| -"),
    },
    {"P_corr": ("Correctly classified", "")},
)


def classification_lines(counts: Floats, rates: Mapping[str, float], cutoff: float, outcome: str) -> list[str]:
    """`counts` has the classes in rows and the true outcomes in columns, each followed by their total."""
    grid = Grid(10, [10, 14, 1, BAR, 11])
    grid.text(f"{'':14}-------- True --------")
    grid.row("Classified", ["D", "~D", "", "Total"])
    for name, (ones, zeros, total) in zip(("+    ", "-    ", "Total  "), counts, strict=True):
        if not name.startswith("-"):
            grid.rule()
        grid.row(name, [f"{ones:.0f}", f"{zeros:.0f}", "", f"{total:.0f}"])
    lines = [*grid.lines, "", f"Classified + if predicted Pr(D) >= {number_text(cutoff, '%9.0g').strip()}"]
    lines += [f"True D defined as {outcome} != 0", ruler(50)]
    for block in _RATES:
        for key, (name, event) in block.items():
            lines.append(f"{name:<32}{f'Pr({event})' if event else '':<9}{fixed_text(rates[key], 2):>8}%")
        lines.append(ruler(50))
    return lines


def grouped_fit_lines(highest: Floats, observed: Floats, expected: Floats, total: Floats) -> list[str]:
    """For each group, its highest probability and its observed and expected counts of each outcome."""
    titles = ["Group", "Prob", "Obs_1", "Exp_1", "Obs_0", "Exp_0", "Total"]
    rows = [
        [str(number), f"{p:.4f}", f"{ones:.0f}", f"{mean:.1f}", f"{n - ones:.0f}", f"{n - mean:.1f}", f"{n:.0f}"]
        for number, (p, ones, mean, n) in enumerate(zip(highest, observed, expected, total, strict=True), start=1)
    ]
    widths = [widest(column) + 2 for column in zip(titles, *rows, strict=True)]
    rule = "  |" + "+".join(map(ruler, widths)) + "|"
    edge = f"  +{ruler(len(rule) - 4)}+"
    lines = [edge]
    for number, row in enumerate([titles, *rows]):
        lines += [rule] if number % 5 == 1 else []
        lines.append("  |" + "".join(f"{text:>{width - 1}} |" for text, width in zip(row, widths, strict=True)))
    return [*lines, edge]
