"""A plot as the bytes of a file. It uses matplotlib's figures directly, so it needs no display and no pyplot."""

import warnings
from dataclasses import fields, is_dataclass, replace
from io import BytesIO
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from matplotlib import font_manager, style
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from ermcli.errors import StataError
from ermcli.render.plots.axis import AxisDrawing
from ermcli.render.plots.lettering import FONT_SIZE, beside_point, direction_of, fitted_to, letters_in, text_settings
from ermcli.render.plots.plot import ImageFormat, Legend, Lettering, Panel, Plot, keys_of
from ermcli.render.plots.series import SeriesDrawing, on_colour
from ermcli.render.text import printable

_STYLE: dict[str, Any] = {
    "text.parse_math": False,  # a label such as "$5 to $10" is no formula
    "font.size": FONT_SIZE,
    "axes.axisbelow": True,
    "axes.linewidth": 0.7,
    "axes.xmargin": 0.03,
    "figure.constrained_layout.w_pad": 0.08,
    "figure.constrained_layout.h_pad": 0.06,
    "agg.path.chunksize": 10_000,  # a line through a million unsorted points is too much for one path
    "pdf.fonttype": 42,  # journals refuse Type 3 fonts
    "ps.fonttype": 42,
    "svg.fonttype": "none",
    "svg.hashsalt": "ermcli",  # with no date either, the same plot gives the same file
}
_USUAL_DPI = 300.0
_POINTS_PER_INCH = 72
_PART_SCALES = (1.0, 0.85, 0.72, 0.62)  # of texts and markers, with 1, 2, 3 and more combined plots in a row or column
_NO_DATE: dict[str, dict[str, None]] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_FALLBACK_FONTS = (
    *("Noto Sans CJK SC", "Noto Sans CJK JP", "WenQuanYi Zen Hei", "Microsoft YaHei", "Malgun Gothic"),
    *("PingFang SC", "Arial Unicode MS"),
)
_CORNERS = (  # by the hour of the clock
    *("center", "upper right", "upper right", "center right", "lower right", "lower right", "lower center"),
    *("lower left", "lower left", "center left", "upper left", "upper left", "upper center"),
)


_Key: TypeAlias = tuple[str, Artist]  # of a legend: a label and its mark


class _PlacedAxis(NamedTuple):
    """An axis, with what its place in the plot decides."""

    drawing: AxisDrawing
    is_outer: bool  # an inner one leaves its labels to a neighbouring panel
    has_grid: bool = False
    downwards: bool = False


class _Room(NamedTuple):
    """What a plot is drawn in: the whole figure, or its cell among combined plots."""

    inches: float  # across
    scale: float  # of texts, markers and lines
    monochrome: bool


def draw(plot: Plot, format: ImageFormat, width: int | None = None, height: int | None = None) -> bytes:
    """`width` and `height` are in pixels; given one, the other follows."""
    installed = {font.name for font in font_manager.fontManager.ttflist}
    fonts = ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in installed), "sans-serif"]
    with style.context(["default", {**_STYLE, "font.family": fonts}]), warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # a missing glyph or a tight layout shows in the picture itself
        figure = figure_of(_printable(plot))
        across, down = figure.get_size_inches()
        dpi = _USUAL_DPI
        if width:
            dpi = width / across
        elif height:
            dpi = height / down
        figure.set_size_inches(across, height / dpi if height else down)
        if format in ("eps", "ps"):
            _rasterize_translucent(figure)
        file = BytesIO()
        extra: dict[str, Any] = {"metadata": _NO_DATE[format]} if format in _NO_DATE else {}
        try:
            figure.savefig(file, format=format, dpi=dpi, **extra)
        except RuntimeError:  # FreeType cannot set a letter smaller than a pixel
            if dpi >= _POINTS_PER_INCH:
                raise
            raise StataError(198, "width() and height() are in pixels, and these are too few for the texts") from None
    return file.getvalue()


