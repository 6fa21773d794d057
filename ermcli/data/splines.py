"""The bases of regression splines, and linear interpolation.

`x` has shape (rows,), the knots increase, and a basis is a list of such columns.
"""

import numpy as np

from ermcli.arrays import Floats
from ermcli.missing import MISSING

# Harrell's (2001) percentiles for the knots of a restricted cubic spline, by their number.
CUBIC_PERCENTILES = {
    3: (10, 50, 90),
    4: (5, 35, 65, 95),
    5: (5, 27.5, 50, 72.5, 95),
    6: (5, 23, 41, 59, 77, 95),
    7: (2.5, 18.33, 34.17, 50, 65.83, 81.67, 97.5),
}


def linear_spline(x: Floats, knots: Floats, marginal: bool) -> list[Floats]:
    """A column's coefficient is the slope within its interval or, if `marginal`, the change of slope at its start."""
    if marginal:
        return [x, *(np.maximum(x - knot, 0) for knot in knots)]
    uppers = [*knots[1:], np.inf]
    return [np.minimum(x, knots[0]), *(np.clip(x, low, high) - low for low, high in zip(knots, uppers, strict=True))]


def restricted_cubic_spline(x: Floats, knots: Floats) -> list[Floats]:
    """x, then a cubic term for each knot but the last two. Each is straight beyond the outer knots."""
    *inner, before_last, last = knots

    def beyond(knot: float) -> Floats:
        return np.maximum(x - knot, 0) ** 3

    def term(knot: float) -> Floats:
        tail = (beyond(before_last) * (last - knot) - beyond(last) * (before_last - knot)) / (last - before_last)
        return (beyond(knot) - tail) / (last - knots[0]) ** 2

    return [x, *map(term, inner)]


def linearly_interpolated(x: Floats, y: Floats, beyond: bool) -> Floats:
    """y, with its missing values on the line through its mean at each x. Past the ends NaN, unless `beyond`."""
    known = y < MISSING
    knots, codes = np.unique(x[known], return_inverse=True)
    if not len(knots):
        return np.full(len(x), np.nan)
    heights = np.bincount(codes, y[known]) / np.bincount(codes)
    line = np.interp(x, knots, heights, left=np.nan, right=np.nan)
    if beyond and len(knots) > 1:
        slopes = np.diff(heights) / np.diff(knots)
        for outside, end in ((x < knots[0], 0), (x > knots[-1], -1)):
            line[outside] = heights[end] + slopes[end] * (x[outside] - knots[end])
    return np.where(known, y, line)
