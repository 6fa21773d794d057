"""An effect followed along an assumption: where it loses its sign or its significance, in words and in a plot."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.confidence_sets import nearest_root
from ermcli.render.numbers import number_text
from ermcli.render.plots.plot import DASHED, Axis, Panel, Pen, Reference, Series


class TippingPoints(NamedTuple):
    """The nearest values of what is assumed at which the conclusion changes; NaN if none does in the range."""

    sign: float
    significance: float
    is_significant: bool | None  # to begin with; None if there is no standard error
    searched: tuple[float, float]

    @classmethod
    def of(cls, effect_at: Callable[[float], Floats], grid: Sequence[float], origin: float) -> "TippingPoints":
        """`effect_at` gives an estimate, its standard error and its limits."""
        _, _, lower, upper = effect_at(origin)
        is_significant, nearer = bool(lower > 0 or upper < 0), 2 if lower > 0 else 3
        sign = nearest_root(lambda value: effect_at(value)[0], grid, origin)
        significance = nearest_root(lambda value: effect_at(value)[nearer], grid, origin) if is_significant else np.nan
        known = [value for value in (*grid, origin) if not np.isnan(effect_at(value)[0])] or [origin]
        return cls(sign, significance, None if np.isnan(lower) else is_significant, (min(known), max(known)))

    def words(self, assumed: str, level: float, origin: str) -> str:
        sign, significance, least, greatest = map(rounded_text, (self.sign, self.significance, *self.searched))
        first = f"keeps its sign for any {assumed} from {least} to {greatest}"
        if not np.isnan(self.sign):
            first = f"changes sign at a {assumed} of {sign}"
        if self.is_significant is None:
            return f"The effect {first}. Its refits have no standard errors, so its significance is not followed."
        second = f"stops being significant at {significance}"
        if np.isnan(self.significance):
            second = "is significant throughout" if self.is_significant else f"is not significant even {origin}"
        return f"The effect {first}. At the {100 - level:g}% level it {second}."


def rounded_text(value: float) -> str:
    """Three digits, for a sentence."""
    return number_text(float(f"{value:.3g}"), "%9.0g")


def effect_entries(effect: Floats) -> list[str]:
    return [number_text(value, "%9.0g") for value in effect]


def effect_panel(values: Floats, effects: Floats, x: Axis, name: str) -> Panel:
    """`effects` has a row for each of the values."""
    curve = Series(values, effects[:, 0], [(effects[:, 2], effects[:, 3])], marks="line", interval_marks="band")
    return Panel([curve], x, Axis(name, references=[Reference(0, Pen(dashes=DASHED))]))
