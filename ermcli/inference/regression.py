"""Inference after least squares: the covariance of any linear estimator, and the tests of a regression."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.inference.covariance import Scores, count_clusters, leverage_corrected, robust_covariance
from ermcli.inference.wald import TestStatistic, wald
from ermcli.linear.least_squares import LinearFit, centred, least_squares, total_squares


@dataclass(frozen=True, eq=False)
class ErrorStructure:
    """What is assumed of a regression's errors, and how many observations there are."""

    n: float
    robust: bool = False  # whether their variances may differ
    clusters: Ints | None = None  # a code 0, 1, ... for each row, if they may be correlated within clusters
    frequency: bool = False  # whether a row with weight w stands for w observations
    leverage_correction: str | None = None  # "hc2" or "hc3"
    absorbed: float = 0  # the degrees of freedom that effects swept out of the data have cost


class LinearCovariance(NamedTuple):
    V: Floats  # (k, k)
    df: float  # of t and F
    error_variance: float  # s²


def linear_covariance(fit: LinearFit, errors: ErrorStructure, small: bool = True) -> LinearCovariance:
    """s² times the bread or, for robust errors, the sandwich.

    With `small`, s² is rss/(n − k − absorbed) and the sandwich has the factor of `robust_covariance`; without, s² is
    rss/n and there is no factor.
    """
    lost_df = len(fit.b) + errors.absorbed
    df = errors.n - lost_df
    divisor = df if small else errors.n
    error_variance = fit.rss / divisor if divisor > 0 else np.nan
    if not errors.robust:
        return LinearCovariance(error_variance * fit.bread, df, error_variance)

    factors = fit.score_factors()
    if errors.leverage_correction:
        leverage = fit.leverage() / fit.weights if errors.frequency else fit.leverage()
        factors = leverage_corrected(factors, leverage, errors.leverage_correction)
    has_factor = small and not errors.leverage_correction
    weighted = Scores.of_index(fit.basis, factors, fit.weights, errors.frequency)
    meat = robust_covariance(weighted, errors.clusters, lost_df if has_factor else None)
    if errors.clusters is not None:
        df = count_clusters(errors.clusters) - 1
    return LinearCovariance(fit.to_coefficients @ meat @ fit.to_coefficients.T, df, error_variance)


def exclusion_test(
    y: Floats, X: Floats, added: Floats, weights: Floats | None, errors: ErrorStructure
) -> TestStatistic:
    """The F test that the columns `added` (n, q) do not belong in the regression of y on X (n, k)."""
    fit = least_squares(y, np.hstack([X, added]), weights)
    covariance = linear_covariance(fit, errors)
    q = added.shape[1]
    test = wald(fit.b, covariance.V, np.eye(len(fit.b))[-q:])
    return TestStatistic(test.statistic / q if test.rank == q else np.nan, q, covariance.df)


def slopes_chi2(b: Floats, V: Floats, making_constant: Floats) -> float:
    """Wald's χ², on k − 1 degrees of freedom, that the fitted values are constant although no one regressor is.

    X·`making_constant` is 1 in every row, so the hypothesis is that b is a multiple of it. NaN if V cannot test that.
    """
    identity = np.eye(len(b))
    pivot = int(np.abs(making_constant).argmax())
    proportional = identity - np.outer(making_constant / making_constant[pivot], identity[pivot])
    test = wald(b, V, np.delete(proportional, pivot, axis=0))
    return test.statistic if test.rank == len(b) - 1 else np.nan


def breusch_pagan(fit: LinearFit, Z: Floats, n: float, form: str) -> TestStatistic:
    """Test for heteroskedasticity by regressing e²/mean(e²) on a constant and Z (n, q).

    The `form` "normal" is half the explained sum of squares (Breusch and Pagan 1979), "iid" is n·R² (Koenker 1981),
    and "fstat" is the regression's F.
    """
    weights, q = fit.weights, Z.shape[1]
    squares = fit.residuals**2
    relative = centred(squares / np.average(squares, weights=weights), weights)
    total = total_squares(relative, weights)
    explained = total - least_squares(relative, centred(Z, weights), weights).rss
    if form == "fstat":
        df_r = n - q - 1
        return TestStatistic(explained / q / ((total - explained) / df_r), q, df_r)
    return TestStatistic(explained / 2 if form == "normal" else n * explained / total, q)
