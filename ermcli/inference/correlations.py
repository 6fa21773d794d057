"""Covariances and their square roots, Pearson's and Spearman's correlations, and the test that one is zero."""

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.multiplicity import adjusted_p

_ROUNDING = 1e-8  # how far below 0, relative to the largest, an eigenvalue may be and count as 0


def sample_covariances(values: Floats, weights: Floats | None, observations: float) -> Floats:
    """Σ w (x − x̄)(x − x̄)′ / Σ w, times n / (n − 1). `values` is (variables, rows), with nothing missing."""
    if observations < 2:
        return np.full((len(values), len(values)), np.nan)
    weights = np.ones(values.shape[1]) if weights is None else weights
    shares = weights / weights.sum()
    deviations = values - values[:, :1]  # so that a constant is exactly 0
    deviations -= (deviations @ shares)[:, None]
    deviations *= np.sqrt(shares)
    with np.errstate(all="ignore"):
        return deviations @ deviations.T * (observations / (observations - 1))


def correlations_from(covariances: Floats) -> Floats:
    variances = np.diag(covariances)
    with np.errstate(all="ignore"):
        return np.clip(covariances / np.sqrt(np.outer(variances, variances)), -1, 1)


class PairwiseMoments(NamedTuple):
    """Each pair's figures, from the rows in which both are present. Shapes (variables, variables)."""

    counts: Floats
    covariances: Floats
    correlations: Floats


def pairwise_moments(
    values: Floats,
    weights: Floats | None = None,
    are_frequencies: bool = False,
    transform: Callable[[Floats], Floats] = np.asarray,
) -> PairwiseMoments:
    """`values` is (variables, rows), with NaN for missing. `transform` is applied to the rows that a pair has."""

    def moments_of(complete: Floats, own_weights: Floats | None) -> PairwiseMoments:
        count = float(own_weights.sum() if own_weights is not None and are_frequencies else complete.shape[1])
        covariances = sample_covariances(transform(complete), own_weights, count)
        return PairwiseMoments(np.full(covariances.shape, count), covariances, correlations_from(covariances))

    present = ~np.isnan(values)
    if present.all():  # the same rows serve every pair
        return moments_of(values, weights)
    tables = np.zeros((3, len(values), len(values)))
    for first, second in combinations_with_replacement(range(len(values)), 2):
        rows = np.flatnonzero(present[first] & present[second])
        pair = moments_of(values[[first, second]].take(rows, axis=1), None if weights is None else weights[rows])
        tables[:, first, second] = tables[:, second, first] = np.array(pair)[:, 0, 1]
    return PairwiseMoments(*tables)


def rank_moments(values: Floats) -> PairwiseMoments:
    """Spearman's correlations are those of the ranks, with ties given their mean rank."""
    from scipy.stats import rankdata

    return pairwise_moments(values, transform=lambda complete: rankdata(complete, axis=1))


def correlation_p_values(correlations: Floats, observations: Floats, adjustment: str | None) -> Floats:
    """Two-sided, from t = r √((n − 2) / (1 − r²)), whose tails are an incomplete beta function. NaN on the diagonal."""
    from scipy.special import betainc

    half_df = np.where(observations > 2, observations / 2 - 1, np.nan)
    p = betainc(half_df, 0.5, 1 - correlations**2)
    np.fill_diagonal(p, np.nan)
    return adjusted_p(adjustment, p, math.comb(len(p), 2))


def covariance_root(matrix: Floats) -> tuple[Floats, bool]:
    """L with LL′ = matrix, and whether the matrix is positive semidefinite.

    L is the lower Cholesky factor unless the matrix is singular. Negative eigenvalues are taken as 0.
    """
    try:
        return np.linalg.cholesky(matrix).astype(np.float64), True
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)), bool(values[0] >= -_ROUNDING * abs(values[-1]))


def exactly_uncorrelated(draws: Floats) -> Floats:
    """Combinations of the columns whose sample means are 0, and whose sample covariance is the identity."""
    return np.linalg.qr(draws - draws.mean(axis=0))[0] * np.sqrt(len(draws) - 1)
