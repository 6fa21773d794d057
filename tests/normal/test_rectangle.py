import itertools

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate, special

from ermcli.normal.rectangle import IntegrationPoints, log_rectangle


def rectangles(size, rows, seed, spread=1.5):
    """Limits of every kind: open below, open above and closed."""
    rng = np.random.default_rng(seed)
    lower = spread * rng.standard_normal((size, rows)) - 0.5
    upper = lower + rng.uniform(0.2, 2.0, (size, rows))
    kind = rng.integers(3, size=(size, rows))
    return np.where(kind == 0, -np.inf, lower), np.where(kind == 1, np.inf, upper)


def one_factor(loadings):
    correlation = np.outer(loadings, loadings)
    np.fill_diagonal(correlation, 1.0)
    return correlation


def log_between(lower, upper):
    with np.errstate(invalid="ignore"):
        flip = lower + upper > 0
    near, far = special.log_ndtr(np.where(flip, -lower, upper)), special.log_ndtr(np.where(flip, -upper, lower))
    return near + np.log(-np.expm1(far - near))


def log_by_factor(lower, upper, loadings):
    """Given a common factor the variables are independent, which leaves one integral. For one rectangle."""
    loadings = np.asarray(loadings)
    unique = np.sqrt((1 - loadings) * (1 + loadings))

    def log_integrand(f):
        means = np.multiply.outer(f, loadings)
        return log_between((lower - means) / unique, (upper - means) / unique).sum(axis=-1) - f * f / 2

    grid = np.linspace(-200, 200, 401)
    for _ in range(5):  # the integrand is log-concave, so zooming in finds all its mass
        logs = log_integrand(grid)
        kept = np.flatnonzero(logs >= logs.max() - 45)
        grid = np.linspace(grid[max(kept[0] - 1, 0)], grid[min(kept[-1] + 1, 400)], 401)
    cliffs = (np.array([lower, upper]) + np.multiply.outer(np.linspace(-8, 8, 17), unique)[:, None]) / loadings
    edges = np.union1d(grid[::10], cliffs[(cliffs > grid[0]) & (cliffs < grid[-1])])
    nodes, weights = special.roots_legendre(16)
    half = np.diff(edges)[:, None] / 2
    logs = log_integrand(edges[:-1, None] + half * (nodes + 1))
    return special.logsumexp(logs, b=half * weights) - np.log(2 * np.pi) / 2


def expected_logs(lower, upper, loadings):
    return np.array([log_by_factor(low, high, loadings) for low, high in zip(lower.T, upper.T, strict=True)])


def pair_loadings(rho):
    return np.sqrt(abs(rho)) * np.array([1, np.sign(rho)])


def test_one_dimension_matches_mpmath_into_the_tails():
    lower, upper = np.concatenate([rectangles(1, 40, 1, spread) for spread in (1, 8, 300)], axis=2)
    with mpmath.workdps(40):
        ends = [(-b, -a) if a > 0 else (a, b) for a, b in zip(lower[0], upper[0], strict=True)]
        expected = [float(mpmath.log(mpmath.ncdf(b) - mpmath.ncdf(a))) for a, b in ends]
    assert_allclose(log_rectangle(lower, upper, np.eye(1)).log_p, expected, rtol=1e-14, atol=1e-14)


@pytest.mark.parametrize("rho", [-1 + 1e-9, -0.9999, -0.95, -0.5, 0.01, 0.3, 0.8, 0.99, 1 - 1e-9])
def test_two_dimensions_are_exact_to_twelve_places(rho):
    lower, upper = rectangles(2, 40, 2)
    lower[1, :8], upper[1, :8] = lower[0, :8] + 1e-4, upper[0, :8] - 1e-3  # corners near the ridge are the hardest
    loadings = pair_loadings(rho)
    found = log_rectangle(lower, upper, one_factor(loadings)).log_p
    assert_allclose(np.exp(found), np.exp(expected_logs(lower, upper, loadings)), rtol=0, atol=1e-12)


@pytest.mark.parametrize("rho", [-0.999, -0.9, -0.4, 1e-3, 0.5, 0.95, 0.999])
@pytest.mark.parametrize("spread", [3, 15])
def test_two_dimensions_keep_relative_accuracy_in_the_tails(rho, spread):
    lower, upper = rectangles(2, 40, 3, spread)
    loadings = pair_loadings(rho)
    found = log_rectangle(lower, upper, one_factor(loadings)).log_p
    assert_allclose(found, expected_logs(lower, upper, loadings), rtol=1e-12, atol=1e-7)


@pytest.mark.parametrize(
    "loadings",
    [
        (0.7, -0.5, 0.6),
        (0.99, 0.98, -0.995),
        (1 - 1e-9, 1 - 1e-9, 0.5),
        (1 - 1e-9, -1 + 1e-9, 1 - 1e-9),
        (0.7, 0.5, -0.6, 0.4),
        (0.99, -0.97, 0.995, 0.98),
        (0.99999, 0.99999, -0.99999, 0.9),
        (0.7, 0.5, -0.6, 0.4, 0.9),
        (0.7, 0.5, -0.6, 0.4, 0.3, -0.5),
    ],
    ids=str,
)
def test_more_dimensions_are_exact_to_nine_places(loadings):
    lower, upper = rectangles(len(loadings), 30, 4, spread=0.7)
    found = log_rectangle(lower, upper, one_factor(loadings)).log_p
    assert_allclose(np.exp(found), np.exp(expected_logs(lower, upper, loadings)), rtol=0, atol=1e-9)


