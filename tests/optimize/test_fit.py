from dataclasses import replace

import numpy as np
import pytest
from inference.simulated import (
    continuous,
    differences,
    draws,
    fitted,
    heckman,
    loglik_at,
    model_of,
    ordered,
    probit,
    standard_errors,
    treated_ordinal,
)
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import log_ndtr

from ermcli.errors import StataError
from ermcli.model.metric import Metric
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.fit import fit_at, refit

HECKMAN_METRIC = Metric((0, 1, 2, 3, 4, 6, 5), ("",) * 5 + ("atanh", "ln deviation"))


def heckman_loglik(model, b):
    """The textbook formula, in atanh ρ and ln σ."""
    outcome, selection = model.equations
    seen = selection.level == 1
    index = np.column_stack(selection.columns) @ b[2:5]
    residual = (outcome.lower[seen] - np.column_stack(outcome.columns)[seen] @ b[:2]) / np.exp(b[6])
    selected = log_ndtr(index[seen] * np.cosh(b[5]) + residual * np.sinh(b[5]))
    return np.sum(selected - residual**2 / 2 - b[6] - np.log(2 * np.pi) / 2) + log_ndtr(-index[~seen]).sum()


def test_estimate_and_covariance_match_the_textbook_likelihood():
    model = heckman()
    fit = fitted(model, metric=HECKMAN_METRIC)

    def gradient(b):
        return differences(lambda point: heckman_loglik(model, point), b, 1e-4)

    assert (fit.converged, fit.rank, fit.findings) == (True, 7, ())
    assert fit.loglik == pytest.approx(heckman_loglik(model, fit.b), abs=1e-7)
    assert_allclose(gradient(fit.b), 0, atol=1e-5)
    assert_allclose(fit.covariance, np.linalg.inv(-differences(gradient, fit.b, 1e-4)), rtol=1e-3, atol=1e-7)


def test_iterations_are_reported_in_the_commands_metric():
    model, seen = heckman(), []
    fit = fitted(model, metric=HECKMAN_METRIC, observe=seen.append, start=np.full(7, 0.3))
    first = seen[0]

    def gradient(b):
        return differences(lambda point: heckman_loglik(model, point), b, 1e-4)

    assert [each.loglik for each in seen] == pytest.approx(fit.history)
    assert_allclose(first.b, 0.3)
    assert_allclose(first.gradient, gradient(first.b), rtol=1e-6)
    assert_allclose(first.hessian, differences(gradient, first.b, 1e-4), rtol=1e-4, atol=1e-3)


@pytest.mark.parametrize(
    "options",
    [
        {"techniques": (("bhhh", 5),)},
        {"techniques": (("bfgs", 5),)},
        {"techniques": (("dfp", 5),)},
        {"techniques": (("bhhh", 2), ("bfgs", 1), ("nr", 2))},
        {"difficult": True},
        {"multistart": 4},
        {"start": np.array([50, -30, 9, -9, 20, -40, 0, 40, -0.99])},
        {"start": np.array([np.nan] * 8 + [-0.9])},
    ],
)
def test_every_route_ends_at_the_same_maximum(options):
    expected, fit = fitted(treated_ordinal()), fitted(treated_ordinal(), **options)
    assert fit.converged
    assert_allclose(fit.b, expected.b, atol=1e-6)
    assert_allclose(fit.covariance, expected.covariance, rtol=1e-3, atol=1e-7)


def test_techniques_take_turns():
    seen = []
    fitted(treated_ordinal(), observe=seen.append, techniques=(("bhhh", 2), ("bfgs", 1)))
    assert [each.technique for each in seen[:4]] == ["bhhh", "bhhh", "bfgs", "bhhh"]


@pytest.mark.parametrize("limit", [0, 1])
def test_iteration_limit_is_kept(limit):
    start = np.array([1, 1, 0.4, 1, 0.3, 4, -0.5])
    fit = fitted(heckman(), iterations=limit, start=start)
    assert (fit.converged, len(fit.history)) == (False, limit + 1)
    assert np.allclose(fit.b, start) == (limit == 0)


@pytest.mark.parametrize(("position", "value", "word"), [(5, -1.0, "variance"), (6, 1.0, "correlations")])
def test_impossible_start_is_error_1400(position, value, word):
    start = np.full(7, np.nan)
    start[position] = value
    with pytest.raises(StataError, match=word) as error:
        fitted(heckman(), start=start)
    assert error.value.code == 1400


@pytest.mark.parametrize(("scale", "shift"), [(1e6, 0), (1e-6, 0), (1, 1e6)])
def test_units_do_not_matter(scale, shift):
    x, z, error, selection_error = draws(500, 0.5, seed=2)
    seen = 0.4 * x + z + selection_error > 0

    def fit(change):
        return fitted(model_of(continuous(change(x + error), change(x), seen=seen), probit(seen, x, change(z))))

    plain, changed = fit(lambda v: v), fit(lambda v: v * scale + shift)
    units = np.array([1, 1, scale, scale**-2, 1])
    same = [0, 2, 3, 5, 6]
    assert changed.findings == ()
    assert_allclose(changed.b[same] * units, plain.b[same], rtol=1e-7)
    assert_allclose(
        standard_errors(changed.covariance)[same] * units, standard_errors(plain.covariance)[same], rtol=1e-6
    )


