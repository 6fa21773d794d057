"""Drawing one axis of a panel: its scale, range, ticks, title, grid and reference lines."""

from datetime import date
from typing import Any, Literal, TypeAlias

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import XAxis, YAxis
from matplotlib.ticker import FuncFormatter, MaxNLocator

from ermcli.render.numbers import number_text
from ermcli.render.plots.lettering import FONT_SIZE, fitted_to, letters_in, text_settings
from ermcli.render.plots.plot import DASHED, Axis, Tick
from ermcli.render.plots.series import line_style, on_colour
from ermcli.wording import plain_number

Which: TypeAlias = Literal["x", "y"]

_RULE_COLOUR = "#555555"
_EPOCH = date(1960, 1, 1)  # Stata's day 0
_PERIODS_PER_YEAR = {"%tm": 12, "%tq": 4, "%th": 2, "%tw": 52}


class AxisDrawing:
    """`inches` is the panel's width, from which labels take their room."""

    def __init__(self, axes: Axes, which: Which, axis: Axis, inches: float, scale: float) -> None:
        self.axes = axes
        self.which = which
        self.axis = axis
        self.inches = inches
        self.scale = scale
        self.target = axes.xaxis if which == "x" else axes.yaxis
        near, far = ("bottom", "top") if which == "x" else ("left", "right")
        self.side, self.other_side = (far, near) if axis.far_side else (near, far)

    def extend(self) -> None:
        """Whatever widens the range. Panels may share their range, so all are extended before any is finished."""
        axis = self.axis
        if axis.log:
            self.axes.set(**{f"{self.which}scale": "log"})
        for reference in axis.references:
            pen = on_colour(reference.pen, _RULE_COLOUR)
            rule = self.axes.axvline if self.which == "x" else self.axes.axhline
            rule(
                reference.position,
                color=pen.line_colour or pen.colour or _RULE_COLOUR,
                linestyle=line_style(DASHED if pen.dashes is None else pen.dashes) if pen.thickness else "none",
                linewidth=0.8 * pen.thickness * self.scale,
                zorder=1,
            )
        for value in axis.covers:
            self.axes.update_datalim([(value, value)], updatex=self.which == "x", updatey=self.which == "y")
        self.axes.autoscale_view()

    def finish(self, downwards: bool, has_grid: bool, labelled: bool) -> None:
        """An axis is not `labelled` where a neighbouring panel shows the same one."""
        axis = self.axis
        low, high = axis.limits or sorted(self.target.get_view_interval())
        if axis.categorical and axis.ticks:
            places = [tick.position for tick in axis.ticks]
            reach = [min(places) - 0.5, max(places) + 0.5, *axis.covers]
            low, high = min(reach), max(reach)
        self._place()
        self._ticks(low, high, labelled)
        titled = self._groups() if axis.groups and labelled else self.target
        self.axes.set(**{f"{self.which}lim": (high, low) if axis.reverse != downwards else (low, high)})
        if labelled and "title" not in axis.hidden:
            settings = text_settings(axis.title_lettering, FONT_SIZE * self.scale)
            room = self.inches * (0.95 if self.which == "x" else 0.7)
            titled.set_label_text(fitted_to(axis.title, room, settings["fontsize"]), **settings)
        if has_grid if axis.grid is None else axis.grid:
            pen = axis.grid_pen
            colour = pen.line_colour or pen.colour or "#e6e6e6"
            self.target.grid(True, color=colour, linewidth=0.6 * pen.thickness, linestyle=line_style(pen.dashes))

    def _place(self) -> None:
        side: Any = self.side
        self.target.set_ticks_position(side)
        self.target.set_label_position(side)
        self.axes.spines[self.other_side].set_visible(False)
        self.axes.spines[side].set_visible("line" not in self.axis.hidden)

    def _ticks(self, low: float, high: float, labelled: bool) -> None:
        axis = self.axis
        settings = text_settings(axis.tick_lettering, FONT_SIZE * self.scale)
        angle = axis.tick_lettering.angle or 0.0
        if axis.log:
            self.target.set_major_formatter(FuncFormatter(lambda value, _: self._text(value)))
            self.target.set_minor_formatter(FuncFormatter(lambda value, _: self._minor_log_text(value, high / low)))
        if axis.ticks is not None or not axis.log:
            ticks = [*(self._round_ticks(low, high) if axis.ticks is None else axis.ticks), *axis.added_ticks]
            labels, is_crowded = self._fitted(ticks, settings["fontsize"])
            angle = 45.0 if is_crowded else angle
            self.target.set_ticks([tick.position for tick in ticks], labels)
            self.target.set_ticks(
                [tick.position for tick in axis.minor_ticks], [tick.label for tick in axis.minor_ticks], minor=True
            )
            for tick, drawn in zip(ticks, self.target.get_major_ticks(), strict=False):
                for label in (drawn.label1, drawn.label2):
                    label.set_fontweight("bold" if tick.heading or axis.tick_lettering.bold else "normal")
                if tick.heading:
                    drawn.tick1line.set_markeredgewidth(0)
        shown = {f"label{self.side}": labelled and "labels" not in axis.hidden, self.side: "marks" not in axis.hidden}
        look = {"labelsize": settings["fontsize"], "labelcolor": settings.get("color", "black"), "labelrotation": angle}
        self.axes.tick_params(self.which, which="both", **shown, **look)
        if self.which == "x" and 0 < abs(angle) < 90:
            for label in self.target.get_ticklabels():
                label.set(horizontalalignment="right" if angle > 0 else "left", rotation_mode="anchor")

    def _fitted(self, ticks: list[Tick], size: float) -> tuple[list[str], bool]:
        """The labels, wrapped to the room between ticks, and whether they still collide unless they are slanted."""
        if self.which == "y" or self.axis.tick_lettering.angle:
            return [fitted_to(tick.label, 0.45 * self.inches, size) for tick in ticks], False
        n_gaps = max(len(self.axis.groups) - 1, 0)  # between groups, each about as wide as a label
        room = 0.85 * self.inches / max(sum(bool(tick.label) for tick in ticks) + n_gaps, 1)
        labels = [fitted_to(tick.label, room, size) for tick in ticks]
        longest = max(map(len, " ".join(labels).split()), default=0)
        if self.axis.tick_lettering.angle is None and longest > 1.1 * letters_in(room, size):
            return [fitted_to(tick.label, 1.5, size) for tick in ticks], True
        return labels, False

    def _round_ticks(self, low: float, high: float) -> list[Tick]:
        axis = self.axis
        width = max(len(self._text(round(end))) for end in (low, high)) + 4
        fitting = int(letters_in(0.85 * self.inches, FONT_SIZE * self.scale) / width) if self.which == "x" else 7
        count = axis.n_ticks or min(max(fitting, 3), 7)
        places = _calendar_places(low, high, axis.format, count)
        if places is None:
            locator = MaxNLocator(count, steps=[1, 2, 5, 10], integer=axis.whole_numbers, min_n_ticks=2)
            places = list(locator.tick_values(low, high))
        slack = 1e-9 * (high - low)
        places = [place for place in places if low - slack <= place <= high + slack]
        if axis.format:
            return [Tick(place, self._text(place)) for place in places]
        return [Tick(place, text) for place, text in zip(places, _alike(places), strict=True)]

    def _text(self, value: float) -> str:
        return number_text(value, self.axis.format) if self.axis.format else plain_number(value)

    def _minor_log_text(self, value: float, ratio: float) -> str:
        """The fewer the decades, the more ticks between them are labelled."""
        if ratio >= 1000:
            return ""
        leading_digits = "23456789" if ratio < 5 else "25"
        return self._text(value) if f"{value:e}"[0] in leading_digits else ""

    def _groups(self) -> XAxis | YAxis:
        """Add a second row of labels beyond the first. Return its axis, beyond which the title belongs."""
        groups = self.axis.groups
        size = FONT_SIZE * self.scale
        boxes = [label.get_window_extent() for label in self.target.get_ticklabels() if label.get_text()]
        depth = max((box.height if self.which == "x" else box.width for box in boxes), default=0.0)
        pad = 72 * depth / self.axes.figure.dpi + (9 if self.which == "x" else 14)  # in points
        second = self.axes.secondary_xaxis("bottom") if self.which == "x" else self.axes.secondary_yaxis("left")
        room = 0.85 * self.inches / len(groups) if self.which == "x" else 0.2 * self.inches
        second.set_ticks([tick.position for tick in groups], [fitted_to(tick.label, room, size) for tick in groups])
        second.tick_params(length=0, pad=pad, labelsize=size)
        return second.xaxis if self.which == "x" else second.yaxis


