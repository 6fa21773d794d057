"""The latent distribution against simulation and closed forms, and its derivatives against finite differences."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

from ermcli.postestimation.dual import IN_COVARIATES, IN_PARAMETERS, Dual, partials_of, plain
from ermcli.postestimation.latent import Latent, Range

COVARIANCE = np.array([[1.7, 0.5, -0.4, 0.3], [0.5, 1.0, 0.2, 0.1], [-0.4, 0.2, 1.3, -0.3], [0.3, 0.1, -0.3, 0.8]])
UPPER = np.triu_indices(4)
POINT = np.concatenate([[0.3, -0.2, 0.4, 0.1], COVARIANCE[UPPER], [-0.5, 0.9]])

FORMULAS = {
    "mean": lambda latent, limits: latent.mean(0),
    "probability": lambda latent, limits: latent.probability({0: limits}),
    "truncated": lambda latent, limits: latent.within(0, limits).mean(0),
    "censored": lambda latent, limits: latent.censored_mean(0, limits),
    "exponential": lambda latent, limits: latent.exponential_mean(0),
}


def evaluate(name, inputs):
    """Outcome 1 is positive, outcome 2 is in an interval, and outcome 3 is known to be 0.6."""
    covariances = {}
    for j, k, value in zip(*UPPER, inputs[4:14], strict=True):
        covariances[j, k] = covariances[k, j] = value
    latent = Latent(dict(enumerate(inputs[:4])), covariances, {1: Range(lower=0.0), 2: Range(-0.3, 1.5)})
    return FORMULAS[name](latent.given(3, 0.6), Range(*inputs[14:]))


def differences(function, point, step):
    return np.array(
        [(function(point + move) - function(point - move)) / (2 * step) for move in step * np.eye(len(point))]
    )


def gradient(number):
    partials = partials_of(number, IN_PARAMETERS)
    return np.array([plain(partials.get(k, 0.0)) for k in range(len(POINT))])


def test_formulas_match_simulation():
    slopes = COVARIANCE[:3, 3] / COVARIANCE[3, 3]
    draws = np.random.default_rng(1).multivariate_normal(
        POINT[:3] + slopes * (0.6 - POINT[3]), COVARIANCE[:3, :3] - np.outer(slopes, COVARIANCE[3, :3]), 600_000
    )
    y = draws[(draws[:, 1] > 0) & (draws[:, 2] > -0.3) & (draws[:, 2] < 1.5), 0]
    inside = (y > -0.5) & (y < 0.9)
    samples = [y, inside, y[inside], np.clip(y, -0.5, 0.9), np.exp(y)]
    for name, sample in zip(FORMULAS, samples, strict=True):
        assert abs(evaluate(name, POINT) - sample.mean()) < 4 * sample.std() / np.sqrt(len(sample)), name


@pytest.mark.parametrize("name", FORMULAS)
def test_derivatives_match_differences(name):
    inputs = [Dual.input(IN_PARAMETERS, value, k) for k, value in enumerate(POINT)]
    assert_allclose(gradient(evaluate(name, inputs)), differences(lambda p: evaluate(name, p), POINT, 1e-5), atol=1e-6)

    def slope(point):
        return partials_of(evaluate(name, [Dual.input(IN_COVARIATES, point[0], "x"), *point[1:]]), IN_COVARIATES)["x"]

    assert_allclose(gradient(slope(inputs)), differences(slope, POINT, 1e-5), atol=1e-6)


def test_far_tails_keep_their_digits():
    latent = Latent({0: np.array([-40.0, -10.0, 0.0])}, {(0, 0): 1.0}, {0: Range(lower=0.0)})
    z = latent.means[0]
    assert_allclose(latent.mean(0), z + np.exp(norm.logpdf(z) - norm.logcdf(z)), rtol=1e-8)


def test_a_missing_limit_gives_a_missing_probability_and_an_empty_range_zero():
    latent = Latent({0: np.array([0.0, np.nan, 0.0])}, {(0, 0): 4.0})
    found = latent.probability({0: Range(0.0, np.array([2.0, 2.0, 0.0]))})
    assert_allclose(found, [norm.cdf(1) - 0.5, np.nan, 0.0])
