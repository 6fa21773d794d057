"""Centiles by interpolation, and their confidence limits. `ordered` holds sorted values, none missing."""

import math
from statistics import NormalDist

import numpy as np

from ermcli.arrays import Floats
from ermcli.missing import MISSING


def interpolated(ordered: Floats, percent: float) -> float:
    """The value at rank (n + 1)p."""
    return _at_rank(ordered, (len(ordered) + 1) * percent / 100) if len(ordered) else MISSING


def _at_rank(ordered: Floats, rank: float) -> float:
    rank = min(max(rank, 1), len(ordered))
    below, above = ordered[math.floor(rank) - 1], ordered[math.ceil(rank) - 1]
    return below + rank % 1 * (above - below)


def order_statistic_limits(
    ordered: Floats, percent: float, level: float, interpolate: bool
) -> tuple[float, float, bool]:
    """Limits that assume no distribution (Mood and Graybill 1963), and whether one is held at the sample's end."""
    lower, upper = (_limiting_rank(len(ordered), p / 100, level, interpolate) for p in (percent, 100 - percent))
    return _at_rank(ordered, lower), _at_rank(ordered, len(ordered) + 1 - upper), bool(min(lower, upper) < 1)


def _limiting_rank(n: int, share: float, level: float, interpolate: bool) -> float:
    """The rank that lies above the centile with the chance of one tail; 0 if even the first is likelier to."""
    from scipy.special import bdtr

    tail = (100 - level) / 200
    chances = bdtr(np.arange(n + 1), n, share)  # for rank 1, 2, ...
    rank = int(np.searchsorted(chances, tail, side="right"))
    if not (rank and interpolate):
        return rank
    return rank + (tail - chances[rank - 1]) / (chances[rank] - chances[rank - 1])


def asymptotic_limits(ordered: Floats, percent: float, level: float) -> tuple[float, float]:
    value, sd = interpolated(ordered, percent), _sd(ordered)
    density = NormalDist().pdf((value - ordered.mean()) / sd) / sd
    margin = _critical(level) * math.sqrt(percent * (100 - percent) / len(ordered)) / 100 / density
    return value - margin, value + margin


def mean_sd_centile(ordered: Floats, percent: float, level: float) -> tuple[float, float, float]:
    """The centile of the fitted normal distribution, and its limits."""
    n, sd = np.float64(len(ordered)), _sd(ordered)
    z = NormalDist().inv_cdf(percent / 100) if 0 < percent < 100 else np.nan
    value, margin = ordered.mean() + z * sd, _critical(level) * sd * np.sqrt(1 / n + z * z / (2 * n - 2))
    return value, value - margin, value + margin


def _sd(ordered: Floats) -> float:
    return ordered.std(ddof=1) if len(ordered) > 1 else np.nan


def _critical(level: float) -> float:
    return NormalDist().inv_cdf(0.5 + level / 200)
