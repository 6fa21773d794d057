"""The moments of a flexible error (Jones and Pewsey, 2009, Biometrika 96, 761-780).

With v standard normal,

    S = sinh((asinh v + skew) / tail),        e = σ (S − E S) / sd(S).

A skew of 0 and a tail of 1 give the normal distribution, and a tail below 1 is heavier. Expectations are sums over
t = asinh v, whose density falls off so fast that the trapezoid rule is exact to rounding.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.caching import within_fit

_STEP = 1 / 16
_NODES = np.arange(-56, 57) * _STEP  # of t; the last is v = 16.5
_WEIGHTS = _STEP * np.cosh(_NODES) * np.exp(-0.5 * np.sinh(_NODES) ** 2) / np.sqrt(2 * np.pi)


class ShapeFunction(NamedTuple):
    """A function of (skew, tail), with its derivatives in them."""

    value: float
    gradient: Floats  # (2,)
    hessian: Floats  # (2, 2)


def peak_density(skew: float, tail: float) -> float:
    """The highest density of the error when σ is 1, to within the spacing of the nodes."""
    slopes = np.cosh((_NODES + skew) / tail) / tail  # dS/dt
    return float((_WEIGHTS / _STEP / slopes).max() * np.exp(mean_and_log_deviation(skew, tail)[1].value))


@within_fit(8)  # every pattern of a pass asks for the same
def mean_and_log_deviation(skew: float, tail: float) -> tuple[ShapeFunction, ShapeFunction]:
    """E S and ln sd(S)."""
    # S = sinh a at each node, with its derivatives. The nodes are the last axis.
    a = (_NODES + skew) / tail
    ones = np.ones_like(a)
    by_one, by_two = np.array([ones, -a]) / tail, np.array([[0 * a, -ones], [-ones, 2 * a]]) / tail**2
    values = np.sinh(a)
    slopes = np.cosh(a) * by_one
    curvatures = values * by_one[:, None] * by_one + np.cosh(a) * by_two
    mean = ShapeFunction(float(values @ _WEIGHTS), slopes @ _WEIGHTS, curvatures @ _WEIGHTS)

    # Half the log of the variance, E (S − E S)².
    values, slopes = values - mean.value, slopes - mean.gradient[:, None]
    variance = values**2 @ _WEIGHTS
    gradient = (values * slopes) @ _WEIGHTS / variance
    hessian = (slopes[:, None] * slopes + values * curvatures) @ _WEIGHTS / variance - 2 * np.outer(gradient, gradient)
    return mean, ShapeFunction(float(np.log(variance) / 2), gradient, hessian)
