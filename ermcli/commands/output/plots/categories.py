"""graph bar, hbar, dot, box and hbox: a statistic, or a box, for each category of over()."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.commands.output.plots.memory import NotDrawn, keep_plot, skipped_if_not_drawn
from ermcli.commands.output.plots.options import GRAPH_OPTIONS, TICK_LETTERING, KeyOrder, tick_lettering
from ermcli.commands.output.plots.styles import (
    PEN_OPTIONS,
    SMALL_TEXT_SIZE,
    Colour,
    Look,
    Looks,
    Size,
    pen_of,
    with_suboptions,
)
from ermcli.commands.output.plots.twoway import BY, WEIGHTS, by_note, groups_of
from ermcli.data.groups import Groups
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import SOLID, Axis, Legend, Lettering, Panel, Pen, Plot, Series, Tick
from ermcli.syntax import (
    Call,
    Choice,
    Clause,
    Command,
    Context,
    Either,
    Flag,
    Format,
    Integer,
    Kind,
    Option,
    Options,
    Real,
    Switch,
    Syntax,
    Varlist,
    Varname,
    command,
)
from ermcli.syntax.parser import branches, parse, rule_of, tokens

MOST_CELLS = 5_000
_USUAL_GAP = 50.0  # between categories, in percent of a bar's width
_STATISTICS = {"mean": "Mean", "median": "Median", "sum": "Sum", "count": "Count", "percent": "Percent"}
_STATISTICS |= {"first": "First", "last": "Last", "firstnm": "First", "lastnm": "Last", "rawsum": "Sum"}
_STATISTICS |= {"min": "Minimum", "max": "Maximum", "sd": "SD", "iqr": "IQR", "semean": "SE", "asis": ""}
_STATISTICS |= {f"p{percent}": f"Percentile {percent}" for percent in range(1, 100)}


class Measure(NamedTuple):
    statistic: str
    variable: str = ""  # none for a count or percentage of the rows
    label: str = ""


class Measures(Kind):
    """`(mean) x y (sum) total = z`, as `collapse` takes them."""

    usage = "[(stat)] varlist ..."
    many_words = True
    _variables = Varlist(numeric=True)

    def parse(self, text: str) -> list[tuple[str, Any, str]]:
        statistic, found = "mean", []
        for part in branches(parse("data", "collapse_list", text)):
            *label, last = tokens(part)
            if rule_of(part) == "statistic":
                statistic = last
            else:
                found.append((statistic, self._variables.parse(last), "".join(label)))
        return found or [(statistic if statistic == "count" else "percent", None, "")]

    def bind(self, parsed: list[tuple[str, Any, str]], context: Context) -> list[Measure]:
        return [
            Measure(statistic, name, label)
            for statistic, variables, label in parsed
            for name in ([""] if variables is None else self._variables.bind(variables, context))
        ]


_LABELLING = [Look("LABel", with_suboptions(None, TICK_LETTERING)), Look("RElabel", KeyOrder())]
_OVER = Syntax(
    Varname(),
    options=[
        _LABELLING,
        Look("sort", Either(Integer(1), Varname(numeric=True))),
        *map(Flag, ("DEScending", "REVerse", "Total")),
        Look("gap", Size("", _USUAL_GAP)),
    ],
    other_options=True,
)
_NUMBERED = Syntax(Integer(1), options=PEN_OPTIONS, other_options=True)
_BAR_LABELS = with_suboptions(
    Choice("bar", "total", "none"),
    [Look("FORmat", Format()), Look("SIze", SMALL_TEXT_SIZE), Look("Color", Colour())],
    Look("POSition", Choice("OUTside", "INside", "base", "Center")),
)
_COMMON: Options = [
    Option("Over", _OVER, repeat=True, help="a variable whose values are the categories; up to three"),
    Flag("ASYvars", help="the first over() gives the colours and the legend"),
    Flag("ASCategory", help="the variables are categories"),
    Flag("MISSing", help="a missing value is a category"),
    Flag("NOFILL", help="no room for an empty category"),
    Flag("cw", help="use only the rows in which no variable is missing"),
    Look("NOLABel", help="the variables' names in place of their labels"),
    Look("YVARoptions", with_suboptions(None, _LABELLING)),
    Look("HORizontal"),
    Look("YREVerse"),
    Look("MARKer", _NUMBERED),
    BY,
    GRAPH_OPTIONS,
]
_OF_BARS: Options = [
    Flag("stack", help="the bars of a category stand on one another"),
    Flag("PERCENTages", help="the bars of a category sum to 100"),
    Look("bar", _NUMBERED, help="the look of the bars of one colour"),
    Look("BLABel", _BAR_LABELS, help="show each bar's height"),
    Look("BARGap", Real(-100, 1000), help="between a category's bars, in percent of their width"),
    Look("INTENsity", Real(0, 100)),
    Look("EXCLUDE0", help="the axis need not reach 0"),
]
_OF_BOXES = [Look("box", _NUMBERED, help="the look of the boxes of one colour"), Switch("OUTsides", default=True)]


class CategoryRows(NamedTuple):
    """The rows behind one bar or box."""

    values: Floats
    weights: Floats | None
    measure: Measure
    rows: Ints  # within the panel's selection


class CategoryList(NamedTuple):
    labels: list[str]
    options: Looks
    title: str = ""  # the variable's label, where its values have none and so do not say what they are


class CategoryLayout(NamedTuple):
    cells: Array  # of CategoryRows, shape (keys, categories)
    keys: CategoryList  # for the legend
    positions: Floats  # of the categories
    axis: Axis


def _layout(
    call: Call, rows: Selection, everywhere: Selection, height: Callable[[CategoryRows], float]
) -> CategoryLayout:
    """Every panel has the categories of `everywhere`. The cells' first axis is the keys, then each over() in turn."""
    cells, dimensions = _cells(call, rows, everywhere)
    if call["asyvars"] and len(call.arguments) == 1 and call["over"]:
        cells, dimensions = cells[0], dimensions[1:]
    elif call["ascategory"]:
        cells, dimensions = cells[None], [CategoryList([""], Looks()), *dimensions]
    keys, inner, *outer = dimensions if len(dimensions) > 1 else [*dimensions, CategoryList([""], Looks())]
    cells = cells.reshape(len(keys.labels), len(inner.labels), -1, order="F")
    outer_labels = [", ".join(parts[::-1]) for parts in product(*(one.labels for one in outer[::-1]))]

    kept, positions, ticks, groups = [], [], [], []
    position = 0.0
    for group, label in enumerate(outer_labels):
        order = _sorted(cells[:, :, group], inner.options, rows, height)
        order = [at for at in order if not call["nofill"] or any(len(cell.values) for cell in cells[:, at, group])]
        places = position + 1 + np.arange(len(order))
        kept += [cells[:, at, group] for at in order]
        positions += list(places)
        ticks += [Tick(float(place), inner.labels[at]) for place, at in zip(places, order, strict=True)]
        if order:
            groups.append(Tick(float(places.mean()), label))
            position = places[-1] + 0.6
    labelling = inner.options.inner("label")
    axis = Axis(
        " by ".join(filter(None, (one.title for one in (inner, *outer)))),
        ticks=ticks,
        categorical=True,
        groups=groups if outer else (),
        tick_lettering=tick_lettering(labelling),
        hidden=["marks", "labels"] if "nolabels" in labelling else ["marks"],
    )
    return CategoryLayout(np.stack(kept, axis=1), keys, np.array(positions), axis)


