"""The log probability of rectangles: the quick rule where it has digits to spare, and one for the tails elsewhere."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.bivariate_tail import log_bivariate_tail
from ermcli.normal.conditioning import condition
from ermcli.normal.elementary import LOG_ROOT_2PI
from ermcli.normal.plackett import Points, legendre, probability
from ermcli.normal.propagation import propagate
from ermcli.normal.univariate import log_interval

_SMALLEST = 1e-14  # below it, the quick rule's integrand is too sharp for its nodes
_MOST_NESTED = 4  # dimensions; each multiplies the cost of a tail by _SLICES
_SLICES = 24


def log_probability(lower: Floats, upper: Floats, correlation: Floats, points: Points) -> Floats:
    """Limits are C-contiguous, (D, rows), and may be infinite. The result is always finite."""
    size, n_rows = lower.shape
    if size == 0:
        return np.zeros(n_rows)
    if size == 1:
        return log_interval(lower[0], upper[0])
    total, magnitude = probability(lower, upper, correlation, points)
    magnitude *= 1e-6 if size == 2 else 1e-4
    magnitude += _SMALLEST
    tails = np.flatnonzero(total < magnitude)
    total[tails] = 1.0
    logs = np.log(total, out=total)
    if len(tails):
        logs[tails] = _log_tail(lower.take(tails, axis=1), upper.take(tails, axis=1), correlation, points)
    return logs


def _log_tail(lower: Floats, upper: Floats, correlation: Floats, points: Points) -> Floats:
    """Integrate over the most tightly confined variable, where an approximation says that its mass lies."""
    if len(lower) == 2:
        return log_bivariate_tail(lower, upper, float(correlation[0, 1]))
    logs, means, deviations, tightness = propagate(lower, upper, correlation)
    if len(lower) > _MOST_NESTED:
        return logs
    reach = np.hypot(np.clip(means, lower, upper) - means, 8 * deviations)
    starts, stops = np.maximum(lower, means - reach), np.minimum(upper, means + reach)
    nodes, weights = legendre(_SLICES)
    tightest = tightness.argmax(axis=0)
    for j in np.unique(tightest):
        rows = np.flatnonzero(tightest == j)
        lengths = np.maximum(stops[j, rows] - starts[j, rows], 1e-100)
        x = starts[j, rows] + nodes[:, None] * lengths
        given = condition(correlation, [j])
        limits = given.limits(
            lower[given.rest].take(rows, 1)[:, None], upper[given.rest].take(rows, 1)[:, None], x[None]
        )
        slices = log_probability(*limits, given.correlation, points).reshape(x.shape) - 0.5 * x * x
        top = slices.max(axis=0)
        logs[rows] = top + np.log(lengths * (weights @ np.exp(slices - top))) - LOG_ROOT_2PI
    return logs
