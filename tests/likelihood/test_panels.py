import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import simulated
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse, special, stats
from simulated import differences, error_ranges, plain_logliks, simulate

from ermcli.errors import StataError
from ermcli.likelihood.likelihood import Likelihood
from ermcli.likelihood.panels import engine
from ermcli.likelihood.panels.rules import hermite_rule
from ermcli.model.layout import ParameterLayout, Role
from ermcli.model.model import Quadrature
from ermcli.model.sparse import SparseColumns
from ermcli.objectives.normal import NormalObjective
from ermcli.objectives.sparse import SparsePanelLikelihood, plain_likelihood
from ermcli.optimize.fit import maximize

SIZES = [1, 4, 2, 3, 1, 5]
OUTCOMES = ["linear", "interval", "probit", "ordered"]
CASES = [
    *((outcome, {}) for outcome in OUTCOMES),
    *((f"{outcome} {other}", {}) for outcome in OUTCOMES for other in ("select", "probit", "linear")),
    ("linear", {"regimes": True}),
    ("linear linear linear", {"regimes": True, "nore": [1]}),
    ("linear select linear", {"weights": True}),
    ("probit linear linear", {"nore": [2], "offset": True}),
    ("linear probit linear", {"nore": [1]}),
    ("linear probit", {"regimes": True}),
    ("ordered censored", {"regimes": True, "cut_sets": True, "nore": [0]}),
]


def prepared(kinds, periods=SIZES, points=7, adaptive=True, **options):
    rule = Quadrature(effect_points=points, adaptive=adaptive)
    model, theta = simulate(kinds, periods=periods, quadrature=rule, **options)
    likelihood = Likelihood(model)
    phi = likelihood.scaling.to_standard(theta)
    likelihood.adapt(phi)
    return likelihood, phi, theta


def brute_force(model, theta, points):
    """Each panel's log likelihood by a plain Gauss-Hermite rule over every effect."""
    effects = list(model.layout.with_effects)
    line, weights = special.roots_hermitenorm(points)
    grid = np.indices((points,) * len(effects)).reshape(len(effects), -1)
    shifts = np.zeros((grid.shape[1], len(model.equations)))
    shifts[:, effects] = (np.linalg.cholesky(model.layout.effect_covariance(theta)[effects][:, effects]) @ line[grid]).T
    rows = plain_logliks(model, theta, shifts)
    panels = [rows[model.panel == panel].sum(axis=0) for panel in range(model.panel.max() + 1)]
    return special.logsumexp(panels, b=(weights / weights.sum())[grid].prod(axis=0), axis=1)


@pytest.mark.parametrize(("kinds", "options"), CASES)
def test_loglik_matches_brute_force(kinds, options):
    likelihood, phi, theta = prepared(kinds, points=15, **options)
    expected = brute_force(likelihood.model, theta, 40)
    assert_allclose(likelihood.unit_logliks(phi), expected, atol=2e-6)
    weights = np.ones(len(SIZES)) if likelihood.unit_weights is None else likelihood.unit_weights
    assert [likelihood.evaluate(phi, order).loglik for order in range(3)] == pytest.approx([weights @ expected] * 3)


@pytest.mark.parametrize(("kinds", "options"), [*CASES, *((f"{kind} select probit linear", {}) for kind in OUTCOMES)])
def test_derivatives_match_differences(kinds, options):
    likelihood, phi, _ = prepared(kinds, SIZES * 3, points=3, **options)
    phi += 0.03 * np.cos(np.arange(len(phi)))
    exact = likelihood.evaluate(phi, 2)
    both = differences(lambda point: np.hstack(likelihood.evaluate(point, 1)[:2]), phi)
    assert_allclose(exact.gradient, both[:, 0], rtol=1e-6, atol=1e-6)
    assert_allclose(exact.hessian, both[:, 1:], rtol=1e-6, atol=1e-5)


def with_sparse_columns(model):
    """The same model, with the first column of each equation in a sparse matrix."""

    def held(equation):
        matrix = sparse.csr_array(np.nan_to_num(equation.columns[0])[:, None].astype(float))
        return replace(equation, columns=SparseColumns((None, *equation.columns[1:]), np.array([0]), matrix))

    return replace(model, equations=tuple(map(held, model.equations)))


