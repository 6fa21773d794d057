"""graph bar, hbar, dot, box and hbox: a statistic, or a box, for each category of over()."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.commands.output.plots.category_layout import (
    STATISTICS,
    CategoryLayout,
    CategoryRows,
    Measure,
    has_keys_from_over,
    layout_of,
    with_keys_along_axis,
)
from ermcli.commands.output.plots.looks import Look, Looks, with_suboptions
from ermcli.commands.output.plots.memory import NotDrawn, keep_plot, note_unused, skipped_if_not_drawn
from ermcli.commands.output.plots.options import AXIS_STEMS, GRAPH_OPTIONS, TICK_LETTERING, KeyOrder
from ermcli.commands.output.plots.styles import PEN_OPTIONS, SMALL_TEXT_SIZE, Colour, Size, height_text, pen_of
from ermcli.commands.output.plots.twoway import BY, WEIGHTS, groups_of, note_of
from ermcli.data.statistics import Statistics
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import SOLID, Axis, Legend, Lettering, Panel, Pen, Plot, Series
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

_USUAL_GAP = 50.0  # between categories, in percent of a bar's width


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
    Look("SHOWYVars", help="label each box, or each bar that is not stacked, along the axis"),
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
_NOT_FOR_DOTS = ["bar", "blabel", "bargap", "intensity", "showyvars"]
_OF_BOXES = [Look("box", _NUMBERED, help="the look of the boxes of one colour"), Switch("OUTsides", default=True)]


def _statistic(rows: Selection, cell: CategoryRows) -> float:
    name = cell.measure.statistic
    if name == "asis" and len(cell.values) > 1:
        raise NotDrawn("(asis) needs one observation in each category")
    if name == "percent":
        present = rows.complete([cell.measure.variable] if cell.measure.variable else [])
        total = present.n_rows if present.weights is None else present.weights.sum()
        own = len(cell.values) if cell.weights is None else cell.weights.sum()
        return 100 * own / total if total else np.nan
    if not len(cell.values):
        return 0.0 if name == "count" else np.nan
    statistics = Statistics(cell.values, None, cell.weights, rows.weight_type)
    return float(with_nan(statistics[{"asis": "mean", "sum": "scaledsum"}.get(name, name)])[0])


def _own_pen(call: Call, option: str, key: int, usual: Pen) -> Pen:
    """The usual pen, as bar(#, ...), box(#, ...) or marker(#, ...) changes it for this key."""
    clauses = [clause for clause in Looks(call).all(option) if clause.arguments == key + 1]
    return pen_of(Looks(*clauses), 0, usual)


def _slots(call: Call, count: int, usual_gap: float) -> tuple[float, Floats]:
    """The width of each of `count` bars in a category, and their offsets from its middle."""
    looks = Looks(call)
    overs = call["over"][1:] if has_keys_from_over(call) else call["over"]
    innermost = Looks(*overs[:1])
    between = looks.last("bargap", usual_gap) / 100
    around = innermost.last("gap", 1.0) * _USUAL_GAP / 100
    width = 1 / max(count + (count - 1) * between + around, 1.0)
    return width, (np.arange(count) - (count - 1) / 2) * width * (1 + between)


def _heights(call: Call, rows: Selection, layout: CategoryLayout) -> tuple[Floats, Floats]:
    """The height of each bar, and where it ends once it is stacked. Shapes (keys, categories)."""
    heights = np.array([[_statistic(rows, cell) for cell in cells] for cells in layout.cells])
    if call["percentages"]:
        totals = np.nansum(np.abs(heights), axis=0)
        heights = 100 * heights / np.where(totals > 0, totals, np.nan)
    if not call["stack"]:
        return heights, heights
    upwards = np.nancumsum(np.maximum(heights, 0), axis=0)
    downwards = np.nancumsum(np.minimum(heights, 0), axis=0)
    return heights, np.select([heights >= 0, heights < 0], [upwards, downwards], np.nan)


def _base(looks: Looks, tops: Floats) -> float:
    """Where the bars start. Under exclude0 that is a little below the shortest, so that it still shows."""
    drawn = tops[~np.isnan(tops)]
    if "exclude0" not in looks or not len(drawn) or drawn.min() <= 0:
        return 0.0
    base = drawn.min() - 0.25 * np.ptp(drawn)
    return float(base if 0 < base < drawn.min() else drawn.min() / 2)


def _dots(call: Call, rows: Selection, everywhere: Selection, horizontal: bool) -> tuple[list[Series], CategoryLayout]:
    layout = layout_of(call, rows, everywhere, _statistic)
    _, tops = _heights(call, rows, layout)
    series = [
        Series(layout.positions, top, label=label, marks="points", pen=_own_pen(call, "marker", key, Pen(style=key)))
        for key, (label, top) in enumerate(zip(layout.keys.labels, tops, strict=True))
    ]
    return series, layout._replace(axis=replace(layout.axis, grid=True))


def _bars(call: Call, rows: Selection, everywhere: Selection, horizontal: bool) -> tuple[list[Series], CategoryLayout]:
    looks, is_stacked = Looks(call), call["stack"]
    layout = layout_of(call, rows, everywhere, _statistic)
    heights, tops = _heights(call, rows, layout)
    width, offsets = _slots(call, 1 if is_stacked else len(heights), 0.0)
    has_labels_inside = is_stacked and "blabel" in looks
    intensity = looks.last("intensity", 55 if has_labels_inside else 80) / 100
    base = _base(looks, tops)

    bars, labels = [], []
    for key, (label, height, top) in enumerate(zip(layout.keys.labels, heights, tops, strict=True)):
        positions = layout.positions + offsets[0 if is_stacked else key]
        pen = _own_pen(call, "bar", key, Pen(style=key, bar_width=width, intensity=intensity))
        if is_stacked and key:  # it stands on the bar before it, and so is drawn as an interval
            bars.append(Series(positions, top, [(top - height, top)], label, "none", "bars", Pen(style=key), pen))
        else:
            bars.append(Series(positions, top, label=label, marks="bars", pen=pen, base=base))
        if "blabel" in looks:
            labels.append(_bar_labels(looks.last("blabel"), positions, height, top, horizontal, is_stacked))
    if "showyvars" in looks and not is_stacked:
        layout = with_keys_along_axis(layout, offsets)
    return [*bars, *labels], layout._replace(axis=replace(layout.axis, grid=False))


def _bar_labels(
    clause: Clause, positions: Floats, heights: Floats, tops: Floats, horizontal: bool, stacked: bool
) -> Series:
    looks = Looks(clause)
    shown = {"bar": heights, "total": tops, "none": heights[:0]}[clause.arguments]
    format = looks.last("format")
    texts = [number_text(value, format) if format else height_text(value) for value in shown]
    texts = ["" if stacked and height == 0 else text for text, height in zip(texts, heights, strict=False)]
    place = looks.last("position", "center" if stacked and clause.arguments == "bar" else "outside")
    at = {"outside": tops, "inside": tops, "base": tops - heights, "center": tops - heights / 2}[place]
    outward, inward = (3, 9) if horizontal else (12, 6)
    points_out = (heights >= 0) == (place != "inside")
    clocks = np.zeros(len(tops)) if place == "center" else np.where(points_out, outward, inward)
    lettering = Lettering(looks.last("size", 1.0), looks.last("color", "#000000"), gap=0.6)
    return Series(positions, at, marks="none", texts=texts, lettering=lettering, text_clocks=clocks)


def _box_of(values: Floats, weights: Floats | None) -> tuple[float, float, float, float, float]:
    """The lower adjacent value, the quartiles, and the upper adjacent value: the last within 1.5 IQR of the box."""
    if not len(values):
        return (np.nan,) * 5
    statistics = Statistics(values, None, weights)
    lower, median, upper = (statistics.scalar(name) for name in ("p25", "p50", "p75"))
    reach = 1.5 * (upper - lower)
    return values[values >= lower - reach].min(), lower, median, upper, values[values <= upper + reach].max()


def _boxes(call: Call, rows: Selection, everywhere: Selection, horizontal: bool) -> tuple[list[Series], CategoryLayout]:
    layout = layout_of(call, rows, everywhere, lambda _, cell: _box_of(cell.values, cell.weights)[2])
    width, offsets = _slots(call, len(layout.keys.labels), 25.0)
    series = []
    for key, (label, cells) in enumerate(zip(layout.keys.labels, layout.cells, strict=True)):
        lowest, lower, median, upper, highest = np.array([_box_of(cell.values, cell.weights) for cell in cells]).T
        positions = layout.positions + offsets[key]
        pen = _own_pen(call, "box", key, Pen(style=key, bar_width=0.85 * width, intensity=0.35, dashes=SOLID))
        pen = replace(pen, thickness=1.5 * pen.thickness)
        part = partial(Series, positions, median, marks="none", pen=Pen(style=key))
        whisker_pen = replace(pen, thickness=0.55 * pen.thickness)
        median_pen = replace(pen, thickness=2 * pen.thickness)
        series += [
            part(intervals=[(lowest, highest)], interval_marks="capped", interval_pen=whisker_pen),
            part(intervals=[(lower, upper)], label=label, interval_marks="bars", interval_pen=pen),
            part(intervals=[(median, median)], interval_marks="bars", interval_pen=median_pen),
        ]
        if call["outsides"]:
            outside = [
                cell.values[(cell.values < low) | (cell.values > high)]
                for cell, low, high in zip(cells, lowest, highest, strict=True)
            ]
            places = np.repeat(positions, [len(values) for values in outside])
            dots = _own_pen(call, "marker", key, Pen(pen.colour, style=key, marker="o", size=0.6))
            series.append(Series(places, np.concatenate(outside), marks="points", pen=dots))
    return series, with_keys_along_axis(layout, offsets) if "showyvars" in Looks(call) else layout


def _values_title(session: Session, call: Call, is_box: bool) -> str:
    measures: list[Measure] = call.arguments
    statistics = {"" if is_box else STATISTICS[measure.statistic] for measure in measures}
    if call.get("percentages"):
        return "Percent"
    statistic = statistics.pop() if len(statistics) == 1 else ""
    if len(measures) > 1 or not measures[0].variable:
        return statistic
    title = measures[0].label or title_of(session.data[measures[0].variable])
    return f"{title} ({statistic.lower()})" if statistic else title


def _declare(name: str, summary: str, horizontal: bool) -> Command:
    is_box = name.endswith("box")
    build = _boxes if is_box else {"dot": _dots}.get(name, _bars)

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
            if unknown := [measure.statistic for measure in call.arguments if measure.statistic not in STATISTICS]:
                raise NotDrawn(f"ermcli does not plot the statistic {unknown[0]}")
            covers = [0.0] if name == "dot" and "exclude0" not in looks else []
            values = Axis(_values_title(session, call, is_box), covers=covers, reverse="yreverse" in looks)
            panels = []
            for title, group in groups_of(session, by, everywhere.rows):
                series, layout = build(call, everywhere.where(group[everywhere.rows]), everywhere, is_horizontal)
                x, y = (values, layout.axis) if is_horizontal else (layout.axis, values)
                panels.append(Panel(series, x, y, title))
            is_ordered_alike = not (call["nofill"] or "sort" in looks.inner("over"))
            plot = Plot(
                panels,
                note=note_of(session, by),
                horizontal=is_horizontal,
                legend=Legend(title=layout.keys.title),
                shared_x=is_ordered_alike or is_horizontal,
                shared_y=is_ordered_alike or not is_horizontal,
            )
            keep_plot(session, plot, _with_axes_swapped(call) if is_horizontal else call)
            idle = _NOT_FOR_DOTS if name == "dot" else ["showyvars"] if call.get("stack") else []
            note_unused(session, Looks(), [option for option in idle if option in looks])

    return draw


def _with_axes_swapped(call: Call) -> Call:
    """In these graphs, y is the axis of the values even where it lies along the bottom."""
    swapped = {f"{one}{stem}": f"{other}{stem}" for stem in AXIS_STEMS for one, other in ("xy", "yx")}
    return replace(call, options={swapped.get(name, name): value for name, value in call.options.items()})


GRAPH_COMMANDS = [
    _declare("bar", "A bar chart", False),
    _declare("hbar", "A horizontal bar chart", True),
    _declare("dot", "A dot chart", True),
    _declare("box", "A box plot", False),
    _declare("hbox", "A horizontal box plot", True),
]