def _cells(call: Call, rows: Selection, everywhere: Selection) -> tuple[Array, list[CategoryList]]:
    """A cell for each measure and each combination of the categories of over()."""
    looks, measures = Looks(call), call.arguments
    labels = [_measure_label(rows, measure, measures, "nolabel" in looks) for measure in measures]
    dimensions = [_relabelled(labels, looks.inner("yvaroptions"))]
    in_panel, members = rows.rows[everywhere.rows], []
    for over in call["over"]:
        levels = everywhere.levels(over.arguments)
        texts, codes = levels.texts(rows.data), levels.groups.codes[in_panel]
        if len(texts) * np.prod([len(one.labels) for one in dimensions]) > MOST_CELLS:
            raise NotDrawn(f"over() would make more than {MOST_CELLS:,} categories")
        groups = Groups(codes, len(texts))
        own = [*np.split(groups.order, groups.bounds[1:-1]), *([np.arange(rows.n_rows)] if over["total"] else [])]
        dimension = _relabelled([*texts, "Total"][: len(own)], Looks(over))
        step = -1 if over["reverse"] or (over["descending"] and "sort" not in Looks(over)) else 1
        is_bare = not (levels.variable.is_string or rows.data.labels_of(over.arguments) or "relabel" in Looks(over))
        title = title_of(levels.variable) if is_bare else ""
        dimensions.append(CategoryList(dimension.labels[::step], dimension.options, title))
        members.append(own[::step])

    cells = np.empty([len(one.labels) for one in dimensions], dtype=object)
    columns = [rows.doubles(one.variable) if one.variable else np.ones(rows.n_rows) for one in measures]
    for place in np.ndindex(cells.shape[1:]):
        chosen = np.arange(rows.n_rows) if not place else members[0][place[0]]
        for others, level in zip(members[1:], place[1:], strict=True):
            chosen = np.intersect1d(chosen, others[level], assume_unique=True)
        for key, (measure, column) in enumerate(zip(measures, columns, strict=True)):
            present = chosen[~np.isnan(with_nan(column[chosen]))]
            weights = None if rows.weights is None else rows.weights[present]
            cells[(key, *place)] = CategoryRows(column[present], weights, measure, present)
    return cells, dimensions


