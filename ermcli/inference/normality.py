"""Tests that a sample is normal."""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from ermcli.arrays import Floats


class MomentTests(NamedTuple):
    p_skewness: float
    p_kurtosis: float
    chi2: float  # of both, on 2 degrees of freedom
    p: float


def moment_tests(n: float, skewness: float, kurtosis: float, adjust: bool) -> MomentTests:
    """D'Agostino, Belanger and D'Agostino (1990); with `adjust`, Royston's (1991) correction of the joint test."""
    y = skewness * math.sqrt((n + 1) * (n + 3) / (6 * (n - 2)))
    beta = 3 * (n**2 + 27 * n - 70) * (n + 1) * (n + 3) / ((n - 2) * (n + 5) * (n + 7) * (n + 9))
    w2 = math.sqrt(2 * (beta - 1)) - 1
    z_skewness = math.asinh(y * math.sqrt((w2 - 1) / 2)) / math.sqrt(math.log(w2) / 2)

    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    x = (kurtosis - 3 * (n - 1) / (n + 1)) / math.sqrt(variance)
    third = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9)) * math.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / third * (2 / third + math.sqrt(1 + 4 / third**2))
    z_kurtosis = (1 - 2 / (9 * a) - np.cbrt((1 - 2 / a) / (1 + x * math.sqrt(2 / (a - 4))))) / math.sqrt(2 / (9 * a))

    chi2 = z_skewness**2 + z_kurtosis**2
    chi2 = _adjusted(chi2, n) if adjust else chi2
    return MomentTests(2 * ndtr(-abs(z_skewness)), 2 * ndtr(-abs(z_kurtosis)), chi2, math.exp(-chi2 / 2))


def _adjusted(chi2: float, n: float) -> float:
    """The statistic's normal deviate passes through a broken line, and back to a χ²."""
    z, log_n = -ndtri_exp(-chi2 / 2), math.log(n)
    if z >= -1:
        knot = 0.55 * n**0.2 - 0.21
        intercept, slope = (3.46 * log_n - 5) * n**-1.37, 1 + (0.854 - 0.148 * log_n) * n**-0.55
        z = intercept + slope * z + max(z - knot, 0) * 2.13 / (1 - 2.37 * log_n)
    return float(-2 * log_ndtr(-z))


class ShapiroWilk(NamedTuple):
    W: float
    V: float  # 1 − W over its median in normal samples
    z: float
    p: float


def shapiro_wilk(values: Floats, average_ties: bool) -> ShapiroWilk:
    """Royston's (1992) approximation, for 4 to 2,000 values. W is their squared correlation with normal scores."""
    from scipy.stats import rankdata

    n, ordered = len(values), np.sort(values)
    ranks = rankdata(ordered) if average_ties else np.arange(1.0, n + 1)
    scores = ndtri((ranks - 0.375) / (n + 0.25))
    # The one or two outermost weights at each end have polynomials of their own; the others are scaled to fit.
    outer = [(0, 0.221157, -0.147981, -2.071190, 4.434685, -2.706056)]
    outer += [(0, 0.042981, -0.293762, -1.752461, 5.682633, -3.582633)] if n > 5 else []
    last, squares = scores[::-1][: len(outer)], np.sum((scores - scores.mean()) ** 2)
    ends = last / math.sqrt(squares) + np.array([polyval(n**-0.5, terms) for terms in outer])
    weights = scores * np.sqrt((1 - 2 * ends @ ends) / (squares - 2 * last @ last))
    weights[: len(ends)], weights[-len(ends) :] = -ends, ends[::-1]
    W = np.corrcoef(ordered, weights)[0, 1] ** 2

    if n < 12:
        bound = 0.459 * n - 2.273
        mean = polyval(n, (0.5440, -0.39978, 0.025054, -0.0006714))
        z = (-np.log(bound - np.log1p(-W)) - mean) / np.exp(polyval(n, (1.3822, -0.77857, 0.062767, -0.0020322)))
        median = np.exp(bound - np.exp(-mean))
    else:
        mean = polyval(math.log(n), (-1.5861, -0.31082, -0.083751, 0.0038915))
        z = (np.log1p(-W) - mean) / np.exp(polyval(math.log(n), (-0.4803, -0.082676, 0.0030302)))
        median = np.exp(mean)
    return ShapiroWilk(W, (1 - W) / median, z, ndtr(-z))
