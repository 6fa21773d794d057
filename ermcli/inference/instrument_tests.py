"""Tests after a linear instrumental-variables regression: of strength, endogeneity and over-identification.

There are n observations, p endogenous regressors, and m instruments, of which q are excluded from the equation.
Source, unless another is named: Baum, Schaffer and Stillman (2003), Stata Journal 3, 1-31.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.covariance import Scores, robust_covariance
from ermcli.inference.regression import ErrorStructure, TestStatistic, exclusion_test
from ermcli.inference.wald import wald
from ermcli.linear.instruments import InstrumentedEquation, k_class, liml_kappa, residual_products
from ermcli.linear.least_squares import adjusted_r2, least_squares, partial_out, residual_squares, total_squares


class FirstStage(NamedTuple):
    """How well the instruments explain one endogenous regressor."""

    r2: float
    adjusted_r2: float
    partial_r2: float  # of the excluded instruments, given the included
    test: TestStatistic  # that the excluded instruments' coefficients are 0
    shea_r2: float  # Shea's (1997) partial R², which also allows for the other endogenous regressors


def first_stages(equation: InstrumentedEquation, errors: ErrorStructure, constant: bool) -> list[FirstStage]:
    """One for each endogenous regressor. `constant` says whether the instruments hold one."""
    weights, Z = equation.weights, equation.Z
    # Shea's R² is the ratio of a coefficient's variance under least squares to that under 2SLS (Godfrey 1999).
    shea = np.diag(least_squares(equation.y, equation.X, weights).bread) / np.diag(k_class(equation).bread)
    stages = []
    for position, regressor in enumerate(equation.endogenous.T):
        rss = residual_squares(regressor, Z, weights)
        total = total_squares(regressor, weights, constant)
        stage = FirstStage(
            r2=1 - rss / total,
            adjusted_r2=adjusted_r2(rss, total, errors.n, Z.shape[1], constant),
            partial_r2=1 - rss / residual_squares(regressor, equation.included, weights),
            test=exclusion_test(regressor, equation.included, equation.excluded, weights, errors),
            shea_r2=shea[position],
        )
        stages.append(stage)
    return stages


def cragg_donald(equation: InstrumentedEquation, n: float) -> float:
    """The least first-stage F of any combination of the endogenous regressors: the minimum eigenvalue statistic."""
    restricted, unrestricted = residual_products(equation, equation.endogenous)
    least = np.linalg.eigvals(np.linalg.solve(unrestricted, restricted - unrestricted)).real.min()
    return float(least * (n - equation.Z.shape[1]) / equation.excluded.shape[1])


def durbin(equation: InstrumentedEquation, n: float) -> TestStatistic:
    """χ²(p): n times the share of the least-squares residuals that the first stages' residuals explain."""
    y, X, weights = equation.y, equation.X, equation.weights
    controls = _first_stage_residuals(equation)
    left = residual_squares(y, np.hstack([X, controls]), weights) / residual_squares(y, X, weights)
    return TestStatistic(n * (1 - left), controls.shape[1])


def wu_hausman(equation: InstrumentedEquation, errors: ErrorStructure) -> TestStatistic:
    """The F test that the first stages' residuals do not belong in the equation; robust if `errors` are."""
    return exclusion_test(equation.y, equation.X, _first_stage_residuals(equation), equation.weights, errors)


def endogeneity_score(equation: InstrumentedEquation, errors: ErrorStructure) -> TestStatistic:
    """Wooldridge's (1995) robust counterpart of `durbin`."""
    X, weights = equation.X, equation.weights
    controls = partial_out(_first_stage_residuals(equation), X, weights)
    chi2 = _robust_score(partial_out(equation.y, X, weights), controls, weights, errors)
    return TestStatistic(chi2, controls.shape[1])


def sargan_and_basmann(equation: InstrumentedEquation, n: float) -> tuple[TestStatistic, TestStatistic]:
    """χ²(q − p) each: n·R² and (n − m)·R²/(1 − R²), from the regression of the 2SLS residuals on the instruments."""
    fit, Z, df = k_class(equation), equation.Z, equation.n_overidentifying
    r2 = 1 - residual_squares(fit.residuals, Z, equation.weights) / fit.rss
    return TestStatistic(n * r2, df), TestStatistic((n - Z.shape[1]) * r2 / (1 - r2), df)


def anderson_rubin_and_basmann(equation: InstrumentedEquation, n: float) -> tuple[TestStatistic, TestStatistic]:
    """After LIML: n·(κ − 1), which is χ²(q − p), and (κ − 1)·(n − m)/(q − p), which is F(q − p, n − m)."""
    excess = liml_kappa(equation) - 1
    df, df_r = equation.n_overidentifying, n - equation.Z.shape[1]
    return TestStatistic(n * excess, df), TestStatistic(excess * df_r / df, df, df_r)


def overidentification_score(equation: InstrumentedEquation, errors: ErrorStructure) -> TestStatistic:
    """Wooldridge's (1995) robust counterpart of Sargan's test."""
    X, weights = equation.X, equation.weights
    fitted = X - partial_out(X, equation.Z, weights)
    unused = partial_out(equation.excluded, fitted, weights)
    chi2 = _robust_score(k_class(equation).residuals, unused, weights, errors)
    return TestStatistic(chi2, equation.n_overidentifying)


def _first_stage_residuals(equation: InstrumentedEquation) -> Floats:
    return partial_out(equation.endogenous, equation.Z, equation.weights)


def _robust_score(residuals: Floats, columns: Floats, weights: Floats | None, errors: ErrorStructure) -> float:
    """g′S⁻g, where g = Σ w·e·z over the rows z of `columns`, and S is the robust covariance of that sum."""
    moments = columns * residuals[:, None]
    total = moments.sum(axis=0) if weights is None else weights @ moments
    covariance = robust_covariance(Scores.of(moments, weights, errors.frequency), errors.clusters, lost_df=None)
    return wald(total, covariance, np.eye(len(total))).statistic
