"""Drawing one series on matplotlib's axes."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ermcli.arrays import Floats
from ermcli.render.plots.plot import Dashes, Pen, Series

# Series differ in marker or dashes as well as in hue, so they stay apart in print and for colour-blind readers.
_COLOURS = ("#1f4e79", "#c8501e", "#00875f", "#8e4a9e", "#c99400", "#3d9fd6", "#7a4b2a", "#555555")
_GREYS = ("#000000", "#666666", "#333333", "#909090")
_MARKERS = "osD^vPX*"
_DASHES: tuple[Dashes, ...] = ("solid", "dashed", "dashdot", "dotted")
_MANY_POINTS = 200


def draw_series(axes: Axes, series: Series, place: int, horizontal: bool, monochrome: bool, bar: float) -> Artist:
    """Return what stands for the series in a legend. `bar` is the width of a bar."""
    pen = _completed(series, place, monochrome)
    positions, values = np.asarray(series.positions, dtype=float), np.asarray(series.values, dtype=float)
    interval_pen = replace(series.interval_pen, colour=series.interval_pen.colour or pen.colour)
    if series.marks == "bars" and not series.interval_pen.colour:
        interval_pen = replace(interval_pen, colour="black")
    for depth, (lower, upper) in enumerate(series.intervals):
        limits = np.array([lower, upper], dtype=float)
        _draw_interval(axes, series, positions, limits, replace(interval_pen, size=depth), horizontal)
    for position, value, text in zip(positions, values, series.texts, strict=False):
        point = _oriented(position, value, horizontal)
        offset, side = ((0, 5), "center") if horizontal else ((6, -3), "left")
        axes.annotate(text, point, xytext=offset, textcoords="offset points", ha=side, fontsize=8, color=pen.colour)

    if series.marks == "bars":
        bars = (axes.barh if horizontal else axes.bar)(positions, values, 0.8 * bar, color=pen.colour, zorder=1.5)
        for patch in () if series.pen.colour else bars:
            patch.set_alpha(0.55)  # so that the intervals show through
        return bars[0]
    if series.marks == "area":
        fill = axes.fill_betweenx if horizontal else axes.fill_between
        return fill(positions, values, color=pen.colour, alpha=0.6, linewidth=0)
    (line,) = axes.plot(
        *_oriented(positions, values, horizontal),
        color=pen.colour,
        linestyle="none" if series.marks == "points" else pen.dashes,
        linewidth=pen.thickness * (0.6 if len(positions) > _MANY_POINTS and series.intervals == () else 1.4),
        marker="" if series.marks == "line" else pen.marker,
        markersize=5 * pen.size,
        markerfacecolor="white" if pen.hollow else pen.colour,
        zorder=3,
    )
    return line


def _completed(series: Series, place: int, monochrome: bool) -> Pen:
    pen, colours = series.pen, _GREYS if monochrome else _COLOURS
    dashed = (monochrome or series.marks == "line") and len(series.positions) <= _MANY_POINTS
    return replace(
        pen,
        colour=pen.colour or colours[place % len(colours)],
        marker=pen.marker or _MARKERS[place % len(_MARKERS)],
        dashes=pen.dashes or _DASHES[place % len(_DASHES) if dashed else 0],
    )


def _draw_interval(axes: Axes, series: Series, positions: Floats, limits: Floats, pen: Pen, horizontal: bool) -> None:
    """`pen.size` counts the wider intervals around this one, each of which makes it heavier."""
    thickness = pen.thickness * (1.1 + 1.2 * pen.size)
    if series.interval_marks == "band":
        fill = axes.fill_betweenx if horizontal else axes.fill_between
        own_opacity = len(pen.colour) == len("#rrggbbaa") and pen.colour.startswith("#")
        fill(positions, *limits, color=pen.colour, alpha=None if own_opacity else 0.18, linewidth=0)
    elif series.interval_marks == "lines":
        for limit in limits:
            points = _oriented(positions, limit, horizontal)
            axes.plot(*points, color=pen.colour, linestyle=pen.dashes or "dashed", linewidth=0.7 * thickness)
    else:
        spikes = axes.hlines if horizontal else axes.vlines
        spikes(
            positions, limits[0], limits[1], colors=pen.colour, linewidth=thickness, linestyles=pen.dashes or "solid"
        )
        if series.interval_marks == "capped":
            ends = _oriented(np.tile(positions, 2), limits.ravel(), horizontal)
            axes.plot(*ends, "|" if horizontal else "_", color=pen.colour, markersize=6, markeredgewidth=thickness)


def _oriented(positions: Any, values: Any, horizontal: bool) -> tuple[Any, Any]:
    return (values, positions) if horizontal else (positions, values)
