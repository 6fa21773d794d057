"""The log probability of rectangles: the quick rule where it has digits to spare, and one for the tails elsewhere."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.bivariate_tail import log_bivariate_tail
from ermcli.normal.compiling import kernel
from ermcli.normal.conditioning import condition
from ermcli.normal.elementary import LOG_ROOT_2PI, log
from ermcli.normal.plackett import Points, legendre, probability
from ermcli.normal.propagation import propagate
from ermcli.normal.univariate import log_interval

# A tail begins where the quick rule's terms cancel to this share of their size, or where the probability is so small
# that its integrand is too sharp for the nodes.
_BIVARIATE_TAIL, _TAIL = (1e-6, 1e-14), (1e-4, 1e-12)
_MOST_NESTED = 4  # dimensions; each multiplies the cost of a tail by _SLICES
_SLICES = 24
_TAIL_ROWS = 512  # sliced at a time, to bound the memory


def log_probability(lower: Floats, upper: Floats, correlation: Floats, points: Points) -> Floats:
    """Limits are C-contiguous, (D, rows), and may be infinite. The result is always finite."""
    size, n_rows = lower.shape
    if size == 0:
        return np.zeros(n_rows)
    if size == 1:
        return log_interval(lower[0], upper[0])
    logs, magnitude = probability(lower, upper, correlation, points)
    if take_logs(logs, magnitude, *(_BIVARIATE_TAIL if size == 2 else _TAIL)):
        tails = np.flatnonzero(logs == -np.inf)
        for rows in np.array_split(tails, 1 + len(tails) // (_TAIL_ROWS * (_SLICES if size == 2 else 1))):
            logs[rows] = _log_tail(lower.take(rows, axis=1), upper.take(rows, axis=1), correlation, points)
    return logs


@kernel
def take_logs(values: Floats, magnitude: Floats, share: float, smallest: float) -> int:
    """Replace probabilities by their logs, or by −∞ in the tails, which are counted."""
    count = 0
    for i in range(len(values)):
        reliable = values[i] >= share * magnitude[i] + smallest
        values[i] = log(values[i]) if reliable else -np.inf
        count += not reliable
    return count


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
        limits = given.limits(lower.take(rows, axis=1), upper.take(rows, axis=1), x.reshape(1, -1))
        slices = log_probability(*limits, given.correlation, points).reshape(x.shape) - 0.5 * x * x
        top = slices.max(axis=0)
        logs[rows] = top + np.log(lengths * (weights @ np.exp(slices - top))) - LOG_ROOT_2PI
    return logs
