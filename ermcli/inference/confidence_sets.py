"""Where a function of one parameter is positive: confidence sets by inverting a test, and tipping points."""

from collections.abc import Callable, Iterable
from itertools import pairwise

import numpy as np

from ermcli.arrays import Floats

Interval = tuple[float, float]
_PRECISION = 1e-8  # of a root, as a share of the gap between two points of the grid


def accepted_intervals(margin: Callable[[float], float], grid: Iterable[float]) -> list[Interval]:
    """The intervals in which `margin`, a p-value less the test's size, is not negative.

    One that holds an end of the grid is unbounded there. Points of the grid where the margin is NaN are passed over.
    """
    points = _known_points(margin, grid)
    ends = [-np.inf] if points and points[0][1] >= 0 else []
    ends += [_root(margin, left[0], right[0]) for left, right in _changes_of_sign(points)]
    ends += [np.inf] if len(ends) % 2 else []
    return list(zip(ends[::2], ends[1::2], strict=True))


def with_turning_points(function: Callable[[float], float], grid: Floats) -> list[float]:
    """The sorted grid, and the function's local extremes within it, at which a narrow interval or gap may hide."""
    from scipy.optimize import minimize_scalar

    slopes = np.sign(np.diff([function(value) for value in grid]))
    turns = []
    for place in np.flatnonzero(slopes[:-1] * slopes[1:] < 0):
        left, right = grid[place], grid[place + 2]
        found = minimize_scalar(
            lambda value, sign=slopes[place]: -sign * function(value),
            bounds=(left, right),
            options={"xatol": 1e-6 * (right - left)},
        )
        turns.append(float(found.x))
    return sorted([*grid, *turns])


def nearest_root(function: Callable[[float], float], grid: Iterable[float], origin: float) -> float:
    """Where the function changes sign, nearest to `origin`; NaN if it does not within the grid."""
    points = _known_points(function, [*grid, origin])
    brackets = [(left[0], right[0]) for left, right in _changes_of_sign(points)]
    below, above = [ends for ends in brackets if ends[1] <= origin], [ends for ends in brackets if ends[1] > origin]
    nearest = below[-1:] + above[:1]
    return min((_root(function, *ends) for ends in nearest), key=lambda root: abs(root - origin), default=np.nan)


def _known_points(function: Callable[[float], float], grid: Iterable[float]) -> list[tuple[float, float]]:
    return sorted((value, height) for value in dict.fromkeys(grid) if not np.isnan(height := function(value)))


def _changes_of_sign(points: list[tuple[float, float]]) -> list[tuple[tuple[float, float], tuple[float, float]]]:
    return [(left, right) for left, right in pairwise(points) if (left[1] >= 0) != (right[1] >= 0)]


def _root(function: Callable[[float], float], left: float, right: float) -> float:
    """A value at which the function is not known counts as one where it is positive, which can only widen a set."""
    from scipy.optimize import brentq

    def known(value: float) -> float:
        return float(np.nan_to_num(function(value), nan=1.0))

    return float(brentq(known, left, right, xtol=_PRECISION * (right - left), disp=False))
