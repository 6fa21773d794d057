"""The linear estimators on arrays, against their textbook formulas."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

from ermcli.inference.regression import ErrorStructure, linear_covariance
from ermcli.inference.stock_yogo import BIAS_PERCENTS, critical_values
from ermcli.linear.absorption import Absorber, EffectSet
from ermcli.linear.instruments import InstrumentedEquation, k_class
from ermcli.linear.least_squares import least_squares


@pytest.mark.parametrize("kappa", [0.0, 0.7, 1.0])
def test_the_k_class_and_its_influences_are_their_formulas(kappa):
    rng = np.random.default_rng(1)
    z, u, weights = rng.normal(size=(80, 2)), rng.normal(size=80), rng.uniform(0.5, 2, 80)
    weights[:3] = 0
    w = z.sum(axis=1) + u
    equation = InstrumentedEquation(1 + w + u + rng.normal(size=80), w[:, None], np.ones((80, 1)), z, weights)
    fit = k_class(equation, kappa)

    X, Z, W = equation.X, equation.Z, np.diag(weights)
    fitted = Z @ np.linalg.solve(Z.T @ W @ Z, Z.T @ W @ X)
    instrument = (1 - kappa) * X + kappa * fitted
    bread = np.linalg.inv(instrument.T @ W @ X)
    assert_allclose(fit.b, bread @ instrument.T @ W @ equation.y)
    assert_allclose(fit.influences()[3:], (fitted * fit.residuals[:, None] @ bread.T)[3:])


@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("overwrite", [False, True])
def test_rows_taken_in_blocks_give_the_textbook_sandwich(overwrite, weighted):
    rng, n = np.random.default_rng(3), 50_000
    X, clusters = np.column_stack([rng.normal(size=(n, 2)), np.ones(n)]), rng.integers(0, 40, n)
    y, weights = X @ [1, 2, 3] + X[:, 0] * rng.normal(size=n), rng.uniform(0.5, 2, n) if weighted else np.ones(n)
    given = X.copy()
    fit = least_squares(y, given, weights if weighted else None, overwrite)
    assert overwrite or np.array_equal(given, X)

    bread = np.linalg.inv((X.T * weights) @ X)
    residuals = y - X @ bread @ X.T.dot(weights * y)
    assert_allclose(fit.residuals, residuals, atol=1e-10)
    assert fit.rss == pytest.approx(weights @ residuals**2, rel=1e-12)
    scores = X * (weights * residuals)[:, None]
    for codes, totals in ((None, scores), (clusters, np.eye(40)[clusters].T @ scores)):
        found = linear_covariance(fit, ErrorStructure(n, robust=True, clusters=codes), small=False)
        assert_allclose(found.V, bread @ totals.T @ totals @ bread, rtol=1e-8)


def test_absorbed_effects_give_the_variances_of_the_regression_on_indicators():
    rng = np.random.default_rng(2)
    codes = rng.integers(0, 6, 90)
    x, y = rng.normal(size=(2, 90)) + codes
    y_within, x_within = Absorber([EffectSet(codes)]).swept([y, x], keep_means=True).columns.T
    within = least_squares(y_within, np.column_stack([x_within, np.ones(90)]))
    indicators = least_squares(y, np.column_stack([x, np.eye(6)[codes]]))
    for errors in (ErrorStructure(90), ErrorStructure(90, robust=True)):
        found, expected = linear_covariance(within, replace(errors, absorbed=5)), linear_covariance(indicators, errors)
        assert (found.V[0, 0], found.df) == pytest.approx((expected.V[0, 0], expected.df))


@pytest.mark.parametrize("n_excluded", [3, 5, 12, 30])
def test_the_critical_values_for_bias_agree_with_their_closed_form(n_excluded):
    """Skeels and Windmeijer (2018): the relative bias is 1F1(1; q/2; −μ²/2). The tables were simulated, hence 3%."""
    for percent, value in zip(BIAS_PERCENTS, critical_values(1, n_excluded).bias_2sls, strict=True):
        mu2 = optimize.brentq(
            lambda mu2, bias=percent / 100: special.hyp1f1(1, n_excluded / 2, -mu2 / 2) - bias, 0, 999
        )
        assert value == pytest.approx(stats.ncx2.ppf(0.95, n_excluded, mu2) / n_excluded, rel=0.03)


def test_critical_values_are_those_that_stata_prints_and_end_with_the_tables():
    assert critical_values(1, 2) == ((), (19.93, 11.59, 8.75, 7.25), (8.68, 5.33, 4.42, 3.92))
    assert critical_values(2, 2).size_2sls == (7.03, 4.58, 3.95, 3.63)
    assert critical_values(3, 5) == ((9.53, 6.61, 4.99, 4.30), (), ())
    assert critical_values(1, 31) == critical_values(4, 10) == ((), (), ())