def _measure_label(rows: Selection, measure: Measure, measures: list[Measure], by_name: bool) -> str:
    if measure.label or not measure.variable:
        return measure.label or _STATISTICS[measure.statistic]
    name = measure.variable if by_name else title_of(rows.data[measure.variable])
    is_mixed = len({one.statistic for one in measures}) > 1
    return f"{name} ({measure.statistic})" if is_mixed else name


def _relabelled(labels: list[str], options: Looks) -> CategoryList:
    typed = {number: text for entries in options.all("relabel") for number, text in entries if text is not None}
    return CategoryList([typed.get(number, label) for number, label in enumerate(labels, start=1)], options)


def _sorted(cells: Array, options: Looks, rows: Selection, height: Callable[[CategoryRows], float]) -> list[int]:
    """The categories in the order of sort(): by the heights of one key's bars, or by a variable's mean."""
    key = options.last("sort")
    if key is None:
        return list(range(cells.shape[1]))
    if isinstance(key, str):
        values = [Statistics(rows.doubles(key)[cell.rows]).scalar("mean") for cell in cells[0]]
    elif key > len(cells):
        raise StataError(198, f"sort({key}) names a variable that is not plotted")
    else:
        values = [height(cell) for cell in cells[key - 1]]
    sign = -1 if "descending" in options else 1
    return np.argsort(sign * with_nan(np.array(values)), kind="stable").tolist()


def _statistic(rows: Selection, cell: CategoryRows) -> float:
    name = cell.measure.statistic
    if name == "asis" and len(cell.values) > 1:
        raise NotDrawn("(asis) needs one observation in each category")
    if name == "percent":
        present = rows.complete([cell.measure.variable] if cell.measure.variable else [])
        total = present.n_rows if present.weights is None else present.weights.sum()
        return 100 * (len(cell.values) if cell.weights is None else cell.weights.sum()) / total if total else np.nan
    if not len(cell.values):
        return 0.0 if name == "count" else np.nan
    statistics = Statistics(cell.values, None, cell.weights, rows.weight_type)
    return float(with_nan(statistics[{"asis": "mean", "sum": "scaledsum"}.get(name, name)])[0])


def _own_pen(call: Call, option: str, key: int, usual: Pen) -> Pen:
    return pen_of(Looks(*(one for one in Looks(call).all(option) if one.arguments == key + 1)), 0, usual)


def _slots(call: Call, count: int, usual_gap: float) -> tuple[float, Floats]:
    """The width of each of `count` bars in a category, and their offsets from its middle."""
    looks = Looks(call)
    innermost = Looks(*call["over"][int(call["asyvars"]) :][:1])
    between = looks.last("bargap", usual_gap) / 100
    around = innermost.last("gap", 1.0) * _USUAL_GAP / 100
    width = 1 / max(count + (count - 1) * between + around, 1.0)
    return width, (np.arange(count) - (count - 1) / 2) * width * (1 + between)