@pytest.mark.parametrize("size", [1e-8, 1e8])
def test_the_size_of_the_weights_does_not_matter(size):
    plain, weighted = fitted(heckman()), fitted(heckman(weights=np.full(600, size)))
    assert (weighted.converged, weighted.findings) == (True, ())
    assert_allclose(weighted.b, plain.b, atol=1e-7)


@pytest.mark.parametrize("rho", [-0.95, 0.95])
def test_high_correlation_is_recovered(rho):
    fit = fitted(treated_ordinal(2000, rho))
    assert (fit.converged, fit.findings) == (True, ())
    assert fit.b[-1] == pytest.approx(rho, abs=0.03)


def test_outlier_and_rare_level_end_at_a_maximum():
    x, z, error, treatment_error = draws(800, 0.4, seed=3)
    treated = z + treatment_error > 2.8
    error[0] = 40
    rare = np.searchsorted(np.sort(x + error)[[400, 401, -3]], x + error)
    for outcome in continuous(x + treated + error, x, treated), ordered(rare, x, treated):
        fit = fitted(model_of(outcome, probit(treated, z)))
        assert fit.converged
        assert_allclose(differences(lambda b, fit=fit: loglik_at(fit, b), fit.b, 1e-6), 0, atol=1e-3)


def test_a_large_sample_starts_from_a_pilot_and_needs_few_passes():
    model = heckman(40_000)
    fit, slow = fitted(model), fitted(model, start=np.array([0, 0, 0, 0, 0, 1, 0.0]))
    assert len(fit.history) <= 4 < len(slow.history)
    assert_allclose(fit.b, slow.b, atol=1e-8)


@pytest.mark.parametrize(
    ("rows", "values"),
    [
        ([[1, 0, -1, 0, 0, 0, 0]], [0.2]),
        ([[0, 0, 0, 0, 0, 1, 0], [0, 0, 0, 0, 0, 2, 0]], [0.25, 0.5]),
        ([[1, 0, 0, 0, 0, 1, -2], [0, 1, 0, 0, 0, 0, 0]], [0.0, 1.0]),
    ],
)
def test_constrained_fit_is_the_maximum_on_the_constraints(rows, values):
    model, matrix, values = heckman(), np.array(rows, dtype=float), np.array(values)
    fit = fitted(model, Constraints(matrix, values), HECKMAN_METRIC)
    base = np.linalg.lstsq(matrix, values)[0]
    free = np.linalg.svd(matrix)[2][np.linalg.matrix_rank(matrix) :].T

    def loglik(a):
        return heckman_loglik(model, base + free @ a)

    best = optimize.minimize(lambda a: -loglik(a), np.zeros(free.shape[1]), jac="3-point").x
    hessian = differences(lambda a: differences(loglik, a, 1e-4), best, 1e-4)
    assert (fit.rank, fit.findings) == (free.shape[1], ())
    assert_allclose(fit.b, base + free @ best, atol=1e-5)
    assert_allclose(fit.covariance, free @ np.linalg.inv(-hessian) @ free.T, rtol=1e-3, atol=1e-7)


def test_a_fixed_parameter_is_exact_and_has_no_variance():
    fit = fitted(heckman(), Constraints(np.eye(7)[[0, 5, 6]], np.array([0.0, 900.0, -0.3])))
    assert fit.converged
    assert fit.b[[0, 5, 6]].tolist() == [0.0, 900.0, -0.3]
    assert not fit.covariance[[0, 5, 6]].any()


def test_every_parameter_may_be_fixed():
    b = np.array([1, 1, 0.4, 1, 0.3, 0.5, 0.7])
    fit = fitted(heckman(), Constraints(np.eye(7), b), HECKMAN_METRIC)
    assert (fit.converged, fit.rank, fit.findings) == (True, 0, ())
    assert fit.loglik == pytest.approx(heckman_loglik(heckman(), b))


@pytest.mark.parametrize(("positions", "values"), [([0, 0], [1, 2]), ([5], [-1]), ([6], [1.5])])
def test_constraints_that_cannot_hold_are_error_412(positions, values):
    with pytest.raises(StataError, match="inconsistent") as error:
        fitted(heckman(), Constraints(np.eye(7)[positions], np.array(values, dtype=float)))
    assert error.value.code == 412


def test_refit_is_the_fit_of_the_resampled_rows():
    model = heckman()
    rows = np.random.RandomState(5).randint(600, size=600)
    fit = fitted(model)
    again = refit(fit, fit.criterion.reweighted(np.bincount(rows, minlength=600).astype(float)))
    assert_allclose(again.b, fitted(model.take(rows)).b, atol=1e-8)


def test_a_fit_is_rebuilt_from_its_estimate():
    constraints = Constraints(np.eye(7)[:1], np.ones(1))
    fit = fitted(heckman(), constraints, HECKMAN_METRIC)
    rebuilt = fit_at(NormalObjective(heckman()), HECKMAN_METRIC, fit.b, constraints)
    assert_allclose(rebuilt.covariance, fit.covariance, rtol=1e-4, atol=1e-9)


def test_random_effect_is_recovered():
    rng = np.random.RandomState(6)
    panel, x = np.repeat(np.arange(400), 6), rng.randn(2400)
    shape, equation = probit(x + 1.2 * rng.randn(400)[panel] + rng.randn(2400) > 0, x)
    fit = fitted(model_of((replace(shape, random_effect=True), equation), panel=panel))
    assert (fit.converged, fit.findings) == (True, ())
    assert (np.abs(fit.b - [1, 0, 1.44]) < 3 * standard_errors(fit.covariance)).all()
