from dataclasses import replace

import numpy as np
import pytest
from inference.simulated import continuous, draws, fitted, heckman, model_of, ordered, probit, standard_errors
from numpy.testing import assert_allclose

from ermcli.model.model import Quadrature
from ermcli.optimize.diagnosis import Defect, Finding


def with_effect(part):
    return replace(part[0], random_effect=True), part[1]


@pytest.mark.parametrize("sign", [-1, 1])
def test_correlation_on_its_boundary_ends_promptly(sign):
    fit = fitted(heckman(200, rho=sign))
    assert (fit.converged, fit.findings) == (True, (Finding(Defect.BOUNDARY, (6,)),))
    assert fit.b[6] == pytest.approx(sign, abs=1e-6)
    assert (standard_errors(fit.covariance) > 0).tolist() == [True] * 6 + [False]
    assert len(fit.history) < 50


def test_empty_cell_of_two_probits_is_a_boundary():
    x, _, error, _ = draws(400, 0, seed=1)
    fit = fitted(model_of(probit(error > 0.5, x > 0), probit(error > -0.5, x > 0)))
    assert (fit.converged, fit.findings) == (True, (Finding(Defect.BOUNDARY, (4,)),))


@pytest.mark.parametrize("outcome", [continuous, lambda y, x: probit(y > 0, x)])
def test_vanishing_random_effect_gives_the_pooled_fit(outcome):
    x, _, error, _ = draws(600, 0, seed=2)
    error = (error.reshape(-1, 4) - 0.5 * error.reshape(-1, 4).mean(axis=1, keepdims=True)).ravel()
    pooled = fitted(model_of(outcome(x + error, x)))
    fit = fitted(model_of(with_effect(outcome(x + error, x)), panel=np.arange(600) // 4))
    assert (fit.converged, fit.findings) == (True, (Finding(Defect.BOUNDARY, (len(pooled.b),)),))
    assert_allclose(fit.b, [*pooled.b, 0], atol=1e-6)
    assert_allclose(standard_errors(fit.covariance), [*standard_errors(pooled.covariance), 0], rtol=1e-4)
    assert len(fit.history) < 12


def test_a_random_effect_started_at_zero_comes_back():
    rng = np.random.RandomState(8)
    panel, x = np.arange(600) // 4, rng.randn(600)
    model = model_of(with_effect(probit(x + 0.5 * rng.randn(150)[panel] + rng.randn(600) > 0, x)), panel=panel)
    fit = fitted(model, start=np.array([1, 0, 0.0]))
    assert fit.findings == ()
    assert_allclose(fit.b, fitted(model).b, atol=1e-4)


def test_large_random_effect_needs_more_points():
    rng = np.random.RandomState(0)
    panel, x = np.arange(2000) // 4, rng.randn(2000)
    model = model_of(with_effect(probit(x + 3 * rng.randn(500)[panel] + rng.randn(2000) > 4, x)), panel=panel)
    assert Defect.COARSE_QUADRATURE in [finding.defect for finding in fitted(model).findings]
    assert fitted(replace(model, quadrature=Quadrature(effect_points=60))).findings == ()


@pytest.mark.parametrize("start", [None, np.array([0, 2, 0, 0, 0, 3, 1, 0.5])])
def test_linear_model_with_no_instrument_names_what_is_unidentified(start):
    x, _, error, first_error = draws(500, 0.5, seed=3)
    w = x + first_error
    fit = fitted(model_of(continuous(x + w + error, x, w), continuous(w, x)), start=start)
    ((defect, parameters),) = fit.findings
    assert (fit.converged, fit.rank, defect) == (True, 7, Defect.UNIDENTIFIED)
    assert {0, 1, 5, 7} <= set(parameters) and not {3, 4, 6} & set(parameters)
    assert standard_errors(fit.covariance)[[1, 3]] == pytest.approx([0, 500**-0.5], rel=0.1)


@pytest.mark.parametrize("rows", [300, 30_000])
def test_perfect_predictor_is_named(rows):
    x, z, error, _ = draws(rows, 0, seed=4)
    sure = z > 1.5
    fit = fitted(model_of(probit((x + error > 0) | sure, x, sure)))
    assert (fit.converged, fit.findings) == (True, (Finding(Defect.PERFECT_PREDICTION, (1,)),))
    assert fit.b[0] == pytest.approx(fitted(model_of(probit((x + error > 0)[~sure], x[~sure]))).b[0], abs=1e-5)


def test_perfect_predictor_in_an_auxiliary_equation_is_named():
    x, z, error, treatment_error = draws(500, 0.3, seed=5)
    never = np.arange(500) < 12
    treated = (z + treatment_error > 0) & ~never
    y = np.searchsorted([0, 1], x + treated + error)
    fit = fitted(model_of(ordered(y, x, treated), probit(treated, z, never)))
    assert fit.findings == (Finding(Defect.PERFECT_PREDICTION, (3,)),)


def test_complete_separation_is_perfect_prediction():
    x, z, _, _ = draws(200, 0, seed=6)
    ((defect, parameters),) = fitted(model_of(probit(x > 0.3, x, z))).findings
    assert defect is Defect.PERFECT_PREDICTION and 0 in parameters


def test_almost_irrelevant_instrument_leaves_the_hessian_nearly_singular():
    x, z, error, first_error = draws(500, 0.5, seed=7)
    w = x + first_error
    others = np.column_stack([x, w, x + w + error, np.ones(500)])
    z = z - others @ np.linalg.lstsq(others, z)[0] + 0.002 * w
    fit = fitted(model_of(continuous(x + w + error, x, w), continuous(w, x, z)))
    assert [finding.defect for finding in fit.findings] == [Defect.NEAR_SINGULAR]


def test_unfinished_fit_says_so():
    assert fitted(heckman(), iterations=1).findings[0].defect is Defect.NOT_CONVERGED
