"""Heteroskedastic and flexible errors, against the normal likelihood of the mapped outcomes and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from simulated import differences, plain_logliks, simulate

from ermcli.likelihood.likelihood import Likelihood
from ermcli.model.layout import Role
from ermcli.model.sinh_arcsinh import mean_and_log_deviation
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.criterion import Criterion

EVERYTHING = {"regimes": True, "cut_sets": True, "offset": True, "weights": True}
SKEW, TAIL = 0.6, 0.75

# The equations, the options of the simulation, and which equations have het() and a flexible shape.
CASES = [
    ("linear", {}, [0], []),
    ("linear", {}, [], [0]),
    ("probit", {}, [0], []),
    ("ordered", EVERYTHING, [0], []),
    ("interval", EVERYTHING, [0], [0]),
    ("linear select", {"weights": True}, [0], [0]),
    ("linear linear probit", {"regimes": True}, [], [0]),
    ("ordered select", EVERYTHING, [0], []),
    ("interval censored linear", EVERYTHING, [0], [0]),
    ("interval select ordered linear", EVERYTHING, [0], [0]),
    ("linear ordered probit linear", {}, [1, 3], [0, 1, 2, 3]),
]


def mapped(kinds, options, scaled, flexible, rows=60):
    """A simulated model with maps added, its parameters, and the model and parameters without them."""
    normal, normal_theta = simulate(kinds, rows=rows, **options)
    generator = np.random.default_rng(3)
    shapes, equations = list(normal.layout.shapes), list(normal.equations)
    for j in scaled:
        columns = (generator.normal(1, 1, rows), None, generator.random(rows) < 0.4)
        shapes[j], equations[j] = replace(shapes[j], n_scale=3), replace(equations[j], scale_columns=columns)
    for j in flexible:
        shapes[j] = replace(shapes[j], flexible=True)
    layout = replace(normal.layout, shapes=tuple(shapes))
    known = dict(zip(normal.layout.parameters, normal_theta, strict=True))
    added = {Role.SCALE: (0.2, 0.0, -0.3), Role.SKEW: (SKEW,), Role.TAIL: (TAIL,)}
    theta = np.array([known[each] if each in known else added[each.role][each.item] for each in layout.parameters])
    return replace(normal, layout=layout, equations=tuple(equations)), theta, normal, normal_theta


def moments(skew, tail):
    def moment(power):
        return integrate.quad(lambda v: np.sinh((np.arcsinh(v) + skew) / tail) ** power * stats.norm.pdf(v), -30, 30)[0]

    return moment(1), np.sqrt(moment(2) - moment(1) ** 2)


@pytest.mark.parametrize(("skew", "tail"), [(0, 1), (0.6, 0.75), (-2, 0.3), (5, 4), (1, 0.1)])
def test_moments_match_integration(skew, tail):
    mean, log_deviation = mean_and_log_deviation(skew, tail)
    assert (mean.value, np.exp(log_deviation.value)) == pytest.approx(moments(skew, tail), rel=1e-8, abs=1e-12)


@pytest.mark.parametrize("kinds", ["linear select", "interval ordered linear"])
def test_loglik_is_that_of_the_mapped_outcome(kinds):
    model, theta, normal, normal_theta = mapped(kinds, {}, [0], [0])
    layout, main = model.layout, model.equations[0]

    def index(columns, coefficients):
        return sum(b * column for b, column in zip(coefficients, columns, strict=True) if column is not None)

    xb = index(main.columns, theta[layout.coefficients(0)])
    scale = np.exp(index(main.scale_columns, theta[layout.scale_coefficients(0)]))
    sigma, (mean, deviation) = np.sqrt(layout.error_covariance(theta)[0, 0]), moments(SKEW, TAIL)

    def as_normal(y):
        with np.errstate(invalid="ignore"):
            return np.where(
                np.isinf(y),
                y,
                xb + sigma * np.sinh(TAIL * np.arcsinh(mean + deviation * (y - xb) / scale / sigma) - SKEW),
            )

    outcome = replace(normal.equations[0], lower=as_normal(main.lower), upper=as_normal(main.upper))
    expected = plain_logliks(replace(normal, equations=(outcome, *normal.equations[1:])), normal_theta)
    exact = main.lower == main.upper
    y = np.where(exact, main.lower, 0.0)
    expected[exact] += np.log((as_normal(y + 1e-5) - as_normal(y - 1e-5)) / 2e-5)[exact]
    likelihood = Likelihood(model)
    phi = likelihood.scaling.to_standard(theta)
    assert_allclose(likelihood.unit_logliks(phi), expected, rtol=1e-6)  # one row is far in the tails
    assert [likelihood.evaluate(phi, order).loglik for order in range(3)] == pytest.approx([expected.sum()] * 3)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case[0])
def test_derivatives_match_differences(case):
    model, theta, *_ = mapped(*case)
    likelihood = Likelihood(model)
    phi = likelihood.scaling.to_standard(theta)
    exact = likelihood.evaluate(phi, 2)
    both = differences(lambda point: np.hstack(likelihood.evaluate(point, 1)[:2]), phi)
    assert_allclose(exact.gradient, both[:, 0], rtol=1e-6, atol=1e-5)
    assert_allclose(exact.hessian, both[:, 1:], rtol=1e-5, atol=1e-4)

    scores = np.empty((model.n_rows, len(phi)))
    for rows, block in likelihood.scores(phi):
        scores[rows] = block
    assert_allclose(scores, differences(likelihood.unit_logliks, phi).T, rtol=1e-5, atol=1e-6)


def test_derivatives_in_the_optimizers_coordinates_match_differences():
    model, theta, *_ = mapped("linear select", {"regimes": True}, [0], [0])
    criterion = Criterion(NormalObjective(model))
    u = criterion.from_natural(theta)
    assert_allclose(criterion.natural(u), theta, atol=1e-12)
    both = differences(lambda point: np.append(criterion.loglik(point), criterion.at(point, 1).gradient), u)
    assert_allclose(criterion.at(u).gradient, both[:, 0], rtol=1e-6, atol=1e-5)
    assert_allclose(criterion.at(u).hessian, both[:, 1:], rtol=1e-5, atol=1e-4)


def test_a_normal_shape_changes_nothing_and_gives_the_scores_of_normality():
    model, theta = simulate("linear ordered probit", rows=60)
    normal = Likelihood(model)
    phi = normal.scaling.to_standard(theta)
    flexible, extended = normal.with_flexible(range(3), phi)
    assert_allclose(flexible.unit_logliks(extended), normal.unit_logliks(phi), atol=1e-10)

    # A lone linear equation's score for the skew is √(1 + v²) v − v / √(1 + v²) − v E √(1 + v²).
    alone = Likelihood(simulate("linear", rows=60)[0])
    flexible, extended = alone.with_flexible([0], np.append(np.zeros(alone.layout.size - 1), 1.0))
    ((rows, scores),) = flexible.scores(extended)
    equation, least_squares = alone.model.equations[0], flexible.scaling.to_natural(extended)
    fitted = sum(b * x for b, x in zip(least_squares, equation.columns, strict=False) if x is not None)
    v = ((equation.lower - fitted) / np.sqrt(least_squares[-3]))[rows]
    mean_root = stats.norm.expect(lambda v: np.hypot(1, v))
    assert_allclose(scores[:, -2], v * np.hypot(1, v) - v / np.hypot(1, v) - v * mean_root, atol=1e-7)


def test_threads_and_reweighting_change_nothing():
    model, theta, *_ = mapped("linear select", {"weights": True}, [0], [0], rows=20_000)
    one, two = Likelihood(model), Likelihood(model, threads=2)
    phi = one.scaling.to_standard(theta)
    assert_array_equal(one.evaluate(phi).hessian, two.evaluate(phi).hessian)
    doubled = one.reweighted(2 * model.weights).evaluate(phi)
    assert_allclose(doubled.gradient, 2 * one.evaluate(phi).gradient)
