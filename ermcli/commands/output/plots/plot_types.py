"""The plot types of `twoway`: the syntax of each, and the series that it makes of the data.

A new type is one function of a `Layer`, and an entry in PLOT_TYPES.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.commands.framework.selection import Selection
from ermcli.commands.output.plots.looks import Look, Looks
from ermcli.commands.output.plots.memory import NotDrawn
from ermcli.commands.output.plots.options import labelled_numbers
from ermcli.commands.output.plots.styles import INTERVALS, MARKS, connected_marks, literal, marker_lettering, pen_of
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.groups import sort_order
from ermcli.data.labelled import labelled_texts
from ermcli.data.timeseries import time_variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import with_nan
from ermcli.render.plots.plot import Intervals, Marks, Pen, Series
from ermcli.syntax import (
    Assignment,
    Choice,
    Clause,
    Either,
    Exp,
    Format,
    Integer,
    Kind,
    Name,
    Numlist,
    Option,
    Optional,
    Options,
    Real,
    Sequence,
    Varlist,
    Varname,
)


@dataclass(frozen=True)
class OnAxis:
    """What an axis shows."""

    title: str = ""
    variable: Variable | None = None  # on the plotted rows
    value_labels: Mapping[float, str] = field(default_factory=dict)


class Drawn(NamedTuple):
    """The series of one plot, and what they show on each axis."""

    series: list[Series]
    along: OnAxis = OnAxis()  # at the series' positions
    measured: tuple[OnAxis, ...] = ()  # as their values

    @property
    def on_second_axis(self) -> bool:
        return self.series[0].on_second_axis

    @property
    def on_x(self) -> list[OnAxis]:
        return _titled(self.measured if self.series[0].horizontal else (self.along,))

    @property
    def on_y(self) -> list[OnAxis]:
        return _titled((self.along,) if self.series[0].horizontal else self.measured)


def _titled(quantities: tuple[OnAxis, ...]) -> list[OnAxis]:
    return [quantity for quantity in quantities if quantity.title]


@dataclass(frozen=True)
class Layer:
    """One plot of a graph, on the rows of one panel."""

    session: Session
    clause: Clause
    rows: Selection
    all_rows: Selection  # those of every panel
    first_style: int = 0  # the earlier plots have taken the styles before this one

    @property
    def looks(self) -> Looks:
        return Looks(self.clause)

    def pen(self, place: int = 0, usual: Pen = Pen()) -> Pen:  # noqa: B008
        return pen_of(self.looks, place, replace(usual, style=self.first_style + place))

    def quantity(self, name: str, rows: Selection) -> OnAxis:
        data = self.session.data
        if name not in data:  # a lag or difference
            return OnAxis(name)
        return OnAxis(data[name].label or name, rows.variable(name), data.labels_of(name))

    def series(self, positions: Floats, values: Floats, label: str, marks: Marks, place: int = 0) -> Series:
        """As recast(), connect(), base() and the pen's options ask."""
        looks, recast = self.looks, self.looks.last("recast", marks)
        return Series(
            positions,
            values,
            label=label,
            marks=connected_marks(recast if recast in MARKS.values.values() else marks, looks, place),
            pen=self.pen(place),
            lettering=marker_lettering(looks, place),
            base=looks.last("base", 0.0),
            horizontal="horizontal" in looks,
        )

    def spanning(self, x: Floats, count: int) -> Floats:
        """Equally spaced points over range(), which may name a variable, or else over x."""
        ends = self.clause.get("range")
        if isinstance(ends, str):
            x = self.all_rows.complete([ends]).require_rows().doubles(ends)
        low, high = (x.min(), x.max()) if ends is None or isinstance(ends, str) else ends
        return np.linspace(low, high, self.clause.get("n", count))


class PlotType(NamedTuple):
    arguments: Kind
    draw: Callable[[Layer], Drawn]
    options: Options = ()


def variables(fewest: int, most: int | None = None) -> Varlist:
    return Varlist(min=fewest, max=most, numeric=True, time_series=True)


_LARGEST_AREA = 4  # of the marker of the heaviest row, relative to the usual
_END = Real(expression=True)
RANGE = Option("RAnge", Either(Sequence(_END, _END), Varname(numeric=True)), help="the values of x to span")
POINTS = Option("n", Integer(1, 100_000), help="the number of points of evaluation")
ORIENTATION = [Look("HORizontal"), Look("VERTical")]
RECAST = Look("recast", Either(MARKS, INTERVALS), help="draw it as another plot type")
BASE = Look("base", Real(), help="where bars, areas and spikes start")
_ORDER = [Option("sort", Varlist(), bare=True), Look("CMISsing", Choice("Yes", "No"))]
MARKER_LABELS = [
    Option("MLabel", Varlist(), help="variables whose values label the points"),
    Look("MLABFormat", Format()),
    Look("MLABVposition", Varname(numeric=True)),
]
JITTER = [Look("jitter", Real(0, 100)), Look("jitterseed", Integer(0))]
_OF_POINTS: Options = [_ORDER, MARKER_LABELS, BASE, JITTER]


