"""The table of a variable's means by group that `tabulate, summarize()` and oneway show."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.render.descriptive.frequencies import TabulatedVariable, one_way_lines, two_way_lines
from ermcli.render.numbers import frequency_text


class _CellStatistic(NamedTuple):
    name: str  # for Statistics
    heading: str  # of its column
    plural: str  # in a title


# By the option that asks for each.
CELL_STATISTICS = {
    "means": _CellStatistic("mean", "Mean", "Means"),
    "standard": _CellStatistic("sd", "Std. dev.", "Standard Deviations"),
    "freq": _CellStatistic("sum_w", "Freq.", "Frequencies"),
    "obs": _CellStatistic("rows", "Obs", "Number of Observations"),
}


def mean_table_lines(
    selection: Selection,
    name: str,
    shown: Sequence[str],
    sides: Sequence[Groups],
    margins: Sequence[TabulatedVariable],
    line_size: int,
) -> list[str]:
    """A variable's statistics in the cells of one or two sides. `shown` holds keys of CELL_STATISTICS."""
    if not shown:
        return []
    statistics = [CELL_STATISTICS[option] for option in shown]
    entries = _entries(selection, name, sides, [statistic.name for statistic in statistics])
    subject = title_of(selection.data[name])
    if len(sides) == 1:
        columns = {one.heading: table[:, 0].tolist() for one, table in zip(statistics, entries, strict=True)}
        return one_way_lines(margins[0], columns, [12] * len(shown), f"Summary of {subject}")
    *others, last = (statistic.plural for statistic in statistics)
    listed = f"{', '.join(others)} and {last}" if others else last
    table = two_way_lines(margins[0], margins[1], [table.tolist() for table in entries], line_size)
    return ["", f"{listed} of {subject}".center(max(map(len, table))).rstrip(), *table]


def _entries(selection: Selection, name: str, sides: Sequence[Groups], statistics: Sequence[str]) -> list[Array]:
    """Each statistic as texts, with the totals in the last row and, in a two-way table, the last column."""
    values = selection.doubles(name)
    whole = Groups.whole(selection.n_rows)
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
