"""Tests after a linear instrumental-variables regression: of strength, endogeneity and over-identification.

There are n observations, p endogenous regressors, and m instruments, of which q are excluded from the equation.
Source, unless another is named: Baum, Schaffer and Stillman (2003), Stata Journal 3, 1-31.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.covariance import Scores, robust_covariance
from ermcli.inference.regression import ErrorStructure, exclusion_test, linear_covariance
from ermcli.inference.wald import TestStatistic, wald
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


def kleibergen_paap(equation: InstrumentedEquation, errors: ErrorStructure) -> tuple[TestStatistic, float]:
    """The LM test, χ²(q − p + 1), that the first stages' coefficients lack full rank, and the Wald F of that.

    Both test the least canonical correlation of the endogenous regressors with the excluded instruments (Kleibergen
    and Paap 2006). With errors that are not robust, they are Anderson's LM test and Cragg and Donald's F.
    """
    weights, (p, q) = equation.weights, (equation.endogenous.shape[1], equation.excluded.shape[1])
    root = np.ones((len(equation.y), 1)) if weights is None else np.sqrt(weights)[:, None]
    Y, Z = (
        np.linalg.qr(partial_out(block, equation.included, weights) * root)[0]
        for block in (equation.endogenous, equation.excluded)
    )
    left, _, right = np.linalg.svd(Z.T @ Y)
    weakest, instruments = Y @ right[-1] / root[:, 0], Z @ left / root
    tested = instruments[:, p - 1 :]
    lm = TestStatistic(_score(weakest, tested, weights, errors), q - p + 1)
    swept = replace(errors, absorbed=errors.absorbed + equation.included.shape[1])
    return lm, exclusion_test(weakest, instruments[:, : p - 1], tested, weights, swept).statistic * lm.df / q


def sanderson_windmeijer(
    equation: InstrumentedEquation, place: int, errors: ErrorStructure
) -> tuple[TestStatistic, TestStatistic]:
    """χ² and F for the strength of one endogenous regressor's instruments, given the others' needs (their 2016)."""
    regressor, others = equation.endogenous[:, place], np.delete(equation.endogenous, place, axis=1)
    left = k_class(replace(equation, y=regressor, endogenous=others)).residuals if others.shape[1] else regressor
    F, chi2 = _excluded_instrument_tests(left, equation, errors)
    df = equation.n_overidentifying + 1
    return TestStatistic(chi2.statistic, df), TestStatistic(F.statistic * F.df / df, df, F.df_r)


def weak_instrument_robust(equation: InstrumentedEquation, errors: ErrorStructure) -> list[TestStatistic]:
    """That the endogenous regressors' coefficients are 0: Anderson and Rubin's F and χ², and Stock and Wright's S."""
    y, Z = (partial_out(block, equation.included, equation.weights) for block in (equation.y, equation.excluded))
    S = TestStatistic(_score(y, Z, equation.weights, errors), Z.shape[1])
    return [*_excluded_instrument_tests(equation.y, equation, errors), S]


def _excluded_instrument_tests(
    y: Floats, equation: InstrumentedEquation, errors: ErrorStructure
) -> tuple[TestStatistic, TestStatistic]:
    """The F test that they do not explain y, and the χ² with no small-sample correction."""
    fit, q = least_squares(y, equation.Z, equation.weights), equation.excluded.shape[1]
    chi2 = wald(fit.b, linear_covariance(fit, errors, small=False).V, np.eye(len(fit.b))[-q:]).statistic
    return exclusion_test(y, equation.included, equation.excluded, equation.weights, errors), TestStatistic(chi2, q)


def _score(residuals: Floats, columns: Floats, weights: Floats | None, errors: ErrorStructure) -> float:
    """The LM test that the columns do not explain the residuals: n·R², or its robust counterpart."""
    if errors.robust:
        return _robust_score(residuals, columns, weights, errors)
    return errors.n * (1 - residual_squares(residuals, columns, weights) / total_squares(residuals, weights, False))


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