def test_three_dimensions_with_correlations_that_no_factor_gives():
    correlation = np.array([[1, -0.45, -0.5], [-0.45, 1, -0.48], [-0.5, -0.48, 1]])
    lower, upper = np.array([-1.0, -0.4, -np.inf]), np.array([0.8, 1.5, 0.3])
    slopes = np.linalg.solve(correlation[:2, :2], correlation[2, :2])
    deviation, precision = np.sqrt(1 - slopes @ correlation[2, :2]), np.linalg.inv(correlation[:2, :2])

    def integrand(y, x):
        point = np.array([x, y])
        density = np.exp(-point @ precision @ point / 2) * np.sqrt(np.linalg.det(precision)) / (2 * np.pi)
        return density * special.ndtr((upper[2] - slopes @ point) / deviation)

    expected = integrate.dblquad(integrand, lower[0], upper[0], lower[1], upper[1], epsabs=1e-11)[0]
    assert np.exp(log_rectangle(lower[:, None], upper[:, None], correlation).log_p[0]) == pytest.approx(expected, 1e-9)


@pytest.mark.parametrize(
    ("loadings", "tolerance"),
    [
        ((0.7, -0.5, 0.6), 1e-6),
        ((0.9, 0.95, -0.9), 1e-5),
        ((0.7, 0.5, -0.6, 0.4), 1e-6),
        ((0.7, 0.5, -0.6, 0.4, 0.8), 1e-2),
    ],
)
@pytest.mark.parametrize("spread", [2, 15])
def test_more_dimensions_in_the_tails(loadings, tolerance, spread):
    lower, upper = rectangles(len(loadings), 30, 5, spread)
    found = log_rectangle(lower, upper, one_factor(loadings)).log_p
    assert_allclose(found, expected_logs(lower, upper, loadings), rtol=0, atol=tolerance)


@pytest.mark.parametrize("size", [1, 2, 3, 4])
@pytest.mark.parametrize("loading", [0.6, 1 - 1e-10])
def test_results_are_finite_at_absurd_points(size, loading):
    lower, upper = np.concatenate([rectangles(size, 3, 6, spread) for spread in (1, 100, 1e8)], axis=2)
    upper[0, 0] = lower[0, 0] = 0.3
    result = log_rectangle(lower, upper, one_factor(loading * (-1.0) ** np.arange(size)), order=2)
    assert all(np.isfinite(part).all() for part in result)
    assert (result.log_p <= 1e-12).all()


@pytest.mark.parametrize("size", [1, 2, 3])
def test_an_unbounded_variable_drops_out(size):
    lower, upper = rectangles(size, 30, 7, spread=5)
    lower[0], upper[0] = -np.inf, np.inf
    correlation = one_factor([0.7, -0.8, 0.6][:size])
    expected = log_rectangle(lower[1:], upper[1:], correlation[1:, 1:]).log_p
    found = log_rectangle(lower, upper, correlation, order=2)
    assert_allclose(found.log_p, expected, atol=1e-6)
    assert not found.gradient[[0, size]].any()


@pytest.mark.parametrize(
    ("size", "few", "many"),
    [(3, IntegrationPoints(3), IntegrationPoints(200)), (4, IntegrationPoints(10, 3), IntegrationPoints(10, 2000))],
)
def test_points_change_the_accuracy(size, few, many):
    loadings = [0.9, 0.85, -0.95, 0.8][:size]
    lower, upper = rectangles(size, 30, 8, spread=0.7)
    expected = np.exp(expected_logs(lower, upper, loadings))
    errors = [
        np.abs(np.exp(log_rectangle(lower, upper, one_factor(loadings), 0, points).log_p) - expected).max()
        for points in (few, many)
    ]
    assert errors[1] < 1e-13
    assert 10 * errors[1] < errors[0] < 1e-3


@pytest.mark.parametrize(("size", "spread"), [(1, 1), (1, 20), (2, 1), (2, 10), (3, 1), (3, 5), (4, 0.7), (5, 0.3)])
def test_derivatives_match_differences(size, spread):
    lower, upper = rectangles(size, 12, 9, spread)
    correlation = one_factor([0.7, -0.6, 0.5, 0.4, -0.3][:size])
    pairs = list(itertools.combinations(range(size), 2))

    def moved(k, step):
        limits, matrix = np.concatenate([lower, upper]), correlation.copy()
        if k < 2 * size:
            limits[k] += step
        else:
            matrix[pairs[k - 2 * size]] += step
            matrix[pairs[k - 2 * size][::-1]] += step
        return log_rectangle(limits[:size], limits[size:], matrix, order=1)

    exact = log_rectangle(lower, upper, correlation, order=2)
    for k in range(len(exact.gradient)):
        ahead, behind = moved(k, 1e-5), moved(k, -1e-5)
        assert_allclose(exact.gradient[k], (ahead.log_p - behind.log_p) / 2e-5, rtol=1e-5, atol=1e-5)
        assert_allclose(exact.hessian[k], (ahead.gradient - behind.gradient) / 2e-5, rtol=1e-4, atol=1e-4)
