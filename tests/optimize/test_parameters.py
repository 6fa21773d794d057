import numpy as np
import pytest
from inference.simulated import differences
from numpy.testing import assert_allclose

from ermcli.model.layout import EquationShape, OutcomeKind, ParameterLayout, Regime
from ermcli.objectives.base import parameter_space
from ermcli.optimize.parameters import MovingUnit

LINEAR = EquationShape(OutcomeKind.CONTINUOUS, 2, random_effect=True)
BINARY = EquationShape(OutcomeKind.PROBIT, 1, n_levels=2)
ORDINAL = EquationShape(OutcomeKind.ORDERED, 1, n_levels=4, n_cut_sets=2, random_effect=True)
BY_REGIME = EquationShape(OutcomeKind.CONTINUOUS, 2, variance_by_regime=True, correlations_by_regime=True)
LAYOUTS = [
    ParameterLayout((LINEAR,)),
    ParameterLayout((ORDINAL, BINARY)),
    ParameterLayout((BY_REGIME, BINARY, ORDINAL, LINEAR, BINARY), (Regime(0, 0), Regime(1, 1), Regime(1, 2))),
    ParameterLayout((LINEAR, BINARY, BY_REGIME, BINARY), (Regime(0, 0), Regime(1, 1), Regime(1, 2))),
]


@pytest.fixture(params=LAYOUTS)
def case(request):
    return request.param, parameter_space(request.param), np.random.RandomState(0).randn(request.param.size)


def test_every_point_is_admissible_and_maps_back(case):
    layout, space, u = case
    phi = space.to_standard(u)
    for regime in range(len(layout.regimes)):
        assert np.linalg.eigvalsh(layout.error_covariance(phi, regime)).min() > 0
    for j, shape in enumerate(layout.shapes):
        assert shape.kind is not OutcomeKind.ORDERED or (np.diff(phi[layout.cutpoints(j)]) > 0).all()
    assert_allclose(space.from_standard(phi), u, atol=1e-9)


def test_chain_rule_matches_differences(case):
    _, space, u = case
    gradient = np.random.RandomState(1).randn(len(u))
    assert_allclose(space.jacobian(u), differences(space.to_standard, u), atol=1e-8)
    expected = differences(lambda point: gradient @ space.jacobian(point), u)
    assert_allclose(space.curvature(u, gradient), expected, atol=1e-8)


def test_a_moving_unit_keeps_the_inverse_and_the_chain_rule(case):
    layout, space, u = case
    slopes = 0.3 * np.eye(len(u))[0]
    powers = np.array(
        [{"COEFFICIENT": 1, "CUTPOINT": 1, "VARIANCE": -2}.get(p.role.name, 0) for p in layout.parameters]
    )
    space = space.in_unit(MovingUnit(slopes, powers * (slopes == 0)))
    assert_allclose(space.from_standard(space.to_standard(u)), u, atol=1e-9)
    test_chain_rule_matches_differences((layout, space, u))


def test_correlations_that_form_no_matrix_have_no_coordinates():
    space = parameter_space(ParameterLayout((BINARY,) * 3))
    assert np.isnan(space.from_standard(np.array([0, 0, 0, 0.9, 0.9, -0.9]))).any()
