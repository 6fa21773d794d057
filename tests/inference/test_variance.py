import numpy as np
import pytest
from inference.simulated import draws, fitted, model_of, probit
from numpy.testing import assert_allclose
from scipy.stats import norm

from ermcli.inference.variance import influence_totals, influences, opg_root, sandwich_root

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
    assert_allclose(influence_totals(fit, CLUSTERS), totals, atol=1e-6)
    assert_allclose(sandwich(fit, CLUSTERS, False), 17 / 16 * totals.T @ totals, rtol=1e-4)
    for units, block in influences(fit):
        assert_allclose(block, scores[units] @ D, atol=1e-6)
