"""A plot as the bytes of a file. It uses matplotlib's figures directly, so it needs no display and no pyplot."""

import warnings
from dataclasses import fields, is_dataclass, replace
from io import BytesIO
from math import ceil, sqrt
from textwrap import fill
from typing import Any, Literal

import numpy as np
from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.ticker import FuncFormatter

from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import Axis, Format, Panel, Plot
from ermcli.render.plots.series import draw_series
from ermcli.render.text import printable
from ermcli.wording import plain_number

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a label such as "$5 to $10" is no formula
    "font.size": 9.5,
    "axes.titlesize": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.axisbelow": True,
    "axes.linewidth": 0.7,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-6, 9),
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "ermcli",  # with no date either, the same plot gives the same file
}
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_FALLBACK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Microsoft YaHei", "Malgun Gothic"),
    *("PingFang SC", "Arial Unicode MS"),
)
_CORNERS: tuple[Any, ...] = ("upper center", "upper right", "upper right", "center right", "lower right", "lower right")
_CORNERS += ("lower center", "lower left", "lower left", "center left", "upper left", "upper left")
_LETTERS_PER_INCH = 13


def draw(plot: Plot, format: Format, width: int | None = None, height: int | None = None) -> bytes:
    """`width` and `height` are in pixels; given one, the other follows."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed), "sans-serif"]
    with style.context(["default", {**_STYLE, "font.family": fonts}]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph or a tight layout shows in the picture itself
        figure = _figure(_printable(plot))
        across, down = figure.get_size_inches()
        dpi = width / across if width else height / down if height else 300
        figure.set_size_inches(across, height / dpi if height else down)
        file = BytesIO()
        extra: dict[str, Any] = {"metadata": _NO_DATE[format]} if format in _NO_DATE else {}
        figure.savefig(file, format=format, dpi=dpi, **extra)
    return file.getvalue()


def _printable(part: Any) -> Any:
    """A plot, or any part of one, with every text in it fit to draw."""
    if isinstance(part, str):
        return printable(part, keep="\n")
    if isinstance(part, list | tuple):
        return [_printable(member) for member in part]
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{field.name: _printable(getattr(part, field.name)) for field in fields(part)})
    return part


def _figure(plot: Plot) -> Figure:
    count = len(plot.panels)
    columns = min(count, plot.columns or (count if count <= 3 else ceil(sqrt(count))))
    rows = ceil(count / columns)
    width = plot.width or (6.0 if columns == 1 else 7.5)
    figure = Figure(figsize=(width, plot.height or _height(plot, rows)), layout="constrained")
    body = _titled(figure, plot)
    grid = body.subplots(rows, columns, sharex=plot.shared_axes, sharey=plot.shared_axes, squeeze=False).ravel()
    entries: dict[str, Artist] = {}
    for place, (axes, panel) in enumerate(zip(grid, plot.panels, strict=False)):
        entries = {**entries, **_draw_panel(axes, panel, plot)}
        axes.set_title(fill(panel.title, int(width / columns * _LETTERS_PER_INCH)))
        if place + columns >= count or not plot.shared_axes:
            axes.set_xlabel(panel.x.title)
            axes.tick_params(labelbottom=True)
        if place % columns == 0 or not plot.shared_axes:
            axes.set_ylabel(panel.y.title)
    for axes, panel in zip(grid, plot.panels, strict=False):  # limits come last: panels may share them
        _set_axis(axes, "x", panel.x, not plot.horizontal, width / columns)
        _set_axis(axes, "y", panel.y, plot.horizontal, width)
    for axes in grid[count:]:
        axes.remove()
    _add_legend(body, plot, entries, width)
    return figure


def _height(plot: Plot, rows: int) -> float:
    if plot.horizontal:
        slots = max(len(panel.y.ticks or ()) * (0.2 + 0.07 * len(panel.series)) for panel in plot.panels)
        return max(2.8, 1.3 + rows * slots)
    return 4.0 if rows == 1 else 0.8 + 2.2 * rows


def _draw_panel(axes: Axes, panel: Panel, plot: Plot) -> dict[str, Artist]:
    positions = np.unique(np.concatenate([[], *(series.positions for series in panel.series)]))
    bar = float(np.nanmin(np.diff(positions))) if len(positions) > 1 else 0.8
    labels = list(dict.fromkeys(series.label for one in plot.panels for series in one.series))
    entries = {}
    for place, series in enumerate(panel.series):
        place = labels.index(series.label) if series.label else place  # a series looks the same in every panel
        entries[series.label] = draw_series(axes, series, place, plot.horizontal, plot.monochrome, bar)
    for rule, axis in ((axes.axvline, panel.x), (axes.axhline, panel.y)):
        for reference in axis.references:
            pen = reference.pen
            look = {"color": pen.colour or "#555555", "linestyle": pen.dashes or "dashed"}
            rule(reference.position, linewidth=0.8 * pen.thickness, zorder=1, **look)  # type: ignore[arg-type]
    return {label: artist for label, artist in entries.items() if label}


def _set_axis(axes: Axes, which: Literal["x", "y"], axis: Axis, holds_positions: bool, inches: float) -> None:
    target = axes.xaxis if which == "x" else axes.yaxis
    if axis.log:
        axes.set(**{f"{which}scale": "log"})
        target.set_major_formatter(FuncFormatter(lambda value, _: plain_number(value)))
        target.set_minor_formatter(
            FuncFormatter(lambda value, _: plain_number(value) if f"{value:e}"[0] in "25" else "")
        )
    if axis.format:
        target.set_major_formatter(FuncFormatter(lambda value, _: number_text(value, axis.format)))
    places = [tick.position for tick in axis.ticks or ()]
    if axis.ticks is not None:
        room = inches * _LETTERS_PER_INCH * (0.8 / max(len(places), 1) if which == "x" and not axis.angle else 0.45)
        labels = [fill(tick.label, max(int(room), 8), break_long_words=False) for tick in axis.ticks]
        target.set_ticks(places, labels)
        for tick, drawn in zip(axis.ticks, target.get_major_ticks(), strict=False):
            drawn.label1.set_fontweight("bold" if tick.heading else "normal")
            drawn.tick1line.set_visible(not tick.heading)
        if which == "x" and not axis.angle and any(len(word) > room * 1.15 for word in " ".join(labels).split()):
            axes.tick_params(which, labelrotation=45)
    if axis.angle:
        axes.tick_params(which, labelrotation=axis.angle)
    for label in axes.get_xticklabels() if which == "x" else ():
        label.set_horizontalalignment("right" if 0 < label.get_rotation() < 90 else "center")

    reach = [*target.get_view_interval(), *axis.covers]
    if axis.categorical and places:
        reach = [min(places) - 0.5, max(places) + 0.5, *axis.covers]
    downwards = axis.reverse != (which == "y" and holds_positions)
    axes.set(**{f"{which}lim": sorted((min(reach), max(reach)), reverse=downwards)})
    if not holds_positions if axis.grid is None else axis.grid:
        target.grid(True, color="#e6e6e6", linewidth=0.6)


def _add_legend(figure: SubFigure, plot: Plot, entries: dict[str, Artist], inches: float) -> None:
    legend, own = plot.legend, list(entries)
    if not legend.shown or len(own) < (1 if legend.entries else 2):
        return
    chosen = [(own[place], label or own[place]) for place, label in legend.entries if place < len(own)]
    chosen = chosen or [(label, label) for label in own]
    corner = _CORNERS[legend.clock % 12]
    beside = legend.inside or legend.clock % 12 in (2, 3, 4, 8, 9, 10)
    fitting = int(inches * _LETTERS_PER_INCH // (max(len(label) for _, label in chosen) + 8))
    settings: dict[str, Any] = {
        "ncols": legend.columns or (1 if beside else max(fitting, 1)),
        "title": legend.title or None,
    }
    handles, blanks = [entries[key] for key, _ in chosen], ["x"] * len(chosen)
    if legend.inside:
        drawn = figure.axes[0].legend(handles, blanks, loc=corner, **settings)
    else:
        place: Any = "outside " + (" ".join(reversed(corner.split())) if beside else corner)
        drawn = figure.legend(handles, blanks, loc=place, **settings)
    for text, (_, label) in zip(drawn.get_texts(), chosen, strict=True):
        text.set_text(label)  # set afterwards, since matplotlib leaves out labels that start with an underscore


def _titled(figure: Figure, plot: Plot) -> SubFigure:
    """What the titles leave for the panels and the legend. Each level of nesting has room for one title."""
    width, inner = figure.get_figwidth(), figure.add_subfigure(figure.add_gridspec()[0])
    inner.set_facecolor("none")
    if plot.title:
        figure.suptitle(_filled(plot.title, width, 12), fontsize=12)
    if plot.subtitle:
        inner.suptitle(_filled(plot.subtitle, width, 10), fontsize=10)
    if plot.note:
        figure.supxlabel(_filled(plot.note, width, 8), x=0.015, ha="left", fontsize=8)
    return inner.add_subfigure(inner.add_gridspec()[0])


def _filled(text: str, inches: float, size: float) -> str:
    return "\n".join(fill(line, int(inches * _LETTERS_PER_INCH * 9.5 / size)) for line in text.split("\n"))
