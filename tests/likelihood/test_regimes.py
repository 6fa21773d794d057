"""No equation is special: the one whose variance and correlations differ by regime may stand anywhere."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose
from simulated import simulate

from ermcli.likelihood.likelihood import Likelihood
from ermcli.model.layout import Role
from ermcli.model.model import Quadrature


def reordered(model, order):
    """The model with its equations in this order, and the new position of each parameter."""
    layout = replace(model.layout, shapes=tuple(model.layout.shapes[j] for j in order))
    positions = []
    for parameter in model.layout.parameters:
        equation, item = order.index(parameter.equation), parameter.item
        if parameter.role in (Role.CORRELATION, Role.EFFECT_CORRELATION):
            equation, item = sorted((equation, order.index(item)))
        positions.append(layout.position[parameter._replace(equation=equation, item=item)])
    return replace(model, layout=layout, equations=tuple(model.equations[j] for j in order)), positions


def natural_derivatives(model, theta):
    likelihood = Likelihood(model)
    found = likelihood.evaluate(likelihood.scaling.to_standard(theta), 1)
    return found.loglik, found.gradient @ likelihood.scaling.inverse


@pytest.mark.parametrize("order", [[1, 0, 2], [2, 1, 0]])
@pytest.mark.parametrize(("kinds", "periods"), [("interval select linear", None), ("linear probit linear", 3)])
def test_the_order_of_the_equations_changes_nothing(kinds, periods, order):
    model, theta = simulate(kinds, rows=30, periods=periods, regimes=True, quadrature=Quadrature(effect_points=11))
    other, positions = reordered(model, order)
    assert sorted(positions) == list(range(other.layout.size))
    moved = np.empty(len(theta))
    moved[positions] = theta

    loglik, gradient = natural_derivatives(model, theta)
    other_loglik, other_gradient = natural_derivatives(other, moved)
    assert other_loglik == pytest.approx(loglik, abs=1e-6)
    assert_allclose(other_gradient[positions], gradient, atol=1e-4)