def _ordered(layer: Layer, rows: Selection, names: list[str], by_x: bool = False) -> Ints:
    """The positions of the rows to draw, in order. Under cmissing(n), an incomplete row stays, to break the line."""
    typed = layer.clause.get("sort", by_x)
    keys = names[-1:] if typed is True else typed or []
    order = sort_order([rows.variable(key).values for key in keys]) if keys else np.arange(rows.n_rows)
    if layer.looks.last("cmissing") == "no":
        return order
    is_incomplete = np.any([rows.variable(name).missing() for name in names], axis=0)
    return order[~is_incomplete[order]]


def _variables_of(layer: Layer, over_time: bool) -> list[str]:
    """Those typed, with x last. A plot over time takes the time variable for its x."""
    names: list[str] = layer.clause.arguments
    return [*names, time_variable(layer.session.data).name] if over_time else names


def _points(marks: Marks, layer: Layer, over_time: bool = False) -> Drawn:
    """y1 y2 ... x"""
    *ys, x = _variables_of(layer, over_time)
    rows, all_weights = layer.rows, layer.all_rows.weights
    series, measured = [], []
    for place, y in enumerate(ys):
        order = _ordered(layer, rows, [y, x], over_time)
        positions, values = (with_nan(rows.doubles(name))[order] for name in (x, y))
        if layer.looks.style("connect", place, "") == "ascending":  # the line breaks wherever x falls
            breaks = np.flatnonzero(np.diff(positions) < 0) + 1
            positions, values = (np.insert(column, breaks, np.nan) for column in (positions, values))
            order = np.insert(order, breaks, 0)
        measured.append(layer.quantity(y, rows))
        one = layer.series(*jittered(layer, positions, values), measured[-1].title, marks, place)
        if rows.weights is not None and all_weights is not None and one.marks == "points" and len(order):
            one = replace(one, areas=_LARGEST_AREA * rows.weights[order] / all_weights.max())
        series.append(_with_marker_labels(one, layer, place, order))
    return Drawn(series, layer.quantity(x, rows), tuple(measured))


