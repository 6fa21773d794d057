"""Texts in a plot: their settings for matplotlib, their place beside a point, and their wrapping."""

from math import cos, pi, sin
from textwrap import fill
from typing import Any

from ermcli.render.plots.plot import Lettering

FONT_SIZE = 9.5
_LETTERS_PER_INCH = 13  # at that size


def text_settings(lettering: Lettering, usual_size: float) -> dict[str, Any]:
    settings: dict[str, Any] = {"fontsize": usual_size * lettering.size}
    settings |= {"color": lettering.colour} if lettering.colour else {}
    settings |= {"fontweight": "bold"} if lettering.bold else {}
    settings |= {"fontstyle": "italic"} if lettering.italic else {}
    return settings if lettering.angle is None else {**settings, "rotation": lettering.angle}


def direction_of(clock: int) -> tuple[float, float]:
    """The unit step to the right and upwards toward an hour of the clock; none for 0, the centre."""
    return (round(sin(pi * clock / 6), 3), round(cos(pi * clock / 6), 3)) if clock else (0.0, 0.0)


def beside_point(clock: int, gap: float) -> dict[str, Any]:
    """The arguments of `annotate` that put a text `gap` points from its point, on that side."""
    right, up = direction_of(clock)
    return {
        "xytext": (gap * right, gap * up),
        "textcoords": "offset points",
        "ha": "left" if right > 0 else "right" if right < 0 else "center",
        "va": "bottom" if up > 0 else "top" if up < 0 else "center",
    }


def letters_in(inches: float, size: float) -> float:
    return inches * _LETTERS_PER_INCH * FONT_SIZE / max(size, 1.0)


def fitted_to(text: str, inches: float, size: float) -> str:
    letters = max(int(letters_in(inches, size)), 8)
    return "\n".join(fill(line, letters, break_long_words=False) for line in text.split("\n"))
