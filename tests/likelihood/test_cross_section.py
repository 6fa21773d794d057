import pickle
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from simulated import differences, plain_logliks, simulate

from ermcli.likelihood.likelihood import Likelihood
from ermcli.model.layout import Role
from ermcli.model.model import Quadrature
from ermcli.normal import plackett
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.fit import maximize

EVERYTHING = {"regimes": True, "cut_sets": True, "offset": True, "weights": True}
CASES = [
    ("linear", {}),
    ("probit", {}),
    ("ordered", {}),
    ("interval", EVERYTHING),
    ("linear linear linear linear linear", {"weights": True}),
    ("linear select", {}),
    ("probit probit", {"rho": -0.6}),
    ("ordered select", EVERYTHING),
    ("ordered ordered linear linear", {}),
    ("interval censored linear", EVERYTHING),
    ("ordered select probit", {}),
    ("interval select ordered linear", EVERYTHING),
    ("ordered select probit probit", {"rows": 30}),
]


def nearby(likelihood, theta):
    """Away from the maximum, where a gradient wrong by a factor would still be about zero."""
    return likelihood.scaling.to_standard(theta) + 0.05 * np.cos(np.arange(len(theta)))


def with_equation(model, j, **changes):
    equations = list(model.equations)
    equations[j] = replace(equations[j], **changes)
    return replace(model, equations=tuple(equations))


@pytest.mark.parametrize(("kinds", "options"), CASES)
def test_loglik_matches_the_plain_formula(kinds, options):
    model, theta = simulate(kinds, **{"rows": 80, **options})
    likelihood, expected = Likelihood(model), plain_logliks(model, theta)
    phi = likelihood.scaling.to_standard(theta)
    assert_allclose(likelihood.unit_logliks(phi), expected, atol=1e-7)
    total = expected.sum() if model.weights is None else model.weights @ expected
    assert [likelihood.evaluate(phi, order).loglik for order in range(3)] == pytest.approx([total] * 3, abs=1e-6)


@pytest.mark.parametrize(("kinds", "options"), [*CASES, ("probit probit probit probit probit", {"rows": 20})])
def test_derivatives_match_differences(kinds, options):
    model, theta = simulate(kinds, **{"rows": 80, **options})
    likelihood = Likelihood(model)
    phi = nearby(likelihood, theta)
    exact = likelihood.evaluate(phi, 2)
    both = differences(lambda point: np.hstack(likelihood.evaluate(point, 1)[:2]), phi)
    assert_allclose(exact.gradient, both[:, 0], rtol=1e-6, atol=1e-6)
    assert_allclose(exact.hessian, both[:, 1:], rtol=1e-6, atol=1e-5)


@pytest.mark.parametrize("kinds", ["linear", "ordered select", "interval ordered linear"])
def test_scores_are_each_rows_derivatives(kinds):
    model, theta = simulate(kinds, 60, **EVERYTHING)
    likelihood = Likelihood(model)
    phi = nearby(likelihood, theta)
    rows, scores = map(np.concatenate, zip(*likelihood.scores(phi), strict=True))
    assert_allclose(scores[np.argsort(rows)], differences(likelihood.unit_logliks, phi).T, atol=1e-7)


def test_index_scores_times_columns_are_the_natural_scores():
    model, theta = simulate("ordered select censored", 60, **EVERYTHING)
    likelihood = Likelihood(model)
    scores = likelihood.index_scores(likelihood.scaling.to_standard(theta)).T
    spread = [scores[j] * column for j, equation in enumerate(model.equations) for column in equation.columns]
    expected = differences(lambda point: likelihood.unit_logliks(likelihood.scaling.to_standard(point)), theta)
    assert_allclose([*spread, *scores[3:]], expected, atol=1e-7)


def test_threads_change_no_bit():
    model, theta = simulate("ordered select linear", 60_000, weights=True)
    one, three = Likelihood(model), Likelihood(model, threads=3)
    phi = one.scaling.to_standard(theta)
    for found, expected in zip(three.evaluate(phi, 2), one.evaluate(phi, 2), strict=True):
        assert_array_equal(found, expected)


def test_weights_are_repeated_rows_and_survive_pickling():
    model, theta = simulate("interval select", 200)
    counts = np.random.default_rng(1).integers(3, size=200)
    original = Likelihood(model)
    before = original.evaluate(original.scaling.to_standard(theta), 0).loglik
    results = []
    for likelihood in (
        pickle.loads(pickle.dumps(original.reweighted(counts))),
        Likelihood(model.take(np.repeat(np.arange(200), counts))),
    ):
        loglik, _, hessian = likelihood.evaluate(likelihood.scaling.to_standard(theta), 2)
        results.append(np.append(likelihood.scaling.inverse.T @ hessian @ likelihood.scaling.inverse, loglik))
    assert_allclose(*results, rtol=1e-9, atol=1e-9)
    assert original.evaluate(original.scaling.to_standard(theta), 0).loglik == before


def test_the_origin_is_least_squares():
    model, _ = simulate("linear", weights=True, offset=True)
    (equation,), root = model.equations, np.sqrt(model.weights)
    b, squares, *_ = np.linalg.lstsq((equation.columns * root).T, (equation.upper - equation.offset) * root)
    found = Likelihood(model).scaling.to_natural(np.array([0, 0, 0, 1.0]))
    assert_allclose(found, [*b, squares[0] / model.weights.sum()])


