import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.nonparametric.kernel_regression import KernelReg

from ermcli.errors import StataError
from ermcli.inference import smoothing
from ermcli.inference.smoothing import KERNELS, LocalPolynomial

RNG = np.random.default_rng(3)
X = np.sort(RNG.uniform(0, 10, 200))
Y = np.sin(X) + RNG.normal(0, 0.3, 200)
ONES = np.ones(200)
AT = np.array([1.0, 4.5, 9.0])


@pytest.mark.parametrize(("n", "expected"), [(74, 8), (200, 14), (1000, 30), (100_000, 50)])
def test_the_default_number_of_bins(n, expected):
    assert smoothing.continuous_bins(X, n, None, None, None).number == expected


def test_bins_count_as_numpy_does():
    weights = RNG.integers(1, 5, 200).astype(float)
    totals = smoothing.continuous_bins(X, 200, 9, None, None).totals(X, weights)
    assert_allclose(totals, np.histogram(X, 9, weights=weights)[0])


def test_a_value_on_an_edge_starts_the_next_bin_and_the_last_bin_is_closed():
    x = np.array([0, 0.1, 0.2, 0.3, 0.4])
    assert smoothing.continuous_bins(x, 5, None, 0.1, None).totals(x, None).tolist() == [1, 1, 1, 2]


def test_discrete_bins_are_centred_on_the_values():
    x = np.array([2.0, 4, 4, 10])
    bins = smoothing.discrete_bins(x, None, None)
    assert (bins.centres.tolist(), bins.totals(x, None).tolist()) == ([2, 4, 6, 8, 10], [1, 2, 0, 0, 1])


@pytest.mark.parametrize(("width", "start", "words"), [(1e-9, None, "too many bins"), (1.0, 5.0, "start()")])
def test_bad_bins_are_refused(width, start, words):
    with pytest.raises(StataError, match=words):
        smoothing.continuous_bins(X, 200, None, width, start)


@pytest.mark.parametrize("name", KERNELS)
def test_every_kernel_is_a_density(name):
    area = integrate.quad(
        lambda z: float(KERNELS[name](np.array(z))), -8, 8, points=[-(5**0.5), -1, -0.5, 0.5, 1, 5**0.5]
    )
    assert area[0] == pytest.approx(1, abs=1e-8)


def test_a_weighted_gaussian_density_is_scipys():
    weights = RNG.dirichlet(ONES)
    reference = stats.gaussian_kde(X, 0.3, weights)
    ours = smoothing.kernel_density(X, weights, AT, KERNELS["gaussian"], float(np.sqrt(reference.covariance[0, 0])))
    assert_allclose(ours, reference(AT))


@pytest.mark.parametrize(("line", "tricube"), [(True, True), (False, True), (True, False)])
def test_lowess_is_a_weighted_fit_in_each_window(line, tricube):
    rows, expected = np.array([0, 17, 100, 199]), []
    for row in rows:
        window = slice(max(row - 29, 0), row + 30)  # k = ⌊(200 × .3 − .5)/2⌋ = 29
        distance = np.abs(X[window] - X[row])
        weights = (1 - (distance / (1.0001 * distance.max())) ** 3) ** 3 if tricube else np.ones(len(distance))
        expected.append(np.polyval(np.polyfit(X[window], Y[window], int(line), w=np.sqrt(weights)), X[row]))
    assert_allclose(smoothing.lowess(X, Y, rows, 0.3, line, tricube), expected)


@pytest.mark.parametrize(("degree", "kind"), [(0, "lc"), (1, "ll")])
def test_local_polynomials_are_statsmodels(degree, kind):
    expected = KernelReg(Y, X, "c", kind, bw=[0.4], rng=0).fit(AT)[0]
    assert_allclose(LocalPolynomial(X, Y, ONES, False, degree, KERNELS["gaussian"]).smooth(AT, 0.4), expected)


def test_the_standard_errors_of_a_local_line_are_its_spread_over_samples():
    smooths, errors = [], []
    for y in np.sin(X) + np.random.default_rng(1).normal(0, 0.3, (300, 200)):
        local = LocalPolynomial(X, y, ONES, False, 1, KERNELS["epan2"])
        smooths.append(local.smooth(AT, 0.8))
        errors.append(local.standard_errors(AT, 0.8, 1.2, None))
    assert_allclose(np.mean(errors, axis=0), np.std(smooths, axis=0), rtol=0.12)


def test_frequency_weights_repeat_rows():
    counts = RNG.integers(1, 4, 200)
    weighted = LocalPolynomial(X, Y, counts.astype(float), True, 1, KERNELS["epan2"])
    repeated = LocalPolynomial(
        np.repeat(X, counts), np.repeat(Y, counts), np.ones(counts.sum()), False, 1, KERNELS["epan2"]
    )
    assert weighted.rule_of_thumb() == pytest.approx(repeated.rule_of_thumb())
    assert_allclose(weighted.standard_errors(AT, 1, 1.5, None), repeated.standard_errors(AT, 1, 1.5, None))


def test_the_rule_of_thumb_is_the_optimal_bandwidth_for_a_parabola():
    """With m″ = 2 and a uniform x, h = 1.719·(σ²·range / (n·m″²))^(1/5) for this kernel."""
    x = np.linspace(0, 10, 20_000)
    y = x**2 + np.random.default_rng(2).normal(0, 0.5, len(x))
    found = LocalPolynomial(x, y, np.ones(len(x)), False, 1, KERNELS["epan2"]).rule_of_thumb()
    assert found == pytest.approx(1.719 * (0.25 * 10 / (20_000 * 4)) ** 0.2, rel=0.01)


@pytest.mark.parametrize(("kind", "covariance"), [("aweight", "nonrobust"), ("pweight", "HC1")])
def test_a_fitted_parabola_is_statsmodels(kind, covariance):
    weights = RNG.uniform(1, 3, 200)
    expected = sm.WLS(Y, np.vander(X, 3), weights).fit(cov_type=covariance).get_prediction(np.vander(AT, 3))
    fit = smoothing.polynomial_fit(X, Y, weights, kind, 2, AT)
    assert_allclose([fit.values, fit.errors], [expected.predicted_mean, expected.se_mean])