def figure_of(plot: Plot) -> Figure:
    rows, columns = plot.shape
    width = plot.width or (6.0 if columns == 1 else 7.5)
    figure = Figure(figsize=(width, plot.height or _height(plot, rows)), layout="constrained")
    figure.set_facecolor(plot.background or "white")
    _draw_plot(figure, plot, _Room(width, 1.0, False))
    return figure


def _printable(part: Any) -> Any:
    """A plot, or any part of one, with every text in it fit to draw."""
    if isinstance(part, str):
        return printable(part, keep="\n")
    if isinstance(part, list | tuple):
        return type(part)(_printable(member) for member in part)
    if is_dataclass(part) and not isinstance(part, type):
        return replace(part, **{field.name: _printable(getattr(part, field.name)) for field in fields(part)})
    return part


def _rasterize_translucent(figure: Figure) -> None:
    """PostScript has no translucency, so a band would hide what lies under it. Such panels become images."""
    for axes in figure.axes:
        fills = [colour for shape in axes.collections for colour in np.atleast_2d(shape.get_facecolor()) if len(colour)]
        if any(0 < colour[3] < 1 for colour in fills) or any(line.get_alpha() for line in axes.lines):
            axes.set_rasterization_zorder(2.1)


def _height(plot: Plot, rows: int) -> float:
    if plot.parts:
        return 3.5 if rows == 1 else 0.4 + 2.7 * rows
    if plot.horizontal:
        slots = max(len(panel.y.ticks or ()) * (0.2 + 0.07 * max(len(plot.keys), 1)) for panel in plot.panels)
        return min(max(2.8, 1.3 + rows * slots), 30.0)
    return 4.0 if rows == 1 else min(0.8 + 2.2 * rows, 12.0)


def _draw_plot(figure: Figure | SubFigure, plot: Plot, room: _Room) -> tuple[list[Axes], list[_Key]]:
    """Return its axes, and the label and mark of each key."""
    room = _Room(room.inches, room.scale * plot.scale, room.monochrome or plot.monochrome)
    body = _titled(figure, plot, room)
    drawn, keys = (_draw_parts if plot.parts else _draw_panels)(body, plot, room)
    if not plot.parts or plot.legend_from is not None:
        _add_legend(body, drawn[0], plot.legend, keys, room)
    return drawn, keys


def _draw_parts(figure: SubFigure, plot: Plot, room: _Room) -> tuple[list[Axes], list[_Key]]:
    rows, columns = plot.shape
    scale = plot.part_scale or _PART_SCALES[min(max(rows, columns), len(_PART_SCALES)) - 1]
    grid = figure.add_gridspec(rows, columns)
    drawn: list[Axes] = []
    common_keys: list[_Key] = []
    for place, part in enumerate(_on_common_axes(plot)):
        if part is None:
            continue
        if plot.legend_from is not None:
            part = replace(part, legend=Legend(shown=False))
        cell = figure.add_subfigure(grid[place], facecolor=part.background or "none")
        axes, keys = _draw_plot(cell, part, room._replace(inches=room.inches / columns, scale=room.scale * scale))
        drawn += axes
        if place == plot.legend_from:
            common_keys = keys
    return drawn, common_keys


def _on_common_axes(plot: Plot) -> list[Plot | None]:
    """The parts, with each shared axis made to cover the data of them all."""
    if not (plot.shared_x or plot.shared_y):
        return list(plot.parts)
    limits = [axes.viewLim for part in plot.parts if part for axes in figure_of(part).axes[: len(part.panels)]]
    x = [end for box in limits for end in box.intervalx] if plot.shared_x else []
    y = [end for box in limits for end in box.intervaly] if plot.shared_y else []

    def covering(panel: Panel) -> Panel:
        return replace(panel, x=replace(panel.x, limits=_ends(x)), y=replace(panel.y, limits=_ends(y)))

    return [part and replace(part, panels=list(map(covering, part.panels))) for part in plot.parts]


