"""Drawing one series on matplotlib's axes."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ermcli.arrays import Floats
from ermcli.render.plots.lettering import beside_point, text_settings
from ermcli.render.plots.plot import DASH_DOT, DASHED, DOTTED, SOLID, Dashes, Pen, Series

# Series differ in marker or dashes as well as in hue, so they stay apart in print and for colour-blind readers.
_COLOURS = (
    *("#1f4e79", "#c8501e", "#00875f", "#8e4a9e", "#c99400", "#3d9fd6"),
    *("#7a4b2a", "#555555", "#d6609a", "#86a326", "#5b5bd6", "#12a5a5"),
)
_GREYS = ("#000000", "#777777", "#444444", "#aaaaaa")
_MARKERS = "osD^vPX*"
_DASHES = (SOLID, DASHED, DASH_DOT, DOTTED)
_MANY_POINTS = 1_000  # more are drawn smaller and translucent, so that their density shows
_MOST_VECTORS = 20_000  # more become an image within a PDF or SVG, which keeps the file small


def line_style(dashes: Dashes | None) -> Any:
    return (0, dashes) if dashes else "solid"


def on_colour(pen: Pen, colour: str) -> Pen:
    """The pen with each colour that is only an opacity laid on this one."""
    parts = ("colour", "line_colour", "fill_colour", "marker_colour", "marker_fill", "marker_edge")
    laid: dict[str, Any] = {part: getattr(pen, part).replace("%", colour) for part in parts}
    return replace(pen, **laid)


class SeriesDrawing:
    """`style` chooses among the scheme's looks; `spacing` is the least distance between positions in the panel."""

    def __init__(
        self, axes: Axes, series: Series, style: int, horizontal: bool, monochrome: bool, spacing: float, scale: float
    ) -> None:
        self.axes = axes
        self.series = series
        self.spacing = spacing
        self.scale = scale
        self.horizontal = horizontal != series.horizontal
        self.positions = np.asarray(series.positions, dtype=float)
        self.common: dict[str, Any] = {"zorder": 2, "rasterized": len(self.positions) > _MOST_VECTORS}

        pen = series.pen
        style = style if pen.style is None else pen.style
        colours = _GREYS if monochrome else _COLOURS
        self.own_colour = bool(pen.colour)
        usual_colour = colours[style % len(colours)]
        pen = on_colour(pen, usual_colour)
        self.interval_pen = on_colour(series.interval_pen, usual_colour)
        is_dashed = series.marks == "line" or (monochrome and series.marks == "connected")
        self.pen = replace(
            pen,
            colour=pen.colour or usual_colour,
            marker=pen.marker or _MARKERS[style % len(_MARKERS)],
            dashes=_DASHES[style % len(_DASHES) if is_dashed else 0] if pen.dashes is None else pen.dashes,
        )

    def draw(self) -> Artist:
        """Return what stands for the series in a legend."""
        series, values = self.series, np.asarray(self.series.values, dtype=float)
        key: Artist = Line2D([], [], linestyle="none")
        if series.marks in ("bars", "area"):  # the intervals go over these, and under all other marks
            key = self._marks(values)
        for depth, limits in enumerate(series.intervals):
            drawn = self._interval(np.array(limits, dtype=float), depth)
            key = drawn if series.marks == "none" else key
        if series.marks not in ("bars", "area", "none"):
            key = self._marks(values)
        self._texts(values)
        return key

    def _marks(self, values: Floats) -> Artist:
        marks, pen = self.series.marks, self.pen
        base = np.full(len(values), self.series.base)
        if marks == "bars":
            return self._bars(base, values, pen, self.own_colour, stands_on_base=True)
        if marks == "area":
            return self._band(base, values, pen, 1.0 if self.own_colour else 0.6)
        if marks == "arrows":
            return self._arrows(values)
        if marks in ("spikes", "dropline"):
            spikes = self._spikes(base, values, pen, 1.1)
            return spikes if marks == "spikes" else self._curve(values, pen, joined=False, marked=True)
        if len(self.series.areas):
            return self._bubbles(values)
        return self._curve(values, pen, joined=marks != "points", marked=marks != "line")

    def _interval(self, limits: Floats, depth: int) -> Artist:
        """`depth` counts the wider intervals around this one, each of which makes it heavier."""
        marks, typed = self.series.interval_marks, self.interval_pen
        inherited = self.pen.marker_colour or self.pen.line_colour or self.pen.colour
        inherited = "#000000" if self.series.marks == "bars" else inherited
        pen = replace(typed, colour=typed.colour or inherited, marker=typed.marker or self.pen.marker)
        lower, upper = limits
        if marks == "band":
            return self._band(lower, upper, pen, 1.0 if typed.colour and self.series.marks == "none" else 0.2)
        if marks == "bars":
            return self._bars(lower, upper, pen, bool(typed.colour), stands_on_base=False)
        if marks in ("lines", "points", "connected"):
            if pen.dashes is None and self.series.marks != "none":
                pen = replace(pen, dashes=DASHED)
            pen = replace(pen, thickness=0.6 * pen.thickness * (1 + depth))
            self._curve(lower, pen, joined=marks != "points", marked=marks != "lines")
            return self._curve(upper, pen, joined=marks != "points", marked=marks != "lines")

        weight = 1.1 + 1.2 * depth
        spikes = self._spikes(lower, upper, pen, weight)
        if marks == "capped":
            cap = replace(pen, marker="|" if self.horizontal else "_", size=1.2 * pen.size)
            pen = replace(cap, marker_edge=pen.line_colour or pen.colour, edge_thickness=weight * pen.thickness / 0.8)
        if marks != "spikes":
            for limit in limits:
                self._curve(limit, pen, joined=False, marked=True)
        return spikes

    def _curve(self, values: Floats, pen: Pen, joined: bool, marked: bool) -> Artist:
        is_dense = len(values) > _MANY_POINTS
        settings = {**self._line_settings(pen, 0.6 if is_dense else 1.4), **self._marker_settings(pen)}
        settings |= {} if joined else {"linestyle": "none"}
        settings |= {} if marked else {"marker": ""}
        key = Line2D([], [], **settings)
        if marked and len(values) > 100:
            settings["markersize"] *= max((100 / len(values)) ** 0.2, 0.25)
        if is_dense and not joined and not (self.own_colour or pen.marker_colour):
            settings["alpha"] = 0.45
            if pen.marker in Line2D.filled_markers and not (pen.hollow or pen.marker_edge):
                settings["markeredgewidth"] = 0.0
        steps = {"pre": "post", "post": "pre"}.get(pen.steps, "") if self.horizontal else pen.steps
        drawstyle = f"steps-{steps}" if steps else "default"
        self.axes.plot(*self._oriented(self.positions, values), drawstyle=drawstyle, **settings, **self.common)
        return key

    def _bubbles(self, values: Floats) -> Artist:
        look = self._marker_settings(self.pen)
        self.axes.scatter(
            *self._oriented(self.positions, values),
            s=(2 * look["markersize"]) ** 2 * np.asarray(self.series.areas),
            marker=look["marker"],
            facecolors=look["markerfacecolor"],
            edgecolors=look["markeredgecolor"],
            linewidths=look["markeredgewidth"],
            alpha=None if self.own_colour or self.pen.marker_colour or self.pen.hollow else 0.6,
            **self.common,
        )
        return Line2D([], [], linestyle="none", **look)

    def _spikes(self, lower: Floats, upper: Floats, pen: Pen, weight: float) -> Artist:
        """One line with a break after each spike, which is far quicker than a line for each."""
        ends = np.column_stack([lower, upper, np.full(len(lower), np.nan)]).ravel()
        points = self._oriented(np.repeat(self.positions, 3), ends)
        return self.axes.plot(*points, solid_capstyle="butt", **self._line_settings(pen, weight), **self.common)[0]

    def _arrows(self, values: Floats) -> Artist:
        """The points come in threes: a tail, a head and a break."""
        line = self._curve(values, self.pen, joined=True, marked=False)
        points = np.column_stack(self._oriented(self.positions, values))
        colour = self.pen.marker_colour or self.pen.line_colour or self.pen.colour
        head = {
            "arrowstyle": "-|>",
            "linewidth": 0,
            "color": colour,
            "shrinkB": 0,
            "mutation_scale": 12 * self.pen.size,
        }
        for tail, tip in zip(points[::3], points[1::3], strict=True):
            self.axes.annotate("", tip, tail, arrowprops=head)
        return line

    def _band(self, lower: Floats, upper: Floats, pen: Pen, opacity: float) -> Artist:
        look = self._fill_settings(pen, opacity, outline=0.8 if pen.line_colour else 0.0)
        fill = self.axes.fill_betweenx if self.horizontal else self.axes.fill_between
        fill(self.positions, lower, upper, step=pen.steps or None, **look, **self.common)
        return Patch(**look)

    def _bars(self, lower: Floats, upper: Floats, pen: Pen, own_colour: bool, stands_on_base: bool) -> Artist:
        half = (pen.bar_width or 0.8 * self.spacing) / 2
        across = self.positions[:, None] + np.array([-half, half, half, -half])
        along = np.column_stack([lower, lower, upper, upper])
        corners = np.stack(self._oriented(across, along), axis=2)  # (bars, 4, 2)
        look = self._fill_settings(pen, 1.0 if own_colour else 0.6, outline=0.6)
        bars = PolyCollection(list(corners[np.isfinite(corners).all(axis=(1, 2))]), **look, **self.common)
        if stands_on_base:
            (bars.sticky_edges.x if self.horizontal else bars.sticky_edges.y).append(self.series.base)
        self.axes.add_collection(bars)
        self.axes.autoscale_view()
        return Patch(**look)

    def _texts(self, values: Floats) -> None:
        series, lettering = self.series, self.series.lettering
        usual = lettering.clock
        if usual is None:
            usual = 12 if self.horizontal else 3
        colour = lettering.colour or self.pen.marker_colour or self.pen.colour
        settings = text_settings(replace(lettering, colour=colour), 8 * self.scale)
        for place, (position, value, text) in enumerate(zip(self.positions, values, series.texts, strict=False)):
            clock = int(series.text_clocks[place]) if len(series.text_clocks) else usual
            if text and np.isfinite([position, value]).all():
                placing = beside_point(clock, 4 * lettering.gap * self.scale)
                self.axes.annotate(text, self._oriented(position, value), **placing, **settings)

    def _line_settings(self, pen: Pen, weight: float) -> dict[str, Any]:
        width = weight * pen.thickness * self.scale
        return {
            "color": pen.line_colour or pen.colour,
            "linestyle": line_style(pen.dashes) if width else "none",
            "linewidth": width,
        }

    def _marker_settings(self, pen: Pen) -> dict[str, Any]:
        colour = pen.marker_colour or pen.colour
        return {
            "marker": pen.marker,
            "markersize": 5 * pen.size * self.scale,
            "markerfacecolor": pen.marker_fill or ("none" if pen.hollow else colour),
            "markeredgecolor": pen.marker_edge or colour,
            "markeredgewidth": 0.8 * pen.edge_thickness * self.scale,
        }

    def _fill_settings(self, pen: Pen, opacity: float, outline: float) -> dict[str, Any]:
        """`opacity` lets what lies beneath show through, unless the fill's own colour or opacity was typed."""
        *channels, typed_opacity = to_rgba(pen.fill_colour or pen.colour)
        if pen.intensity is not None:
            channels = [1 - (1 - channel) * pen.intensity for channel in channels]
        is_typed = pen.fill_colour or pen.intensity is not None or typed_opacity < 1
        width = outline * pen.thickness * self.scale
        return {
            "facecolor": (*channels, typed_opacity if is_typed else opacity),
            "edgecolor": pen.line_colour or pen.colour,
            "linewidth": width,
            "linestyle": line_style(pen.dashes if width else SOLID),
        }

    def _oriented(self, positions: Any, values: Any) -> tuple[Any, Any]:
        return (values, positions) if self.horizontal else (positions, values)
