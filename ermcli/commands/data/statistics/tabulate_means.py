"""tabulate, summarize(): means and standard deviations by the levels of one or two variables."""

from collections.abc import Sequence

import numpy as np

from ermcli.arrays import Array
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.frequencies import TabulatedVariable, one_way_lines, two_way_lines
from ermcli.render.numbers import frequency_text
from ermcli.results import Stored
from ermcli.syntax import Call, Flag, Option, Switch, Varname

MEANS_OPTIONS = [
    Option("SUmmarize", Varname(numeric=True)),
    Switch("MEans"),
    Switch("STandard"),
    Flag("Freq"),
    Switch("Obs"),
]

# By option: the statistic, its column's heading, and its name in a title.
_STATISTICS = {
    "means": ("mean", "Mean", "Means"),
    "standard": ("sd", "Std. dev.", "Standard Deviations"),
    "freq": ("sum_w", "Freq.", "Frequencies"),
    "obs": ("rows", "Obs", "Number of Observations"),
}


def tabulate_means(
    session: Session, call: Call, selection: Selection, sides: Sequence[Groups], margins: Sequence[TabulatedVariable]
) -> None:
    shown = _chosen(call)
    entries = _entries(selection, call["summarize"], sides, [_STATISTICS[option][0] for option in shown])
    subject = title_of(session.data[call["summarize"]])
    session.r = Stored()
    if not shown:
        return
    if len(sides) == 1:
        columns = {_STATISTICS[option][1]: table[:, 0].tolist() for option, table in zip(shown, entries, strict=True)}
        session.console.print(one_way_lines(margins[0], columns, [12] * len(shown), f"Summary of {subject}"))
        return
    *others, last = (_STATISTICS[option][2] for option in shown)
    listed = f"{', '.join(others)} and {last}" if others else last
    title = f"{listed} of {subject}"
    table = two_way_lines(margins[0], margins[1], [table.tolist() for table in entries], session.settings.linesize)
    session.console.print(["", title.center(max(map(len, table))).rstrip(), *table])


def _chosen(call: Call) -> list[str]:
    """Those named, if any are; otherwise the usual ones less those turned off."""
    named = [option for option in _STATISTICS if call.get(option)]
    off = {"freq"} if call["nofreq"] else set()
    off |= {option for option in _STATISTICS if call.get(option) is False}
    usual = [option for option in _STATISTICS if option != "obs" or call.weight or named == ["obs"]]
    return named if named and named != ["obs"] else [option for option in usual if option not in off]


def _entries(selection: Selection, name: str, sides: Sequence[Groups], statistics: Sequence[str]) -> list[Array]:
    """Each statistic as texts, with the totals in the last row and, in a two-way table, the last column."""
    values, whole = selection.doubles(name), Groups.whole(selection.n_rows)
    by_row, by_column = [sides[0], whole], [*sides[1:], whole]
    parts = [
        [(selection.statistics(values, _crossed(rows, columns)), rows.count) for columns in by_column]
        for rows in by_row
    ]
    tables = []
    for statistic in statistics:
        table = np.block([[part[statistic].reshape(height, -1) for part, height in row] for row in parts])
        if statistic == "sd":  # as in Stata, a single observation shows no spread rather than a missing one
            sizes = np.block([[part["count"].reshape(height, -1) for part, height in row] for row in parts])
            table[sizes == 1] = 0
        text = frequency_text if statistic in ("sum_w", "rows") else lambda value: figure_text(value, "%10.0g")
        tables.append(np.vectorize(text, otypes=[object])(table))
    return tables


def _crossed(rows: Groups, columns: Groups) -> Groups:
    return Groups(rows.codes * columns.count + columns.codes, rows.count * columns.count)
