"""The tables of tabulate."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.cells import cells, headed, line, panels, rule, widest
from ermcli.render.text import centred, clipped, wrapped
from ermcli.results import Stored


class Margin(NamedTuple):
    """A variable along one side of a table."""

    title: str
    levels: Sequence[str]


def one_way_lines(
    rows: Margin, columns: Mapping[str, Sequence[str]], widths: Sequence[int], title: str = "", bars: Sequence[str] = ()
) -> list[str]:
    """Each column has an entry for every level and then one for the total. `bars` are drawn beyond the columns."""
    stub, span = widest(rows.levels, 11, 39), sum(widths)
    above = [centred(text, span) for text in wrapped(title, span - 1, 4)] if title else []
    ruled = rule(stub, span + 1, widest(bars)) if bars else rule(stub, span)
    *body, total = (cells(entries, widths) for entries in zip(*columns.values(), strict=True))
    if bars:
        body, total = [f"{text} |{bar}" for text, bar in zip(body, bars, strict=True)], total + " |"
    return [
        "",
        *headed(rows.title, stub, [*above, cells(columns, widths)]),
        ruled,
        *(line(clipped(level, stub), stub, text) for level, text in zip(rows.levels, body, strict=True)),
        ruled,
        line("Total", stub, total),
    ]


def two_way_lines(
    rows: Margin, columns: Margin, layers: Sequence[Sequence[Sequence[str]]], line_width: int
) -> list[str]:
    """A layer is one statistic's entries, with the totals as its last row and column."""
    stub = widest(rows.levels, 10, 21)
    width = widest((entry for layer in layers for row in layer for entry in row), 10)
    lines: list[str] = []
    for panel in panels(len(columns.levels), (line_width - stub - 3 - width) // (width + 1)):
        span = len(panel) * (width + 1)
        ruled = rule(stub, span, width)
        title = [centred(text, span + 1) for text in wrapped(columns.title, span - 1, 6)]
        names = [clipped(level, width - 1) for level in (*columns.levels, "Total")]
        lines += ["", *headed(rows.title, stub, [*title, _entries(names, panel, width)]), ruled]
        for i, level in enumerate([*rows.levels, "Total"]):
            if i and (len(layers) > 1 or i == len(rows.levels)):
                lines.append(ruled)
            for k, layer in enumerate(layers):
                lines.append(line("" if k else clipped(level, stub), stub, _entries(layer[i], panel, width)))
    return lines


def _entries(row: Sequence[str], panel: range, width: int) -> str:
    return "".join(cells([row[j]], width) + " " for j in panel) + "|" + cells(row[-1:], width)


def key_lines(statistics: Sequence[str]) -> list[str]:
    width = widest(statistics)
    edge = "-" * (width + 2)
    entries = [f"| {centred(name, width)} |" for name in statistics]
    return ["", f"+{edge}+", f"| {'Key':{width}} |", f"|{edge}|", *entries, f"+{edge}+"]


def association_lines(results: Stored) -> list[str]:
    df = int((results.scalar("r") - 1) * (results.scalar("c") - 1))
    measures = (
        (f"Pearson chi2({df})", "chi2", "Pr", "p"),
        (f"Likelihood-ratio chi2({df})", "chi2_lr", "Pr", "p_lr"),
        ("Cramér's V", "CramersV", "", ""),
        ("gamma", "gamma", "ASE", "ase_gam"),
        ("Kendall's tau-b", "taub", "ASE", "ase_taub"),
    )
    lines = []
    for label, name, second_label, second in measures:
        if name in results:
            beside = f"{second_label:>5} = {figure_text(results.scalar(second), '%5.3f')}" if second else ""
            lines.append(f"{label:>25} = {figure_text(results.scalar(name), '%8.4f'):>8}{beside}")
    for label, name in (("Fisher's exact", "p_exact"), ("1-sided Fisher's exact", "p1_exact")):
        if name in results:
            lines.append(f"{label:>25} = {figure_text(results.scalar(name), '%5.3f'):>21}")
    return ["", *lines] if lines else []
