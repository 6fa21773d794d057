"""A plot, as a frozen value."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, TypeAlias

from ermcli.arrays import Floats

Numbers: TypeAlias = Sequence[float] | Floats  # NaN leaves a point out
Marks: TypeAlias = Literal["points", "connected", "line", "bars", "area"]
Intervals: TypeAlias = Literal["capped", "spikes", "band", "lines"]
Dashes: TypeAlias = Literal["solid", "dashed", "dotted", "dashdot"]
Format: TypeAlias = Literal["png", "svg", "pdf", "eps", "jpg", "tif"]


@dataclass(frozen=True)
class Pen:
    """How to draw; whatever is left empty follows the series' place in its panel."""

    colour: str = ""  # as matplotlib names it, such as "#1a476f" or "#1a476f80"
    dashes: Dashes | None = None
    marker: str = ""  # as matplotlib names it
    hollow: bool = False
    size: float = 1.0  # of the markers, relative to the usual
    thickness: float = 1.0  # of the lines, likewise


@dataclass(frozen=True, eq=False)
class Series:
    positions: Numbers  # along x; in a horizontal plot, down y
    values: Numbers
    intervals: Sequence[tuple[Numbers, Numbers]] = ()  # lower and upper limits, the widest level first
    label: str = ""  # its entry in the legend
    marks: Marks = "connected"
    interval_marks: Intervals = "capped"
    pen: Pen = Pen()
    interval_pen: Pen = Pen()
    texts: Sequence[str] = ()  # one beside each point


@dataclass(frozen=True)
class Tick:
    position: float
    label: str
    heading: bool = False  # bold, and with no mark


@dataclass(frozen=True)
class Reference:
    position: float
    pen: Pen = Pen()


@dataclass(frozen=True)
class Axis:
    title: str = ""
    ticks: Sequence[Tick] | None = None  # None lets the drawing choose round numbers
    categorical: bool = False  # leaves half a step beyond the end ticks
    covers: Sequence[float] = ()  # the axis reaches at least these
    references: Sequence[Reference] = ()
    format: str = ""  # a Stata format for the round numbers
    angle: float = 0.0
    grid: bool | None = None  # by default, along the axis of the values
    log: bool = False
    reverse: bool = False


@dataclass(frozen=True)
class Panel:
    series: Sequence[Series]
    x: Axis = Axis()  # always the axis along the bottom
    y: Axis = Axis()
    title: str = ""


@dataclass(frozen=True)
class Legend:
    shown: bool = True  # if there is more than one labelled series
    title: str = ""
    clock: int = 6  # where it stands, as on a clock's face
    inside: bool = False
    columns: int | None = None
    entries: Sequence[tuple[int, str]] = ()  # series' positions and labels ("" keeps its own), if not all in order


@dataclass(frozen=True)
class Plot:
    panels: Sequence[Panel]
    title: str = ""
    subtitle: str = ""
    note: str = ""
    horizontal: bool = False  # positions run down the page, as in a plot of coefficients
    legend: Legend = Legend()
    columns: int | None = None  # of panels
    shared_axes: bool = True  # among the panels
    monochrome: bool = False
    width: float | None = None  # in inches
    height: float | None = None
