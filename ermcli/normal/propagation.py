"""Expectation propagation: a normal approximation to a normal distribution confined to a rectangle.

Each pair of limits is replaced by a noisy observation of its variable, chosen to give the same mean and variance
(Cunningham, Hennig and Lacoste-Julien, 2011). It is smooth, works in logs, and improves further into the tails.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.normal.univariate import interval_derivatives

_SWEEPS = 5


class Approximation(NamedTuple):
    """Arrays are (D, rows)."""

    log_p: Floats  # (rows,)
    means: Floats  # of each variable, given the limits of the others only
    deviations: Floats
    tightness: Floats  # the share of that variance which its own limits remove


def propagate(lower: Floats, upper: Floats, correlation: Floats) -> Approximation:
    roots, observed = np.zeros(lower.shape), np.zeros(lower.shape)  # root precisions; observations times these
    means, deviations, tightness, logs = np.empty((4, *lower.shape))
    for j in list(range(len(lower))) * _SWEEPS:
        roots[j] = observed[j] = 0.0
        loadings = roots * correlation[j, :, None]
        slopes = _solve(_covariance(roots, correlation), loadings)
        mean = means[j] = (slopes * observed).sum(axis=0)
        deviation = deviations[j] = np.sqrt(np.maximum(1 - (slopes * loadings).sum(axis=0), 1e-14))
        log_p, gradient, hessian = interval_derivatives(
            (lower[j] - mean) / deviation, (upper[j] - mean) / deviation, two_sided=True, order=2
        )
        removed = tightness[j] = np.clip(-hessian[0, 0], 1e-12, 1 - 1e-6)
        roots[j] = np.sqrt(removed / (1 - removed)) / deviation
        observed[j] = roots[j] * (mean - deviation * gradient[0] / removed)
        logs[j] = log_p + 0.5 * (gradient[0] ** 2 / removed - np.log1p(-removed))
    covariance = _covariance(roots, correlation)
    misfit = (observed * _solve(covariance, observed)).sum(axis=0) + np.linalg.slogdet(covariance)[1]
    return Approximation(np.minimum(logs.sum(axis=0) - 0.5 * misfit, 0.0), means, deviations, tightness)


def _covariance(roots: Floats, correlation: Floats) -> Floats:
    """Of the scaled observations, (rows, D, D). The slight ridge outweighs rounding in a singular correlation."""
    identity = np.eye(len(roots))
    return identity + roots.T[:, :, None] * (correlation + 1e-14 * identity) * roots.T[:, None, :]


def _solve(matrices: Floats, vectors: Floats) -> Floats:
    return np.linalg.solve(matrices, vectors.T[..., None])[..., 0].T.astype(np.float64, copy=False)
