"""The likelihood of a count, against SciPy's quadrature and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, special, stats
from simulated import differences, plain_logliks, simulate

from ermcli.likelihood.likelihood import Likelihood

EVERYTHING = {"regimes": True, "cut_sets": True, "offset": True, "weights": True}
CASES = [
    ("linear", {}),
    ("linear select", EVERYTHING),
    ("linear probit", {"rho": -0.97}),
    ("linear ordered", {"rho": 0.9}),
    ("linear linear linear", {"offset": True}),
    ("linear censored", {}),
    ("linear select ordered linear", EVERYTHING),
    ("linear select probit probit", {}),
]


def with_outcome(model, values, poisson):
    shapes, seen = model.layout.shapes, model.equations[0].observed()
    main = replace(model.equations[0], lower=np.where(seen, values, -np.inf), upper=np.where(seen, values, np.inf))
    layout = replace(model.layout, shapes=(replace(shapes[0], poisson=poisson), *shapes[1:]))
    return replace(model, layout=layout, equations=(main, *model.equations[1:]))


def counted(kinds, rows, scale=1.0, **options):
    """A model whose first outcome has become the log mean of a count, less ln(scale)."""
    model, theta = simulate(kinds, rows, **options)
    main = model.equations[0]
    counts = np.random.default_rng(1).poisson(scale * np.exp(np.where(main.observed(), main.lower, 0.0)))
    theta[model.layout.coefficients(0).stop - 1] += np.log(scale)
    return with_outcome(model, counts, poisson=True), theta


@pytest.mark.parametrize(("kinds", "options"), CASES[:-1])
def test_loglik_is_the_integral_of_the_linear_models(kinds, options):
    model, theta = counted(kinds, 12, **options)
    likelihood, main = Likelihood(model), model.equations[0]

    # The trapezoidal rule on a fine grid of the log mean t. The linear model with outcome t has the error t − xβ.
    t, shifts = np.arange(-12, 9, 0.04), np.zeros((525, len(model.equations)))
    shifts[:, 0] = -t
    normal = plain_logliks(with_outcome(model, 0.0, poisson=False), theta, shifts)
    poisson = stats.poisson.logpmf(np.where(main.observed(), main.lower, 0)[:, None], np.exp(t))
    expected = np.where(main.observed(), special.logsumexp(normal + poisson, axis=1) + np.log(0.04), normal[:, 0])
    assert_allclose(likelihood.unit_logliks(likelihood.scaling.to_standard(theta)), expected, atol=1e-7)


@pytest.mark.parametrize("scale", [0.05, 3000, 1e6])
@pytest.mark.parametrize(("variance", "rho"), [(1.4, 0.5), (9.0, -0.9), (0.5, 0.9995)])
def test_rare_and_huge_counts_match_quad(scale, variance, rho):
    model, theta = counted("linear probit", 10, scale, rho=rho)
    theta[-2], sigma = variance, np.sqrt(variance)
    count, probit = model.equations
    xb, zg = (theta[model.layout.coefficients(j)] @ model.equations[j].columns for j in range(2))

    def by_quad(y, xb, zg, sign):
        def integrand(v):
            t = xb + sigma * v
            log_probit = special.log_ndtr(sign * (zg + rho * v) / np.sqrt(1 - rho**2))
            return np.exp(y * t - np.exp(t) - special.gammaln(y + 1) + log_probit - v * v / 2) / np.sqrt(2 * np.pi)

        peak = (np.log(y + 0.5) - xb + np.array([-9, -3, 0, 3, 9]) / np.sqrt(y + 0.5)) / sigma
        points = np.clip([*peak, -zg / rho], -11, 11)
        return np.log(integrate.quad(integrand, -12, 12, points=points, epsabs=0, epsrel=1e-8, limit=200)[0])

    expected = list(map(by_quad, count.lower, xb, zg, 2 * probit.level - 1))
    likelihood = Likelihood(model)
    assert_allclose(likelihood.unit_logliks(likelihood.scaling.to_standard(theta)), expected, atol=1e-6)


@pytest.mark.parametrize(("kinds", "options"), [*CASES, ("linear select linear", {"scale": 3000})])
def test_derivatives_match_differences(kinds, options):
    model, theta = counted(kinds, 40, **options)
    likelihood = Likelihood(model)
    phi = likelihood.scaling.to_standard(theta) + 0.01 * np.cos(np.arange(len(theta)))
    exact = likelihood.evaluate(phi, 2)
    both = differences(lambda point: np.hstack(likelihood.evaluate(point, 1)[:2]), phi)
    assert likelihood.evaluate(phi, 0).loglik == pytest.approx(exact.loglik, abs=1e-9)
    assert_allclose(exact.gradient, both[:, 0], rtol=1e-5, atol=1e-5)
    assert_allclose(exact.hessian, both[:, 1:], rtol=1e-5, atol=1e-4)


def test_scores_are_each_rows_derivatives():
    model, theta = counted("linear select linear", 40, **EVERYTHING)
    likelihood = Likelihood(model)
    phi = likelihood.scaling.to_standard(theta)
    rows, scores = map(np.concatenate, zip(*likelihood.scores(phi), strict=True))
    assert_allclose(scores[np.argsort(rows)], differences(likelihood.unit_logliks, phi).T, atol=1e-6)

    natural = differences(lambda point: likelihood.unit_logliks(likelihood.scaling.to_standard(point)), theta)
    constants = [model.layout.coefficients(j).stop - 1 for j in range(3)]
    assert_allclose(
        likelihood.index_scores(phi).T, natural[[*constants[:2], *range(constants[2], len(theta))]], atol=1e-6
    )


def test_threads_change_nothing():
    model, theta = counted("linear select", 5000)
    one, two = (Likelihood(model, threads) for threads in (1, 2))
    phi = one.scaling.to_standard(theta)
    assert_array_equal(one.evaluate(phi).hessian, two.evaluate(phi).hessian)