@pytest.mark.parametrize("kinds", ["linear select", "ordered probit"])
@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_do_not_matter(kinds, scale, shift):
    model, theta = simulate(kinds, cut_sets=True)
    main = model.equations[0]
    moved = with_equation(model, 0, columns=(scale * main.columns[0] + shift, *main.columns[1:]))
    if main.level is None:
        moved = with_equation(moved, 0, lower=main.lower + shift, upper=main.upper + shift)
    phi = Likelihood(model).scaling.to_standard(theta)
    for found, expected in zip(Likelihood(moved).evaluate(phi, 2), Likelihood(model).evaluate(phi, 2), strict=True):
        assert_allclose(found, expected, rtol=1e-6, atol=1e-6)


def test_nearly_collinear_columns_become_orthonormal():
    model, _ = simulate("linear linear linear")
    rng = np.random.default_rng(2)
    year, group = rng.integers(1990, 2000, 300).astype(float), rng.random(300) < 0.5
    columns = (group * (year + 1e6), ~group * (year + 1e6), group, ~group, year**2)
    model = with_equation(model, 0, columns=columns).alone(0)
    model = replace(model, layout=replace(model.layout, shapes=(replace(model.layout.shapes[0], constant=False),)))
    hessian = Likelihood(model).evaluate(np.array([0, 0, 0, 0, 0, 1.0]), 2).hessian
    assert_allclose(hessian[:5, :5] / 300, -np.eye(5), atol=1e-6)


@pytest.mark.parametrize("replacement", ["omitted", "zero", "collinear"])
def test_columns_that_carry_nothing(replacement):
    model, theta = simulate("linear probit", 80)
    x, _, *others = model.equations[0].columns
    column = {"omitted": None, "zero": 0 * x, "collinear": 0.3 * x + 7}[replacement]
    model = with_equation(model, 0, columns=(x, column, *others))
    likelihood = Likelihood(model)
    loglik, gradient, hessian = likelihood.evaluate(likelihood.scaling.to_standard(theta), 2)
    assert loglik == pytest.approx(plain_logliks(model, theta).sum())
    assert gradient[1] == 0 and not hessian[1].any()
    assert likelihood.free[1] == (replacement != "omitted")


def test_values_in_unobserved_rows_are_never_read():
    model, theta = simulate("ordered select", cut_sets=True, offset=True)
    main = model.equations[0]
    seen = main.observed()
    columns = tuple(np.where(seen, column, np.nan) for column in main.columns)
    spoiled = with_equation(
        model, 0, columns=columns, offset=np.where(seen, main.offset, np.inf), cut_set=np.where(seen, main.cut_set, 99)
    )
    assert Likelihood(spoiled).evaluate(theta, 0).loglik == Likelihood(model).evaluate(theta, 0).loglik


@pytest.mark.parametrize("equation", range(3))
def test_an_equation_alone_agrees_with_one_prepared_afresh(equation):
    model, _ = simulate("ordered select censored", **EVERYTHING)
    parts = Likelihood(model).alone(equation), Likelihood(model.alone(equation))
    theta = np.linspace(0.1, 1.2, parts[0].layout.size)
    found, expected = (part.evaluate(part.scaling.to_standard(theta), 0).loglik for part in parts)
    assert found == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize("kinds", ["probit", "ordered", "linear", "probit linear"])
def test_a_main_equation_with_no_columns(kinds):
    model, theta = simulate(kinds, 40)
    model = with_equation(model, 0, columns=(None,) * len(model.equations[0].columns))
    likelihood = Likelihood(model)
    phi = likelihood.scaling.to_standard(theta)
    loglik, gradient, _ = likelihood.evaluate(phi, 2)
    assert loglik == pytest.approx(plain_logliks(model, theta).sum())
    assert_allclose(gradient, differences(likelihood.unit_logliks, phi).sum(axis=1), atol=1e-6)


@pytest.mark.parametrize("kinds", ["interval", "linear select", "ordered probit", "ordered probit probit"])
@pytest.mark.parametrize("extreme", ["coefficients", "correlations", "variances"])
def test_results_are_finite_at_extreme_points(kinds, extreme):
    model, phi = simulate(kinds, 40)
    role, value = {
        "coefficients": (Role.COEFFICIENT, 300.0),
        "correlations": (Role.CORRELATION, 1 - 1e-9),
        "variances": (Role.VARIANCE, 1e-14),
    }[extreme]
    phi[[parameter.role is role for parameter in model.layout.parameters]] = value
    assert all(np.isfinite(part).all() for part in Likelihood(model).evaluate(phi, 2))


def test_integration_points_reach_the_rule():
    model, phi = simulate("probit probit probit probit", 30, rho=0.7)
    rules = (Quadrature(), Quadrature(points=3), Quadrature(trivariate_points=3))
    default, *others = (Likelihood(replace(model, quadrature=rule)).evaluate(phi, 0).loglik for rule in rules)
    assert all(0 < abs(other - default) < 0.5 for other in others)


def test_a_fit_that_is_repeated_reuses_nothing(monkeypatch):
    computed = []
    nodes = plackett._nodes
    monkeypatch.setattr(plackett, "_nodes", lambda *arguments: computed.append(arguments) or nodes(*arguments))
    model, _ = simulate("probit probit", 500)
    maximize(NormalObjective(model))
    first, computed[:] = list(computed), []
    maximize(NormalObjective(model))
    assert first
    assert computed == first