def _ends(values: list[float]) -> tuple[float, float] | None:
    return (min(values), max(values)) if values else None


def _draw_panels(figure: SubFigure, plot: Plot, room: _Room) -> tuple[list[Axes], list[_Key]]:
    rows, columns = plot.shape
    count = len(plot.panels)
    has_side_legend = plot.legend.shown and len(plot.keys) > 1 and not plot.legend.inside and _is_beside(plot.legend)
    inches = room.inches / columns * (0.7 if has_side_legend else 1.0)
    scale = room.scale * (1.0 if max(rows, columns) <= 3 else 0.8)
    grid = list(figure.subplots(rows, columns, sharex=plot.shared_x, sharey=plot.shared_y, squeeze=False).ravel())
    for axes in grid[count:]:
        axes.remove()

    marks: dict[tuple[str, int], Artist] = {}
    placed: list[_PlacedAxis] = []
    seconds: list[Axes] = []
    for place, (axes, panel) in enumerate(zip(grid, plot.panels, strict=False)):
        second = axes if panel.second_y is None else axes.twinx()
        marks |= _draw_series(axes, second, panel, plot, room._replace(scale=scale))
        axes.set_title(fitted_to(panel.title, inches, 10 * scale), fontsize=10 * scale)
        axes.set(facecolor=plot.panel_background or "none", box_aspect=plot.aspect)
        in_last_row = place + columns >= count or not plot.shared_x
        in_first_column = place % columns == 0 or not plot.shared_y
        x = AxisDrawing(axes, "x", panel.x, inches, scale)
        y = AxisDrawing(axes, "y", panel.y, room.inches, scale)
        placed.append(_PlacedAxis(x, in_last_row, has_grid=plot.horizontal))
        placed.append(_PlacedAxis(y, in_first_column, has_grid=not plot.horizontal, downwards=plot.horizontal))
        if panel.second_y is not None:
            if seconds and plot.shared_y:
                second.sharey(seconds[0])
            seconds.append(second)
            second.spines[["top", "bottom"]].set_visible(False)
            second.set_box_aspect(plot.aspect)
            in_last_column = (place + 1) % columns == 0 or place + 1 == count or not plot.shared_y
            placed.append(_PlacedAxis(AxisDrawing(second, "y", panel.second_y, room.inches, scale), in_last_column))
    for axis in placed:
        axis.drawing.extend()
    for axis in placed:
        axis.drawing.finish(axis.downwards, axis.has_grid, axis.is_outer)
    return grid[:count], [(key[0], marks[key]) for key in plot.keys]


def _draw_series(axes: Axes, second: Axes, panel: Panel, plot: Plot, room: _Room) -> dict[tuple[str, int], Artist]:
    with_bars = [series for series in panel.series if "bars" in (series.marks, series.interval_marks)]
    positions = np.unique(np.concatenate([[], *(series.positions for series in with_bars)]))
    gaps = np.diff(positions[np.isfinite(positions)])
    spacing = float(gaps.min()) if len(gaps) else 0.8

    marks, keys = {}, plot.keys
    for place, (series, key) in enumerate(zip(panel.series, keys_of(panel), strict=True)):
        style = keys.index(key) if series.label else place
        target = second if series.on_second_axis else axes
        marks[key] = SeriesDrawing(target, series, style, plot.horizontal, room.monochrome, spacing, room.scale).draw()
    for note in panel.annotations:
        settings = text_settings(note.lettering, FONT_SIZE * room.scale)
        box = {"facecolor": "white", "linewidth": 0.6} if note.boxed else None
        placing = beside_point(note.lettering.clock or 0, 2.0)
        axes.annotate(note.text, (note.x, note.y), bbox=box, annotation_clip=False, **placing, **settings)
    return marks