def _alike(places: list[float]) -> list[str]:
    """Round numbers with as many decimals as the finest of them needs."""
    largest = max(map(abs, places), default=0.0)
    if largest and not 1e-5 <= largest < 1e12:
        return [f"{place:.6g}" if abs(place) > 1e-9 * largest else "0" for place in places]
    exact = (digits for digits in range(12) if np.allclose(np.round(places, digits), places, 0, 1e-13 * largest))
    decimals = next(exact, 12)
    commas = "," if largest >= 10_000 else ""
    return [f"{round(place, decimals) + 0.0:{commas}.{decimals}f}" for place in places]


def _calendar_places(low: float, high: float, format: str, count: int) -> list[float] | None:
    """The first periods of round years, if the axis holds dates and spans several years."""
    is_daily = format.startswith(("%td", "%d"))
    per_year = 365.25 if is_daily else _PERIODS_PER_YEAR.get(format[:3])
    if per_year is None or high - low < 3 * per_year:
        return None
    first, last = 1960 + low / per_year, 1960 + high / per_year
    years = MaxNLocator(count, steps=[1, 2, 5, 10], integer=True).tick_values(first, last)
    if is_daily:
        return [float((date(int(year), 1, 1) - _EPOCH).days) for year in years if 1 <= year <= 9999]
    return [(year - 1960) * per_year for year in years]
