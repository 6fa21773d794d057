"""The tables of tabulate."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ermcli.data.formats import figure_text
from ermcli.render.grid import BAR, Grid, boxed, column_runs, in_columns, widest
from ermcli.render.text import centred, clipped, wrapped
from ermcli.results import Stored


class TabulatedVariable(NamedTuple):
    """A variable along one side of a table."""

    title: str
    levels: Sequence[str]


def one_way_lines(
    rows: TabulatedVariable,
    columns: Mapping[str, Sequence[str]],
    widths: Sequence[int],
    title: str = "",
    bars: Sequence[str] = (),
) -> list[str]:
    """Each column has an entry for every level and then one for the total. `bars` are drawn beyond the columns."""
    stub, span = widest(rows.levels, 11, 39), sum(widths)
    above = [centred(text, span) for text in wrapped(title, span - 1, 4)] if title else []
    grid = Grid(stub, [*widths, BAR, widest(bars)] if bars else widths)
    grid.titles(rows.title, *above, in_columns(columns, widths))
    grid.rule()
    *body, total = zip(*columns.values(), strict=True)
    for position, (level, entries) in enumerate(zip(rows.levels, body, strict=True)):
        grid.span(clipped(level, stub), grid.spaced(entries) + (bars[position] if bars else ""))
    grid.rule()
    grid.row("Total", total)
    return ["", *grid.lines]


def two_way_lines(
    rows: TabulatedVariable, columns: TabulatedVariable, layers: Sequence[Sequence[Sequence[str]]], line_width: int
) -> list[str]:
    """A layer is one statistic's entries, with the totals as its last row and column."""
    stub = widest(rows.levels, 10, 21)
    width = widest((entry for layer in layers for row in layer for entry in row), 10)
    lines: list[str] = []
    names = [clipped(level, width - 1) for level in (*columns.levels, "Total")]
    for run in column_runs(len(columns.levels), (line_width - stub - 3 - width) // (width + 1)):
        shown = [*run, -1]  # every run ends with the totals
        span = len(run) * (width + 1)
        grid = Grid(stub, [width, *[width + 1] * (len(run) - 1), BAR, width])
        title = [centred(text, span + 1) for text in wrapped(columns.title, span - 1, 6)]
        grid.titles(rows.title, *title, [names[j] for j in shown])
        grid.rule()
        for i, level in enumerate([*rows.levels, "Total"]):
            if i and (len(layers) > 1 or i == len(rows.levels)):
                grid.rule()
            for k, layer in enumerate(layers):
                grid.row("" if k else clipped(level, stub), [layer[i][j] for j in shown])
        lines += ["", *grid.lines]
    return lines


def key_lines(statistics: Sequence[str]) -> list[str]:
    width = widest(statistics)
    return ["", *boxed("Key", [centred(name, width) for name in statistics])]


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
