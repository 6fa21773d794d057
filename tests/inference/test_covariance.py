import numpy as np
import pytest
import statsmodels.api as sm
from inference.simulated import draws, fitted, model_of, probit
from numpy.testing import assert_allclose
from scipy.stats import norm

from ermcli.inference.covariance import (
    Scores,
    influence_functions,
    leverage_corrected,
    opg_root,
    robust_covariance,
    sandwich_root,
)

WEIGHTS = np.random.RandomState(0).randint(1, 5, 300).astype(float)
CLUSTERS = np.arange(300) % 17


def opg(fit):
    root = opg_root(fit)
    return root @ root.T


def sandwich(fit, *arguments, **options):
    root = sandwich_root(fit, *arguments, **options)
    return root @ root.T


@pytest.fixture(scope="module")
def case():
    """A weighted probit, with its scores and D from the textbook formulas."""
    x, z, error, _ = draws(300, 0, seed=1)
    y = x - z + error > 0
    fit = fitted(model_of(probit(y, x, z), weights=WEIGHTS))
    X, sign = np.column_stack([x, z, np.ones(300)]), 2.0 * y - 1
    index = X @ fit.b
    ratio = sign * norm.pdf(index) / norm.cdf(sign * index)
    return fit, X * ratio[:, None], np.linalg.inv((X.T * WEIGHTS * ratio * (ratio + index)) @ X)


def test_outer_product(case):
    fit, scores, _ = case
    assert_allclose(opg(fit), np.linalg.inv((scores.T * WEIGHTS) @ scores), rtol=1e-4)


@pytest.mark.parametrize(("frequency", "power", "n"), [(False, 2, 300), (True, 1, WEIGHTS.sum())])
def test_robust(case, frequency, power, n):
    fit, scores, D = case
    expected = n / (n - 1) * D @ (scores.T * WEIGHTS**power) @ scores @ D
    assert_allclose(sandwich(fit, None, frequency), expected, rtol=1e-4)


def test_clusters_and_influences(case):
    fit, scores, D = case
    totals = np.array([(WEIGHTS * (cluster == CLUSTERS)) @ scores for cluster in range(17)]) @ D
    assert_allclose(influence_functions(fit).totals(CLUSTERS), totals, atol=1e-6)
    assert_allclose(sandwich(fit, CLUSTERS, False), 17 / 16 * totals.T @ totals, rtol=1e-4)
    for units, block in influence_functions(fit).blocks():
        assert_allclose(block, scores[units] @ D, atol=1e-6)


@pytest.mark.parametrize("kind", ["HC0", "HC1", "HC2", "HC3", "cluster"])
def test_least_squares_scores_give_the_covariances_of_statsmodels(kind):
    x, z, error, _ = draws(300, 0, seed=2)
    X = np.column_stack([x, z, np.ones(300)])
    clusters = CLUSTERS if kind == "cluster" else None
    expected = sm.OLS(x + error * z, X).fit(cov_type=kind, cov_kwds={"groups": CLUSTERS} if kind == "cluster" else None)
    bread, residuals = np.linalg.inv(X.T @ X), expected.resid
    if kind in ("HC2", "HC3"):
        residuals = leverage_corrected(residuals, (X @ bread * X).sum(axis=1), kind.lower())
    influences = Scores.of(X * residuals[:, None]).times(bread)
    lost_df = 3 if kind in ("HC1", "cluster") else None
    assert_allclose(robust_covariance(influences, clusters, lost_df), expected.cov_params(), rtol=1e-9)


def test_a_frequency_weight_is_a_repeated_row():
    rows = np.column_stack(draws(300, 0, seed=3))
    repeated = Scores.of(np.repeat(rows, WEIGHTS.astype(int), axis=0))
    assert_allclose(robust_covariance(Scores.of(rows, WEIGHTS, True), None, 4), robust_covariance(repeated, None, 4))