def jittered(layer: Layer, positions: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The noise has a stream of its own, so that a graph changes no later random number."""
    share = layer.looks.last("jitter", 0.0) / 100
    if not share or not len(positions):
        return positions, values
    noise = np.random.default_rng(layer.looks.last("jitterseed", 0)).uniform(-share, share, (2, len(positions))) / 2
    width, height = (np.nanmax(column) - np.nanmin(column) or 1.0 for column in (positions, values))
    return positions + width * noise[0], values + height * noise[1]


def _with_marker_labels(series: Series, layer: Layer, place: int, order: Ints) -> Series:
    names = layer.clause.get("mlabel", [])
    if place >= len(names):
        return series
    variable = layer.rows.variable(names[place])
    variable = replace(variable, values=variable.values[order], format=layer.looks.last("mlabformat", variable.format))
    texts = labelled_texts(variable, layer.session.data.labels_of(names[place]))
    texts = ["" if is_missing else text for text, is_missing in zip(texts, variable.missing(), strict=True)]
    if "mlabvposition" not in layer.looks:
        return replace(series, texts=texts)
    clocks = with_nan(layer.rows.doubles(layer.looks.last("mlabvposition")))[order]
    return replace(series, texts=texts, text_clocks=np.where((clocks >= 0) & (clocks <= 12), clocks, 3))


def _ranges(marks: Intervals, layer: Layer, over_time: bool = False) -> Drawn:
    """lower upper x"""
    *ends, x = _variables_of(layer, over_time)
    rows = layer.rows
    order = _ordered(layer, rows, [*ends, x], over_time)
    positions, lower, upper = (with_nan(rows.doubles(name))[order] for name in (x, *ends))
    label = "/".join(layer.quantity(name, rows).title for name in ends)
    recast = layer.looks.last("recast")
    series = replace(
        layer.series(positions, upper, label, "none"),
        marks="none",
        intervals=[(lower, upper)],
        interval_marks=recast if recast in INTERVALS.values.values() else marks,
        pen=Pen(style=layer.pen().style),
        interval_pen=layer.pen(),
    )
    return Drawn([series], layer.quantity(x, rows))


class Coordinates(Kind):
    """`y x [(clock)] ["text"] ...`, or with four numbers for each line."""

    many_words = free_text = True

    def __init__(self, width: int) -> None:
        self.width = width
        self.usage = "#y #x ..." if width == 2 else "#y1 #x1 #y2 #x2 ..."

    def parse(self, text: str) -> tuple[Floats, dict[int, str], dict[int, int]]:
        """The numbers, a row for each point or line; and by row, the texts and their sides."""
        numbers: list[float] = []
        texts, clocks = {}, {}
        for run, label in labelled_numbers(text):
            for word in run.replace("(", " (").split():
                if word.startswith("("):
                    clocks[len(numbers) // self.width - 1] = int(literal(Integer(0, 12), word.strip("()")))
                else:
                    numbers.append(np.nan if word == "." else literal(Real(), word))
            texts[len(numbers) // self.width - 1] = label or ""
        if not numbers or len(numbers) % self.width:
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        return np.reshape(numbers, (-1, self.width)), texts, clocks


def _immediate(marks: Marks, layer: Layer) -> Drawn:
    table, texts, clocks = layer.clause.arguments
    series = layer.series(*_path(table), "y", marks)
    points_per_row = 1 if table.shape[1] == 2 else 3  # a line has its two ends and a break
    usual_side = 3 if series.lettering.clock is None else series.lettering.clock
    labels = [""] * len(series.positions)
    sides = [float(usual_side)] * len(series.positions)
    for row in range(len(table)):
        labels[row * points_per_row] = texts.get(row, "")
        sides[row * points_per_row] = clocks.get(row, usual_side)
    return Drawn([replace(series, texts=labels, text_clocks=sides)])


def _paired(marks: Marks, layer: Layer) -> Drawn:
    """y1 x1 y2 x2"""
    names = layer.clause.arguments
    rows = layer.rows.complete(names)
    y, x = (layer.quantity(name, rows) for name in names[:2])
    series = layer.series(*_path(np.column_stack([rows.doubles(name) for name in names])), y.title, marks)
    return Drawn([series], replace(x, variable=None), (replace(y, variable=None),))


def _path(table: Floats) -> tuple[Floats, Floats]:
    """x and y, from rows of (y, x), or from rows of (y1, x1, y2, x2) with a break after each."""
    if table.shape[1] == 4:
        table = np.column_stack([table, np.full((len(table), 2), np.nan)]).reshape(-1, 2)
    return table[:, 1], table[:, 0]


def _function(layer: Layer) -> Drawn:
    session = layer.session
    name, expression = layer.clause.arguments

    def at(points: Floats) -> Floats:
        try:
            with session.with_data(Dataset.of([Variable.of("x", points, "double")])):
                values = session.evaluate(expression)
        except StataError as error:
            if error.code == 111 and any(name in expression.text for name in session.data.variables):
                raise NotDrawn("ermcli draws a function of x alone, not of other variables") from None
            raise
        if values.dtype == object:
            raise StataError(109, f"type mismatch: {expression.text} is a string")
        return with_nan(values)

    x = layer.spanning(np.array([0.0, 1.0]), 300)
    curve = layer.series(x, at(x), name or "y", "line")
    if "droplines" not in layer.looks:
        return Drawn([curve], OnAxis("x"), (OnAxis(name or "y"),))
    drops = np.array(layer.looks.last("droplines"), dtype=float)
    spikes = replace(curve, positions=drops, values=at(drops), label="", marks="spikes")
    return Drawn([curve, spikes], OnAxis("x"), (OnAxis(name or "y"),))


_OF_FUNCTIONS = [RANGE, POINTS, BASE, Look("DROPLines", Numlist())]
_POINT_TYPES: dict[str, Marks] = {
    "SCatter": "points",
    "LIne": "line",
    "CONnected": "connected",
    "area": "area",
    "bar": "bars",
    "spike": "spikes",
    "dropline": "dropline",
    "dot": "points",
}
_RANGE_TYPES: dict[str, Intervals] = {
    "rcap": "capped",
    "RSPike": "spikes",
    "RArea": "band",
    "rbar": "bars",
    "RLine": "lines",
    "rcapsym": "symbols",
    "RSCatter": "points",
    "RCONnected": "connected",
}
PLOT_TYPES: dict[str, PlotType] = {
    **{name: PlotType(variables(2), partial(_points, marks), _OF_POINTS) for name, marks in _POINT_TYPES.items()},
    **{name: PlotType(variables(3, 3), partial(_ranges, marks), _ORDER) for name, marks in _RANGE_TYPES.items()},
    "tsline": PlotType(variables(1), partial(_points, "line", over_time=True), _OF_POINTS),
    "tsrline": PlotType(variables(2, 2), partial(_ranges, "lines", over_time=True), _ORDER),
    "scatteri": PlotType(Coordinates(2), partial(_immediate, "points"), [BASE]),
    "pci": PlotType(Coordinates(4), partial(_immediate, "line")),
    "pcarrowi": PlotType(Coordinates(4), partial(_immediate, "arrows")),
    "pcspike": PlotType(variables(4, 4), partial(_paired, "line")),
    "pcarrow": PlotType(variables(4, 4), partial(_paired, "arrows")),
    "FUNction": PlotType(Assignment(Optional(Name()), Exp()), _function, _OF_FUNCTIONS),
}