@pytest.mark.parametrize(("kinds", "options"), [*CASES, ("ordered select probit linear", {})])
def test_sparse_columns_give_the_same_derivatives(kinds, options):
    dense, _, theta = prepared(kinds, SIZES * 5, points=3, adaptive=False, **options)
    held = plain_likelihood(with_sparse_columns(dense.model))
    assert isinstance(held, SparsePanelLikelihood)

    def in_theta(likelihood):
        phi, inverse = likelihood.scaling.to_standard(theta), likelihood.scaling.inverse
        loglik, gradient, hessian = likelihood.evaluate(phi, 2)
        scores = np.vstack([block for _, block in likelihood.scores(phi)]) @ inverse
        only_gradient = likelihood.evaluate(phi, 1).gradient @ inverse
        return loglik, gradient @ inverse, only_gradient, inverse.T @ hessian @ inverse, scores

    for found, expected in zip(in_theta(held), in_theta(dense), strict=True):
        assert_allclose(found, expected, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("held", [lambda model: model, with_sparse_columns], ids=["dense", "sparse"])
@pytest.mark.parametrize("kinds", ["linear linear", "ordered", "linear select linear", "probit probit"])
def test_cutting_the_panels_into_chunks_and_batches_changes_nothing(monkeypatch, kinds, held):
    """One panel is too long for a chunk, so its rectangles are computed in pieces, and twice."""
    model, theta = simulate(kinds, periods=[*SIZES * 6, 150, *SIZES * 6], weights=True)

    def results():
        likelihood = plain_likelihood(held(model))
        phi = likelihood.scaling.to_standard(theta)
        scores = np.vstack([block for _, block in likelihood.scores(phi)])
        found = [*likelihood.evaluate(phi, 2), scores, likelihood.unit_logliks(phi), likelihood.effect_posterior(phi)]
        return found, likelihood._narrow.likelihood if held is with_sparse_columns else likelihood

    whole, _ = results()
    monkeypatch.setattr(engine, "block_length", lambda least, total: total // 30)
    cut, likelihood = results()
    batches = likelihood._engine.batches
    assert len(batches) > 1
    assert len(batches[-1].chunks) > 1
    assert kinds == "linear linear" or not all(chunk.small for batch in batches for chunk in batch.chunks)
    for found, expected in zip(cut, whole, strict=True):
        assert_allclose(found, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("kinds", ["linear linear", "ordered", "interval select linear"])
def test_scores_of_panels_and_of_their_rows(kinds):
    likelihood, phi, _ = prepared(kinds, SIZES * 3, points=4)
    expected = differences(likelihood.unit_logliks, phi).T
    panels, scores = map(np.concatenate, zip(*likelihood.scores(phi), strict=True))
    assert_allclose(scores, expected[panels], atol=1e-7)
    summed = np.zeros(expected.shape)
    np.add.at(summed, likelihood.model.panel, likelihood.index_scores(phi))
    assert_allclose(summed, expected @ likelihood.scaling.inverse, atol=1e-6)


@pytest.mark.parametrize("outcome", OUTCOMES)
def test_shuffling_rows_and_panels_changes_nothing(outcome):
    likelihood, phi, _ = prepared(f"{outcome} select probit linear", SIZES * 3, points=3)
    model, rng = likelihood.model, np.random.default_rng(1)
    shuffled = replace(model, panel=rng.permutation(18)[model.panel]).take(rng.permutation(model.n_rows))
    for found, expected in zip(Likelihood(shuffled).evaluate(phi, 2), likelihood.evaluate(phi, 2), strict=True):
        assert_allclose(found, expected, rtol=1e-8, atol=1e-8)


def test_a_linear_model_needs_no_quadrature():
    likelihood, phi, theta = prepared("linear linear", [3, 200], points=1)
    model = likelihood.model
    residuals, expected = error_ranges(model, theta)[0], []
    for panel, size in enumerate([3, 200]):
        covariance = np.kron(np.eye(size), model.layout.error_covariance(theta))
        covariance += np.kron(np.ones((size, size)), model.layout.effect_covariance(theta))
        expected.append(stats.multivariate_normal(cov=covariance).logpdf(residuals[model.panel == panel].ravel()))
    assert_allclose(likelihood.unit_logliks(phi), expected, rtol=1e-12)


def test_continuous_covariates_add_no_dimension_and_too_many_nodes_are_refused():
    prepared("probit linear linear linear", points=100)
    with pytest.raises(StataError, match="each of 3 dimensions"):
        prepared("linear select probit linear", points=100)


def test_the_plain_rule_is_gauss_hermite_on_the_prior():
    likelihood, phi, theta = prepared("ordered probit", points=5, adaptive=False)
    assert_allclose(likelihood.unit_logliks(phi), brute_force(likelihood.model, theta, 5), atol=1e-9)


def test_long_panels_are_found_from_any_earlier_nodes():
    likelihood, phi, theta = prepared("probit", [3000, 1, 1500])
    model, effects = likelihood.model, np.linspace(-4, 4, 1601)
    rows = plain_logliks(model, theta, effects[:, None])
    prior = stats.norm(scale=np.sqrt(theta[-1])).logpdf(effects) + np.log(effects[1] - effects[0])
    expected = [special.logsumexp(rows[model.panel == panel].sum(axis=0) + prior) for panel in range(3)]
    likelihood.adapt(phi + np.array([1, -1, 3, 20]))
    likelihood.adapt(phi)
    assert_allclose(likelihood.unit_logliks(phi), expected, atol=1e-5)


def test_memory_does_not_grow_with_rows_times_nodes():
    likelihood, phi, _ = prepared("linear select", [30_000, 5], points=15)
    tracemalloc.start()
    _, gradient, hessian = likelihood.evaluate(phi, 2)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000 * 15**2  # one such array, of the five that the derivatives would need
    move = 1e-6 * np.cos(np.arange(len(phi)))
    ahead, behind = likelihood.evaluate(phi + move, 1), likelihood.evaluate(phi - move, 1)
    assert (ahead.loglik - behind.loglik) / 2 == pytest.approx(gradient @ move, rel=1e-4)
    assert_allclose((ahead.gradient - behind.gradient) / 2, hessian @ move, rtol=1e-4, atol=1e-7)


@pytest.mark.parametrize("kinds", ["linear", "probit", "linear select linear", "ordered probit"])
def test_vanishing_effects_leave_the_pooled_model(kinds):
    likelihood, phi, _ = prepared(kinds, SIZES * 3)
    phi[[parameter.role is Role.EFFECT_VARIANCE for parameter in likelihood.layout.parameters]] = 1e-12
    likelihood.adapt(phi)
    shapes = tuple(replace(shape, random_effect=False) for shape in likelihood.layout.shapes)
    pooled = Likelihood(replace(likelihood.model, layout=ParameterLayout(shapes), panel=None))
    size = pooled.layout.size
    found, expected = likelihood.evaluate(phi, 2), pooled.evaluate(phi[:size], 2)
    assert found.loglik == pytest.approx(expected.loglik, abs=1e-8)
    assert_allclose(found.hessian[:size, :size], expected.hessian, atol=1e-6)


@pytest.mark.parametrize("kinds", ["linear linear", "probit linear", "ordered select"])
@pytest.mark.parametrize("sign", [-1, 1])
def test_the_gradient_is_continuous_as_effects_become_perfectly_correlated(kinds, sign):
    likelihood, phi, _ = prepared(kinds, SIZES * 3, points=15)
    gradients = []
    for distance in (1e-5, 1e-9):
        phi[-1] = sign * (1 - distance)
        likelihood.adapt(phi)
        gradients.append(likelihood.evaluate(phi, 2).gradient)
    assert_allclose(*gradients, rtol=1e-2, atol=1e-2)


def test_threads_change_no_bit(monkeypatch):
    monkeypatch.setattr(engine, "_LEAST_SHARED", 0)
    model, theta = simulate("linear select", 4000, periods=4)
    one, three = Likelihood(model), Likelihood(model, threads=3)
    assert three._engine.threads == 3 and len(three._engine.batches) > 1
    phi = one.scaling.to_standard(theta)
    for found, expected in zip(three.evaluate(phi, 2), one.evaluate(phi, 2), strict=True):
        assert_array_equal(found, expected)


def test_few_points_still_give_the_slope_in_a_large_variance():
    """Most such panels never change their outcome, and their posteriors end in a cliff."""
    model, theta = simulate("probit", 3000, periods=10)
    rng, (equation,) = np.random.default_rng(3), model.equations
    latent = theta[:3] @ equation.columns + 4 * rng.standard_normal(300)[model.panel] + rng.standard_normal(3000)
    model, theta[-1] = replace(model, equations=(replace(equation, level=(latent > 0) * 1),)), 16.0
    steps = []
    for points in (7, 100):
        likelihood = Likelihood(replace(model, quadrature=Quadrature(effect_points=points)))
        steps.append(likelihood.evaluate(likelihood.scaling.to_standard(theta), 2))
    standard_error = np.sqrt(np.linalg.inv(-steps[1].hessian)[-1, -1])
    assert abs(steps[0].gradient[-1] - steps[1].gradient[-1]) * standard_error < 0.75


@pytest.mark.parametrize(("dimensions", "negligible", "most_nodes"), [(3, 4e-4, 180), (4, 1e-3, 1100), (3, 0.05, 180)])
def test_a_pruned_rule_keeps_the_normal_moments(dimensions, negligible, most_nodes):
    rule = hermite_rule(7, dimensions, negligible)
    abscissas, log_weights = rule.abscissas, rule.log_weights
    weights, (x, y, z) = np.exp(log_weights - 0.5 * (abscissas**2).sum(axis=0)), abscissas[-3:]
    moments = [weights @ values for values in (x**0, x * y**2, y**2, z**8, x**4 * z**4, (x * y * z**2) ** 2)]
    assert len(weights) <= most_nodes
    assert_allclose(moments, [1, 0, 1, 105, 9, 3], atol=1e-8)


def test_coarse_starts_and_dropped_nodes_leave_the_maximum_of_the_full_rule(monkeypatch):
    model, _ = simulate("probit select probit", 1000, periods=5)
    fit = maximize(NormalObjective(model))
    monkeypatch.setattr(engine, "MANY_DIMENSIONS", 99)
    monkeypatch.setattr(engine, "_SETTLED_IF_FINE", 1e-5)
    monkeypatch.setattr(engine, "_SETTLED", 1e-5)
    full = Likelihood(model).evaluate(fit.phi, 1)
    assert fit.converged
    assert len(fit.history) <= 3
    assert np.linalg.norm(full.gradient @ fit.standard_root) < 0.005
    assert fit.loglik == pytest.approx(full.loglik, abs=0.005)


def test_negative_weights_subtract():
    likelihood, phi, _ = prepared("probit linear", SIZES * 3)
    weights = np.where(likelihood.model.panel % 3, 1.0, -2.0)
    positive, negative = (likelihood.reweighted(np.maximum(sign * weights, 0)).evaluate(phi) for sign in (1, -1))
    assert_allclose(
        likelihood.reweighted(weights).evaluate(phi).hessian, positive.hessian - negative.hessian, atol=1e-9
    )


@pytest.mark.parametrize("variance", [0.75, 1.45, 4.0])
def test_dropped_nodes_do_not_show_when_rare_outcomes_skew_the_posteriors(monkeypatch, variance):
    true_value = simulated._true_value

    def with_rare_outcomes(parameter, rho):
        if parameter.role is Role.COEFFICIENT and parameter.equation and parameter.item == 2:
            return -2.2  # the constant
        return variance if parameter.role is Role.EFFECT_VARIANCE else true_value(parameter, rho)

    monkeypatch.setattr(simulated, "_true_value", with_rare_outcomes)
    model, theta = simulate("probit probit probit", 1000, seed=1, periods=5)
    model = replace(model, weights=np.full(1000, 12.0))  # the standard errors of 2,400 panels
    likelihood = Likelihood(model)
    phi = likelihood.scaling.to_standard(theta)
    pruned = likelihood.evaluate(phi, 1)
    monkeypatch.setattr(engine, "MANY_DIMENSIONS", 99)
    full = Likelihood(model).evaluate(phi, 2)
    covariance = np.linalg.inv(-full.hessian)
    assert np.abs(covariance @ (pruned.gradient - full.gradient) / np.sqrt(covariance.diagonal())).max() < 0.005
