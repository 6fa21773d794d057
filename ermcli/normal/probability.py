"""The log probability of a rectangle, with relative accuracy however small it is.

Most rows use `plackett`, whose error is absolute. Rows in the tails, where that leaves too few digits, are done again:
in two dimensions by an integral of positive terms, in three and four by integrating out one variable at a time, and
beyond that by expectation propagation.
"""

import math
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.compiling import inlined, kernel, summing
from ermcli.normal.conditioning import STRONGEST, condition
from ermcli.normal.elementary import LOG_ROOT_2PI, exp, log
from ermcli.normal.plackett import IntegrationPoints, legendre, probability
from ermcli.normal.univariate import FAR, interval_derivatives, log_interval

# A tail begins where the terms of Plackett's identity cancel to the first share of their size, or where the
# probability is below the second, so that its integrand is too sharp for the nodes.
_BIVARIATE_TAIL, _TAIL = (1e-6, 1e-14), (1e-4, 1e-12)
_MOST_NESTED = 4  # dimensions; each multiplies the cost of a tail by _SLICES
_SLICES = 24
_TAIL_ROWS = 512  # sliced at a time, to bound the memory

_SWEEPS = 5

_DROP = 30.0  # the integrand is followed until its log has fallen by this much
_NODES = 96


def log_probability(lower: Floats, upper: Floats, correlation: Floats, points: IntegrationPoints) -> Floats:
    """Return ln Pr(lower < Z <= upper), shape (rows,), for standard normal Z with this (D, D) correlation matrix.

    The limits are C-contiguous, of shape (D, rows), and may be infinite. The result is always finite.
    """
    size, n_rows = lower.shape
    if size == 0:
        return np.zeros(n_rows)
    if size == 1:
        return log_interval(lower[0], upper[0])
    logs, magnitude = probability(lower, upper, correlation, points)
    share, smallest = _BIVARIATE_TAIL if size == 2 else _TAIL
    if take_logs(logs, magnitude, share, smallest):
        tails = np.flatnonzero(logs == -np.inf)
        most_rows = _TAIL_ROWS * _SLICES if size == 2 else _TAIL_ROWS
        for rows in np.array_split(tails, 1 + len(tails) // most_rows):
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


def _log_tail(lower: Floats, upper: Floats, correlation: Floats, points: IntegrationPoints) -> Floats:
    """ln P = ln ∫ φ(x) Pr(the others' rectangle | Z_j = x) dx, for the most tightly confined variable j of each row."""
    if len(lower) == 2:
        return _log_bivariate_tail(lower, upper, float(correlation[0, 1]))
    logs, means, deviations, tightness = _propagate(lower, upper, correlation)
    if len(lower) > _MOST_NESTED:
        return logs

    # Integrate only where the approximation says that the mass lies.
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


class _Propagated(NamedTuple):
    """What expectation propagation finds. Arrays are (D, rows)."""

    log_p: Floats  # (rows,)
    means: Floats  # of each variable, given the limits of the others only
    deviations: Floats
    tightness: Floats  # the share of that variance which its own limits remove


def _propagate(lower: Floats, upper: Floats, correlation: Floats) -> _Propagated:
    """Expectation propagation: a normal approximation to a normal distribution confined to a rectangle.

    Each pair of limits is replaced by a noisy observation of its variable, chosen to give the same mean and variance
    (Cunningham, Hennig and Lacoste-Julien, 2011). It is smooth, works in logs, and improves further into the tails.
    """
    roots, observed = np.zeros(lower.shape), np.zeros(lower.shape)  # root precisions; observations times these
    means, deviations, tightness, logs = np.empty((4, *lower.shape))
    for j in list(range(len(lower))) * _SWEEPS:
        # The distribution of variable j, given the observations of the others.
        roots[j] = observed[j] = 0.0
        loadings = roots * correlation[j, :, None]
        slopes = _solve(_covariance(roots, correlation), loadings)
        mean = means[j] = (slopes * observed).sum(axis=0)
        deviation = deviations[j] = np.sqrt(np.maximum(1 - (slopes * loadings).sum(axis=0), 1e-14))

        # The observation that changes its mean and variance as its limits do.
        log_p, gradient, hessian = interval_derivatives(
            (lower[j] - mean) / deviation, (upper[j] - mean) / deviation, two_sided=True, order=2
        )
        removed = tightness[j] = np.clip(-hessian[0, 0], 1e-12, 1 - 1e-6)
        roots[j] = np.sqrt(removed / (1 - removed)) / deviation
        observed[j] = roots[j] * (mean - deviation * gradient[0] / removed)
        logs[j] = log_p + 0.5 * (gradient[0] ** 2 / removed - np.log1p(-removed))

    # The observations' joint density, times the factors that match each of them to its limits.
    covariance = _covariance(roots, correlation)
    misfit = (observed * _solve(covariance, observed)).sum(axis=0) + np.linalg.slogdet(covariance)[1]
    return _Propagated(np.minimum(logs.sum(axis=0) - 0.5 * misfit, 0.0), means, deviations, tightness)


def _covariance(roots: Floats, correlation: Floats) -> Floats:
    """Of the scaled observations, (rows, D, D). The slight ridge outweighs rounding in a singular correlation."""
    identity = np.eye(len(roots))
    return identity + roots.T[:, :, None] * (correlation + 1e-14 * identity) * roots.T[:, None, :]


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    """Solve each row's system: `matrices` is (rows, D, D), and `vectors` and the result are (D, rows)."""
    return np.linalg.solve(matrices, vectors.T[..., None])[..., 0].T.astype(np.float64, copy=False)


def _log_bivariate_tail(lower: Floats, upper: Floats, rho: float) -> Floats:
    """ln P in two dimensions, as the orthant below the rectangle's likeliest corner, less those below the others."""
    rho = min(max(rho, -STRONGEST), STRONGEST)
    signs = _mirrors(lower, upper, rho)
    ends = np.stack([np.where(signs > 0, upper, -lower), np.where(signs > 0, lower, -upper)])  # near, far
    x, y = np.broadcast_arrays(ends[:, None, 0], ends[None, :, 1])
    stops = np.broadcast_to(math.atanh(rho) * signs[0] * signs[1], x.shape)
    finite = (x > -FAR) & (y > -FAR)
    orthants = np.full(x.shape, -np.inf)
    orthants[finite] = _log_orthants(x[finite], y[finite], stops[finite])
    shares = np.exp(np.minimum(orthants - orthants[0, 0], 0.0))
    return orthants[0, 0] + np.log(np.maximum(1 - shares[0, 1] - shares[1, 0] + shares[1, 1], 1e-16))


def _mirrors(lower: Floats, upper: Floats, rho: float) -> Floats:
    """Signs that put each rectangle's likeliest point nearest its upper corner, whose orthant then has little else."""
    nearest = np.minimum(np.maximum(lower, 0.0), upper)
    binding = np.abs(nearest) >= np.abs(nearest[::-1])
    conditional_mean = np.where(binding, 0.0, rho * nearest[::-1])
    return np.where(lower - conditional_mean > conditional_mean - upper, -1.0, 1.0)


def _log_orthants(x: Floats, y: Floats, stops: Floats) -> Floats:
    """ln Φ₂(x, y; ρ), where `stops` is atanh ρ. Plackett's identity, taken from ρ = −1, has only positive terms:

    Φ₂(x, y; ρ) = Pr(−y < Z <= x) + ∫ exp(−a(1 + e^−2u) − b(1 + e^2u)) / (2π cosh u) du, over u < atanh ρ,

    with a = (x + y)²/8 and b = (x − y)²/8.
    """
    x, y = np.minimum(x, FAR), np.minimum(y, FAR)
    logs = np.empty(len(x))
    log_path_integrals(x, y, stops, *legendre(_NODES), logs)
    overlap = np.flatnonzero(x > -y)
    logs[overlap] = np.logaddexp(logs[overlap], log_interval(-y[overlap], x[overlap]))
    return logs


@inlined
def _exponent(u: float, a: float, b: float) -> float:
    square = exp(2.0 * u)
    return a / square + b * square


@summing
def _path_sum(a: float, b: float, least: float, start: float, length: float, nodes: Floats, weights: Floats) -> float:
    total = 0.0
    for i in range(len(nodes)):
        total += weights[i] * _integrand(start + length * nodes[i], a, b, least)
    return total


@inlined
def _integrand(u: float, a: float, b: float, least: float) -> float:
    v = exp(u)
    excess = least - a / (v * v) - b * v * v
    return exp(excess if excess < 0.0 else 0.0) * v / (1.0 + v * v)


@kernel
def log_path_integrals(x: Floats, y: Floats, stops: Floats, nodes: Floats, weights: Floats, out: Floats) -> None:
    """The log of the integral in `_log_orthants`, by Gauss-Legendre nodes where the integrand is not negligible."""
    for i in range(len(out)):
        a, b = (x[i] + y[i]) ** 2 / 8 + 1e-100, (x[i] - y[i]) ** 2 / 8 + 1e-100
        # The exponent's least value on the path, and the two points where it has risen by _DROP.
        peak = min(0.25 * math.log(a / b), stops[i])
        least = _exponent(peak, a, b)
        level = least + _DROP
        root = level * (1.0 + math.sqrt(max(1.0 - 4.0 * (a / level) * (b / level), 0.0)))
        stop = min(0.5 * math.log(root / (2.0 * b)), stops[i])
        start = max(0.5 * math.log(2.0 * a / root), min(stop, -0.5 * math.log(b), 0.0) - _DROP)
        area = (stop - start) * _path_sum(a, b, least, start, stop - start, nodes, weights)
        out[i] = math.log(max(area, 1e-100) / math.pi) - least - a - b