def _bars(
    as_dots: bool, call: Call, rows: Selection, everywhere: Selection, horizontal: bool
) -> tuple[list[Series], CategoryLayout]:
    looks, height = Looks(call), partial(_statistic, rows)
    layout = _layout(call, rows, everywhere, height)
    heights = np.array([[height(cell) for cell in cells] for cells in layout.cells])
    if call["percentages"]:
        totals = np.nansum(np.abs(heights), axis=0)
        heights = 100 * heights / np.where(totals > 0, totals, np.nan)
    width, offsets = _slots(call, 1 if call["stack"] else len(heights), 0.0)
    tops = heights
    if call["stack"]:  # upwards for positive heights, and downwards for negative ones
        up, down = (np.nancumsum(part, axis=0) for part in (np.maximum(heights, 0), np.minimum(heights, 0)))
        tops = np.where(heights >= 0, up, down) + 0 * heights

    base = 0.0
    if "exclude0" in looks and np.nanmin(tops, initial=np.inf) > 0:
        base = max(np.nanmin(tops) - 0.25 * (np.nanmax(tops) - np.nanmin(tops)), 0.0) or np.nanmin(tops) / 2

    series, labels = [], []
    for key, (label, own, top) in enumerate(zip(layout.keys.labels, heights, tops, strict=True)):
        if as_dots:
            series.append(
                Series(layout.positions, top, (), label, "points", pen=_own_pen(call, "marker", key, Pen(style=key)))
            )
            continue
        positions = layout.positions + offsets[0 if call["stack"] else key]
        usual = Pen(
            style=key,
            bar_width=width,
            intensity=looks.last("intensity", 55 if call["stack"] and "blabel" in looks else 80) / 100,
        )
        pen = _own_pen(call, "bar", key, usual)
        if call["stack"] and key:
            series.append(Series(positions, top, [(top - own, top)], label, "none", "bars", Pen(style=key), pen))
        else:
            series.append(Series(positions, top, (), label, "bars", pen=pen, base=base))
        labels += [
            _bar_labels(clause, positions, own, top, horizontal, call["stack"]) for clause in looks.all("blabel")[-1:]
        ]
    return [*series, *labels], layout._replace(axis=replace(layout.axis, grid=as_dots))


def _bar_labels(
    clause: Clause, positions: Floats, heights: Floats, tops: Floats, horizontal: bool, stacked: bool
) -> Series:
    looks = Looks(clause)
    shown = {"bar": heights, "total": tops, "none": heights[:0]}[clause.arguments]
    texts = [number_text(value, looks.last("format", "%9.0g" if value % 1 == 0 else "%5.0g")) for value in shown]
    texts = ["" if stacked and height == 0 else text for text, height in zip(texts, heights, strict=False)]
    place = looks.last("position", "center" if stacked and clause.arguments == "bar" else "outside")
    at = {"outside": tops, "inside": tops, "base": tops - heights, "center": tops - heights / 2}[place]
    outward, inward = (3, 9) if horizontal else (12, 6)
    points_out = (heights >= 0) == (place != "inside")
    clocks = np.zeros(len(tops)) if place == "center" else np.where(points_out, outward, inward)
    lettering = Lettering(looks.last("size", 1.0), looks.last("color", "#000000"), gap=0.6)
    return Series(positions, at, marks="none", texts=texts, lettering=lettering, text_clocks=clocks)


def box_of(values: Floats, weights: Floats | None) -> tuple[float, float, float, float, float]:
    """The lower adjacent value, the quartiles, and the upper adjacent value: the last within 1.5 IQR of the box."""
    if not len(values):
        return (np.nan,) * 5
    statistics = Statistics(values, None, weights)
    lower, median, upper = (statistics.scalar(name) for name in ("p25", "p50", "p75"))
    reach = 1.5 * (upper - lower)
    return values[values >= lower - reach].min(), lower, median, upper, values[values <= upper + reach].max()


