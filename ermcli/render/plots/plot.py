"""A plot, as a frozen value."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil, sqrt
from typing import Literal, TypeAlias

from ermcli.arrays import Floats

Numbers: TypeAlias = Sequence[float] | Floats  # NaN leaves a point out
Marks: TypeAlias = Literal["points", "connected", "line", "bars", "area", "spikes", "dropline", "arrows", "none"]
Intervals: TypeAlias = Literal["capped", "spikes", "band", "lines", "bars", "symbols", "points", "connected"]
Dashes: TypeAlias = tuple[float, ...]  # the lengths of dashes and gaps in turn, in line widths; none for a solid line
ImageFormat: TypeAlias = Literal["png", "svg", "pdf", "eps", "ps", "jpg", "tif"]

SOLID: Dashes = ()
DASHED: Dashes = (4.0, 2.0)
DOTTED: Dashes = (1.0, 1.8)
DASH_DOT: Dashes = (5.0, 1.8, 1.0, 1.8)


@dataclass(frozen=True)
class Pen:
    """How to draw. Whatever is left empty follows the series' style.

    A colour is like "#1a476f", or "#1a476f80" with its opacity; "%80" is that opacity on the style's own colour.
    """

    colour: str = ""  # of every part that has none of its own
    dashes: Dashes | None = None
    marker: str = ""  # as matplotlib names it
    hollow: bool = False
    size: float = 1.0  # of the markers, relative to the usual
    thickness: float = 1.0  # of the lines, likewise
    line_colour: str = ""
    fill_colour: str = ""
    marker_colour: str = ""
    marker_fill: str = ""
    marker_edge: str = ""
    edge_thickness: float = 1.0
    intensity: float | None = None  # of a fill: 0 is white and 1 its full colour
    steps: Literal["", "pre", "post"] = ""  # a staircase between the points
    bar_width: float | None = None  # in the units of the positions
    style: int | None = None  # which of the scheme's looks, from 0; by default, the series' place in the legend


@dataclass(frozen=True)
class Lettering:
    """How a text is set."""

    size: float = 1.0  # relative to the usual
    colour: str = ""
    clock: int | None = None  # its side of the point or the plot, as on a clock's face; 0 is the centre
    angle: float | None = None
    gap: float = 1.0  # from its point, relative to the usual
    bold: bool = False
    italic: bool = False


@dataclass(frozen=True, eq=False)
class Series:
    positions: Numbers  # along x; in a horizontal plot or series, along y
    values: Numbers
    intervals: Sequence[tuple[Numbers, Numbers]] = ()  # lower and upper limits, the widest level first
    label: str = ""  # its key in the legend
    marks: Marks = "connected"  # with "none", the intervals are all that is drawn
    interval_marks: Intervals = "capped"
    pen: Pen = Pen()
    interval_pen: Pen = Pen()
    texts: Sequence[str] = ()  # one beside each point
    lettering: Lettering = Lettering()  # of those
    text_clocks: Numbers = ()  # each text's own side of its point
    base: float = 0.0  # where bars, areas and spikes start
    areas: Numbers = ()  # of the markers, relative to the usual
    horizontal: bool = False  # turned by a quarter, against the plot's own direction
    on_second_axis: bool = False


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
    grid: bool | None = None  # by default, along the axis of the values
    log: bool = False
    reverse: bool = False
    limits: tuple[float, float] | None = None  # its exact ends, whatever it holds
    n_ticks: int | None = None  # about how many round numbers
    whole_numbers: bool = False  # ticks between them would mean nothing
    added_ticks: Sequence[Tick] = ()  # beside the others
    minor_ticks: Sequence[Tick] = ()
    groups: Sequence[Tick] = ()  # a second row of labels, each over several ticks
    title_lettering: Lettering = Lettering()
    tick_lettering: Lettering = Lettering()
    grid_pen: Pen = Pen()
    hidden: Sequence[Literal["line", "marks", "labels", "title"]] = ()
    far_side: bool = False  # at the top or on the right


@dataclass(frozen=True)
class Annotation:
    x: float
    y: float
    text: str
    lettering: Lettering = Lettering()
    boxed: bool = False


@dataclass(frozen=True)
class Panel:
    series: Sequence[Series]
    x: Axis = Axis()  # always the axis along the bottom
    y: Axis = Axis()
    title: str = ""
    second_y: Axis | None = None
    annotations: Sequence[Annotation] = ()


@dataclass(frozen=True)
class Legend:
    shown: bool = True  # if there is more than one key, or `entries` names one
    title: str = ""
    clock: int = 6  # where it stands, as on a clock's face
    inside: bool = False
    columns: int | None = None
    # The keys to show, if not all in order: each one's place, or -1 for a heading, and its label ("" keeps its own).
    entries: Sequence[tuple[int, str]] = ()
    lettering: Lettering = Lettering()
    key_width: float = 1.0  # relative to the usual
    frame: Pen | None = None


@dataclass(frozen=True)
class Plot:
    """Panels that share a legend or, from `graph combine`, whole plots side by side."""

    panels: Sequence[Panel]
    title: str = ""
    subtitle: str = ""
    note: str = ""
    horizontal: bool = False  # positions run down the page, as in a plot of coefficients
    legend: Legend = Legend()
    columns: int | None = None  # of panels or parts
    shared_x: bool = True  # among the panels or parts
    shared_y: bool = True
    monochrome: bool = False
    width: float | None = None  # in inches
    height: float | None = None
    parts: Sequence["Plot | None"] = ()  # None leaves a hole
    legend_from: int | None = None  # the part whose legend serves them all
    left_title: str = ""
    bottom_title: str = ""
    title_lettering: Lettering = Lettering()
    subtitle_lettering: Lettering = Lettering()
    note_lettering: Lettering = Lettering()
    scale: float = 1.0  # of texts, markers and lines
    part_scale: float | None = None  # the same within the parts
    aspect: float | None = None  # a panel's height over its width
    background: str = ""
    panel_background: str = ""

    @property
    def shape(self) -> tuple[int, int]:
        """The rows and columns of its panels or parts."""
        count = len(self.parts or self.panels)
        columns = min(count, self.columns or (count if count <= 3 and not self.parts else ceil(sqrt(count))))
        return ceil(count / columns), columns

    @property
    def keys(self) -> list[tuple[str, int]]:
        """The legend's keys in order. Each is a label, and how many series of the same panel bore it earlier."""
        return list(dict.fromkeys(key for panel in self.panels for key in keys_of(panel) if key[0]))


def keys_of(panel: Panel) -> list[tuple[str, int]]:
    """The key of each series, by which it looks the same in every panel."""
    labels = [series.label for series in panel.series]
    return [(label, labels[:place].count(label)) for place, label in enumerate(labels)]