def _is_beside(legend: Legend) -> bool:
    return legend.inside or legend.clock in (0, 2, 3, 4, 8, 9, 10)


def _add_legend(figure: SubFigure, axes: Axes, legend: Legend, keys: list[_Key], room: _Room) -> None:
    if not legend.shown or len(keys) < (1 if legend.entries else 2):
        return
    heading = Line2D([], [], linestyle="none")
    chosen = [(text or keys[at][0], keys[at][1]) if at >= 0 else (text, heading) for at, text in legend.entries] or keys
    lettering = text_settings(legend.lettering, FONT_SIZE * room.scale)
    beside = _is_beside(legend)
    room_for_label = room.inches * (0.25 if beside and not legend.inside else 0.8)
    chosen = [(fitted_to(label, room_for_label, lettering["fontsize"]), mark) for label, mark in chosen]
    longest = max(len(line) for label, _ in chosen for line in label.split("\n"))
    fitting = max(int(letters_in(room.inches, lettering["fontsize"]) // (longest + 8)), 1)
    columns = min(legend.columns or (1 if beside else fitting), len(chosen))
    chosen = [key for column in range(columns) for key in chosen[column::columns]]  # Stata fills rows, not columns

    settings: dict[str, Any] = {
        "ncols": columns,
        "title": legend.title or None,
        "fontsize": lettering["fontsize"],
        "title_fontsize": lettering["fontsize"],
        "labelcolor": lettering.get("color"),
        "handlelength": 2.4 * legend.key_width,
        "frameon": legend.frame is not None,
    }
    if legend.frame:
        frame = on_colour(legend.frame, "#ffffff")
        edge = (frame.line_colour or frame.colour or "black") if frame.thickness else "none"
        settings |= {"edgecolor": edge, "facecolor": frame.fill_colour or frame.colour or "white", "fancybox": False}
    handles, blanks = [mark for _, mark in chosen], ["x"] * len(chosen)
    corner: Any = _CORNERS[legend.clock]
    if legend.inside or legend.clock == 0:
        drawn = axes.legend(handles, blanks, loc=corner, **settings)
    else:
        place: Any = "outside " + (" ".join(reversed(corner.split())) if beside else corner)
        drawn = figure.legend(handles, blanks, loc=place, **settings)
    for text, (label, _) in zip(drawn.get_texts(), chosen, strict=True):
        text.set_text(label)  # set afterwards, since matplotlib leaves out labels that start with an underscore


def _titled(figure: Figure | SubFigure, plot: Plot, room: _Room) -> SubFigure:
    """What the titles leave for the panels and the legend. Each level of nesting has room for one title on a side."""

    def placed(text: str, lettering: Lettering, size: float, usual_clock: int) -> dict[str, Any]:
        settings = text_settings(lettering, size * room.scale)
        right = direction_of(usual_clock if lettering.clock is None else lettering.clock)[0]
        x, side = {-1: (0.015, "left"), 0: (0.5, "center"), 1: (0.985, "right")}[int(np.sign(right))]
        return {"t": fitted_to(text, room.inches, settings["fontsize"]), "x": x, "ha": side, **settings}

    inner = figure.add_subfigure(figure.add_gridspec()[0], facecolor="none")
    if plot.title:
        figure.suptitle(**placed(plot.title, plot.title_lettering, 12, 12))
    if plot.subtitle:
        inner.suptitle(**placed(plot.subtitle, plot.subtitle_lettering, 10, 12))
    if plot.note:
        figure.supxlabel(**placed(plot.note, plot.note_lettering, 8, 7))
    if plot.bottom_title:
        inner.supxlabel(plot.bottom_title, fontsize=FONT_SIZE * room.scale)
    if plot.left_title:
        inner.supylabel(plot.left_title, fontsize=FONT_SIZE * room.scale)
    return inner.add_subfigure(inner.add_gridspec()[0], facecolor="none")