def _boxes(call: Call, rows: Selection, everywhere: Selection, horizontal: bool) -> tuple[list[Series], CategoryLayout]:
    layout = _layout(call, rows, everywhere, lambda cell: box_of(cell.values, cell.weights)[2])
    width, offsets = _slots(call, len(layout.keys.labels), 25.0)
    series = []
    for key, (label, cells) in enumerate(zip(layout.keys.labels, layout.cells, strict=True)):
        lowest, lower, median, upper, highest = np.array([box_of(cell.values, cell.weights) for cell in cells]).T
        positions = layout.positions + offsets[key]
        pen = _own_pen(call, "box", key, Pen(style=key, bar_width=0.85 * width, intensity=0.35, dashes=SOLID))
        pen = replace(pen, thickness=1.5 * pen.thickness)
        part = partial(Series, positions, median, marks="none", pen=Pen(style=key))
        whisker = replace(pen, thickness=0.55 * pen.thickness)
        series += [
            part(intervals=[(lowest, highest)], interval_marks="capped", interval_pen=whisker),
            part(intervals=[(lower, upper)], label=label, interval_marks="bars", interval_pen=pen),
            part(
                intervals=[(median, median)],
                interval_marks="bars",
                interval_pen=replace(pen, thickness=2 * pen.thickness),
            ),
        ]
        if call["outsides"]:
            outside = [
                cell.values[(cell.values < low) | (cell.values > high)]
                for cell, low, high in zip(cells, lowest, highest, strict=True)
            ]
            dots = _own_pen(call, "marker", key, Pen(pen.colour, style=key, marker="o", size=0.6))
            series.append(
                Series(np.repeat(positions, list(map(len, outside))), np.concatenate(outside), marks="points", pen=dots)
            )
    return series, layout


def _values_title(session: Session, call: Call, is_box: bool) -> str:
    measures: list[Measure] = call.arguments
    statistics = {"" if is_box else _STATISTICS[measure.statistic] for measure in measures}
    statistic = "Percent" if call.get("percentages") else statistics.pop() if len(statistics) == 1 else ""
    if len(measures) > 1 or not measures[0].variable or call.get("percentages"):
        return statistic
    title = measures[0].label or title_of(session.data[measures[0].variable])
    return f"{title} ({statistic.lower()})" if statistic else title


def _declare(name: str, summary: str, horizontal: bool) -> Command:
    is_box = name.endswith("box")
    build = _boxes if is_box else partial(_bars, name == "dot")

    @command(
        f"GRaph {name}",
        summary,
        Measures(),
        options=[_OF_BOXES if is_box else _OF_BARS, _COMMON],
        if_in=True,
        weights=WEIGHTS,
        other_options=True,
        prefixes="by",
    )
    def draw(session: Session, call: Call) -> None:
        looks, by = Looks(call), Looks(call).inner("by")
        is_horizontal = horizontal or "horizontal" in looks
        everywhere = Selection.of(session, call)
        needed = [] if call["missing"] else [over.arguments for over in call["over"]]
        needed += [measure.variable for measure in call.arguments if measure.variable and call["cw"]]
        everywhere = everywhere.complete(needed).require_rows()
        with skipped_if_not_drawn(session, call):
            if unknown := [measure.statistic for measure in call.arguments if measure.statistic not in _STATISTICS]:
                raise NotDrawn(f"ermcli does not plot the statistic {unknown[0]}")
            covers = [0.0] if name == "dot" and "exclude0" not in looks else []
            values = Axis(_values_title(session, call, is_box), covers=covers, reverse="yreverse" in looks)
            panels = []
            for title, group in groups_of(session, by, everywhere.rows):
                series, layout = build(call, everywhere.where(group[everywhere.rows]), everywhere, is_horizontal)
                categories = layout.axis
                panels.append(Panel(series, *((values, categories) if is_horizontal else (categories, values)), title))
            is_ordered_alike = not (call["nofill"] or "sort" in looks.inner("over"))
            plot = Plot(
                panels,
                note=by_note(session, by),
                horizontal=is_horizontal,
                legend=Legend(title=layout.keys.title),
                shared_x=is_ordered_alike or is_horizontal,
                shared_y=is_ordered_alike or not is_horizontal,
            )
            keep_plot(session, plot, _with_axes_swapped(call) if is_horizontal else call)

    return draw


def _with_axes_swapped(call: Call) -> Call:
    """In these graphs, y is the axis of the values even where it lies along the bottom."""
    stems = ("title", "label", "scale", "line", "tick", "mtick", "mlabel")
    swapped = {f"{one}{stem}": f"{other}{stem}" for stem in stems for one, other in ("xy", "yx")}
    return replace(call, options={swapped.get(name, name): value for name, value in call.options.items()})


GRAPH_COMMANDS = [
    _declare("bar", "A bar chart", False),
    _declare("hbar", "A horizontal bar chart", True),
    _declare("dot", "A dot chart", True),
    _declare("box", "A box plot", False),
    _declare("hbox", "A horizontal box plot", True),
]
