"""The rows behind each bar or box of a chart of categories, and its place along the axis.

A chart's dimensions are its measures and each over() in turn. The first dimension gives the *keys*, which differ in
colour and stand side by side. The second gives the *categories* along the axis, and the rest gather those in *groups*.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial, reduce
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.commands.output.plots.decoration import tick_lettering
from ermcli.commands.output.plots.looks import Looks
from ermcli.commands.output.plots.memory import NotDrawn
from ermcli.data.groups import Groups
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.missing import with_nan
from ermcli.render.plots.plot import Axis, Tick
from ermcli.syntax import (
    Call,
    Clause,
)

MOST_CELLS = 5_000
_GROUP_GAP = 0.6  # in categories
STATISTICS = {"mean": "Mean", "median": "Median", "sum": "Sum", "count": "Count", "percent": "Percent"}
STATISTICS |= {"first": "First", "last": "Last", "firstnm": "First", "lastnm": "Last", "rawsum": "Sum"}
STATISTICS |= {"min": "Minimum", "max": "Maximum", "sd": "SD", "iqr": "IQR", "semean": "SE", "asis": ""}
STATISTICS |= {f"p{percent}": f"Percentile {percent}" for percent in range(1, 100)}


class Measure(NamedTuple):
    statistic: str
    variable: str = ""  # none for a count or percentage of the rows
    label: str = ""


class CategoryRows(NamedTuple):
    """The rows behind one bar or box."""

    values: Floats
    weights: Floats | None
    measure: Measure
    rows: Ints  # within the panel's selection


Height: TypeAlias = Callable[[Selection, CategoryRows], float]  # of a bar, or of a box's median


class CategoryList(NamedTuple):
    """One dimension of a chart."""

    labels: list[str]
    options: Looks
    title: str = ""  # the variable's label, where its values have none and so do not say what they are


class CategoryLayout(NamedTuple):
    cells: Array  # of CategoryRows, shape (keys, categories)
    keys: CategoryList  # for the legend
    positions: Floats  # of the categories
    axis: Axis


def layout_of(call: Call, rows: Selection, everywhere: Selection, height: Height) -> CategoryLayout:
    """The layout of the panel that has these `rows`. Every panel has the categories of `everywhere`."""
    cells, dimensions = _cells(call, rows, everywhere, height)
    single = CategoryList([""], Looks())
    if has_keys_from_over(call):
        cells, dimensions = cells[0], dimensions[1:]
    elif call["ascategory"]:
        cells, dimensions = cells[None], [single, *dimensions]
    keys, inner, *outer = dimensions if len(dimensions) > 1 else [*dimensions, single]
    cells = cells.reshape(len(keys.labels), len(inner.labels), -1, order="F")  # (keys, categories, groups)
    group_labels = [", ".join(reversed(parts)) for parts in product(*(one.labels for one in reversed(outer)))]

    shown: list[Array] = []
    ticks: list[Tick] = []
    groups: list[Tick] = []
    for group, label in enumerate(group_labels):
        order = _order(cells[:, :, group], inner.options, rows, height)
        if call["nofill"]:
            order = [at for at in order if any(len(cell.values) for cell in cells[:, at, group])]
        if not order:
            continue
        first = ticks[-1].position + 1 + _GROUP_GAP if ticks else 1.0
        shown += [cells[:, at, group] for at in order]
        ticks += [Tick(first + rank, inner.labels[at]) for rank, at in enumerate(order)]
        groups.append(Tick(first + (len(order) - 1) / 2, label))
    if not shown:
        raise NotDrawn("nofill leaves no category, since none has a value to plot")
    labelling = inner.options.inner("label")
    axis = Axis(
        " by ".join(one.title for one in (inner, *outer) if one.title),
        ticks=ticks,
        categorical=True,
        groups=groups if outer else (),
        tick_lettering=tick_lettering(labelling),
        hidden=["marks", "labels"] if "nolabels" in labelling else ["marks"],
    )
    return CategoryLayout(np.stack(shown, axis=1), keys, np.array([tick.position for tick in ticks]), axis)


def has_keys_from_over(call: Call) -> bool:
    return bool(call["asyvars"] and len(call.arguments) == 1 and call["over"])


def with_keys_along_axis(layout: CategoryLayout, offsets: Floats) -> CategoryLayout:
    """Under showyvars, each bar has its key's label, and the categories' labels form the second row."""
    axis, keys = layout.axis, layout.keys
    ticks = [
        Tick(float(position + offset), label)
        for position in layout.positions
        for offset, label in zip(offsets, keys.labels, strict=True)
    ]
    categories = [tick for tick in axis.ticks or () if tick.label]
    if axis.groups:  # there is no third row
        for place, tick in enumerate(categories):
            group = min(axis.groups, key=lambda group: abs(group.position - tick.position))
            categories[place] = Tick(tick.position, f"{tick.label}, {group.label}")
    title = " by ".join(filter(None, (keys.title, axis.title)))
    lettering = tick_lettering(keys.options.inner("label"))
    axis = replace(axis, title=title, ticks=ticks, groups=categories, categorical=False, tick_lettering=lettering)
    return layout._replace(axis=axis)


def _cells(call: Call, rows: Selection, everywhere: Selection, height: Height) -> tuple[Array, list[CategoryList]]:
    """A cell for each measure and each combination of the levels of over(), and those dimensions."""
    looks = Looks(call)
    measures: list[Measure] = call.arguments
    labels = [_measure_label(rows, measure, measures, "nolabel" in looks) for measure in measures]
    dimensions = [_relabelled(labels, looks.inner("yvaroptions"))]
    members: list[list[Ints]] = []  # for each over(), the panel's rows at each level
    for place, over in enumerate(call["over"]):
        dimension = _levels(over, everywhere)
        if len(dimension.labels) * np.prod([len(one.labels) for one in dimensions]) > MOST_CELLS:
            raise NotDrawn(f"over() would make more than {MOST_CELLS:,} categories")
        own = _members(over, rows, everywhere)
        if place != _place_of_categories(call):
            # Keys and groups have one order throughout the chart. Categories are ordered later, within each group.
            pooled = _cell_table(everywhere, measures, [_members(over, everywhere, everywhere)])
            order = _order(pooled, dimension.options, everywhere, height)
            dimension = dimension._replace(labels=[dimension.labels[at] for at in order])
            own = [own[at] for at in order]
        dimensions.append(dimension)
        members.append(own)
    return _cell_table(rows, measures, members), dimensions


def _place_of_categories(call: Call) -> int | None:
    """Which over() gives the categories; none does if the measures do."""
    if has_keys_from_over(call):
        return 1
    return None if call["ascategory"] else 0


def _levels(over: Clause, everywhere: Selection) -> CategoryList:
    data, options = everywhere.data, Looks(over)
    levels = everywhere.levels(over.arguments)
    labels = [*levels.texts(data), "Total"] if over["total"] else levels.texts(data)
    is_worded = levels.variable.is_string or data.labels_of(over.arguments) or "relabel" in options
    return _relabelled(labels, options)._replace(title="" if is_worded else title_of(levels.variable))


def _members(over: Clause, rows: Selection, everywhere: Selection) -> list[Ints]:
    """The positions within `rows` of each level that occurs anywhere."""
    levels = everywhere.levels(over.arguments).groups
    groups = Groups(levels.codes[rows.rows[everywhere.rows]], levels.count)
    members = list(np.split(groups.order, groups.bounds[1:-1]))
    return [*members, np.arange(rows.n_rows)] if over["total"] else members


def _cell_table(rows: Selection, measures: list[Measure], members: list[list[Ints]]) -> Array:
    """CategoryRows, in an array of shape (measures, levels of the first over(), ...)."""
    cells = np.empty([len(measures), *map(len, members)], dtype=object)
    columns = [rows.doubles(one.variable) if one.variable else np.ones(rows.n_rows) for one in measures]
    for place in np.ndindex(cells.shape[1:]):
        at_levels = [own[level] for own, level in zip(members, place, strict=True)] or [np.arange(rows.n_rows)]
        chosen = reduce(partial(np.intersect1d, assume_unique=True), at_levels)
        for key, (measure, column) in enumerate(zip(measures, columns, strict=True)):
            present = chosen[~np.isnan(with_nan(column[chosen]))]
            weights = None if rows.weights is None else rows.weights[present]
            cells[(key, *place)] = CategoryRows(column[present], weights, measure, present)
    return cells


def _measure_label(rows: Selection, measure: Measure, measures: list[Measure], by_name: bool) -> str:
    if measure.label or not measure.variable:
        return measure.label or STATISTICS[measure.statistic]
    name = measure.variable if by_name else title_of(rows.data[measure.variable])
    is_mixed = len({one.statistic for one in measures}) > 1
    return f"{name} ({measure.statistic})" if is_mixed else name


def _relabelled(labels: list[str], options: Looks) -> CategoryList:
    typed = {number: text for entries in options.all("relabel") for number, text in entries if text is not None}
    return CategoryList([typed.get(number, label) for number, label in enumerate(labels, start=1)], options)


def _order(cells: Array, options: Looks, rows: Selection, height: Height) -> list[int]:
    """The columns of `cells` as sort(), descending and reverse ask: by one row's heights, or by a variable's mean."""
    key = options.last("sort")
    if key is None:
        values = [float(place) for place in range(cells.shape[1])]
    elif isinstance(key, str):
        values = [Statistics(rows.doubles(key)[cell.rows]).scalar("mean") for cell in cells[0]]
    elif key > len(cells):
        raise StataError(198, f"sort({key}) names a variable that is not plotted")
    else:
        values = [height(rows, cell) for cell in cells[key - 1]]
    sign = -1 if "descending" in options else 1
    order: list[int] = np.argsort(sign * with_nan(np.array(values)), kind="stable").tolist()
    return order[::-1] if "reverse" in options else order
