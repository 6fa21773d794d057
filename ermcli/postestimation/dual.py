"""Numbers that carry their derivatives (forward-mode differentiation), with a value for each row.

A formula written with these operations runs unchanged on plain arrays, on numbers differentiated in the parameters,
and on numbers differentiated in a covariate whose parts are in turn differentiated in the parameters. That nesting
is what gives a marginal effect its standard error.
"""

from collections.abc import Callable, Hashable, Iterable
from typing import Any, TypeAlias

import numpy as np

from ermcli.arrays import Floats

PLAIN, IN_PARAMETERS, IN_COVARIATES = range(3)  # the tiers, from the inside out


class Dual:
    """A value and its partial derivatives in some inputs. Both are numbers of lower tiers."""

    __slots__ = ("partials", "tier", "value")
    __array_ufunc__ = None  # so that array * dual comes here

    def __init__(self, tier: int, value: "Number", partials: dict[Any, "Number"]) -> None:
        self.tier = tier
        self.value = value
        self.partials = partials

    @classmethod
    def input(cls, tier: int, value: "Number", key: Hashable) -> "Dual":
        return cls(tier, value, {key: 1.0})

    def __add__(self, other: "Number") -> "Number":
        tier = max(self.tier, tier_of(other))
        return chain(tier, beneath(self, tier) + beneath(other, tier), [(self, 1.0), (other, 1.0)])

    def __sub__(self, other: "Number") -> "Number":
        tier = max(self.tier, tier_of(other))
        return chain(tier, beneath(self, tier) - beneath(other, tier), [(self, 1.0), (other, -1.0)])

    def __rsub__(self, other: "Number") -> "Number":
        return chain(self.tier, other - self.value, [(self, -1.0)])

    def __mul__(self, other: "Number") -> "Number":
        tier = max(self.tier, tier_of(other))
        left, right = beneath(self, tier), beneath(other, tier)
        return chain(tier, left * right, [(self, right), (other, left)])

    def __truediv__(self, other: "Number") -> "Number":
        return self * power(other, -1.0)

    def __rtruediv__(self, other: "Number") -> "Number":
        return power(self, -1.0) * other

    def __neg__(self) -> "Number":
        return self * -1.0

    __radd__ = __add__
    __rmul__ = __mul__


Number: TypeAlias = Dual | Floats | float


def tier_of(number: Number | None) -> int:
    return number.tier if isinstance(number, Dual) else PLAIN


def beneath(number: Number, tier: int) -> Number:
    """The number without its derivatives of this tier."""
    return number.value if isinstance(number, Dual) and number.tier == tier else number


def partials_of(number: Number, tier: int) -> dict[Any, Number]:
    return number.partials if isinstance(number, Dual) and number.tier == tier else {}


def plain(number: Number) -> Floats:
    while isinstance(number, Dual):
        number = number.value
    return np.asarray(number, dtype=np.float64)


def chain(tier: int, value: Number, slopes: Iterable[tuple[Number, Number]]) -> Dual:
    """A function's value, differentiated by the chain rule from its slope in each argument."""
    partials: dict[Any, Number] = {}
    for argument, slope in slopes:
        for key, inner in partials_of(argument, tier).items():
            term = times(slope, inner)
            partials[key] = partials[key] + term if key in partials else term
    return Dual(tier, value, partials)


def times(left: Number, right: Number) -> Number:
    """A product that spares the pass over the rows when a factor is exactly 1, as most are."""
    if isinstance(left, float) and left == 1.0:
        return right
    return left if isinstance(right, float) and right == 1.0 else left * right


def differentiable(
    function: Callable[[Any], Any], slope: Callable[[Number, Number], Number]
) -> Callable[[Number], Number]:
    """Extend a function of arrays to all numbers. `slope` takes the argument and the function's value there."""

    def extended(number: Number) -> Number:
        if not isinstance(number, Dual):
            return function(number)
        value = extended(number.value)
        return chain(number.tier, value, [(number, slope(number.value, value))])

    return extended


def power(base: Number, exponent: float) -> Number:
    if not isinstance(base, Dual):
        return np.asarray(base, dtype=np.float64)[()] ** exponent
    if exponent == 0:
        return 1.0
    return chain(base.tier, power(base.value, exponent), [(base, exponent * power(base.value, exponent - 1))])


def sqrt(number: Number) -> Number:
    return power(number, 0.5)


def add(numbers: Iterable[Number]) -> Number:
    first, *others = [*numbers] or [0.0]
    return sum(others, start=first)


exp = differentiable(np.exp, lambda _, value: value)
log = differentiable(np.log, lambda argument, _: power(argument, -1.0))
logistic = differentiable(lambda z: np.exp(-np.logaddexp(0.0, -z)), lambda _, p: p * (1.0 - p))


def normal_density(z: Number) -> Number:
    return exp(power(z, 2) * -0.5) * (2 * np.pi) ** -0.5


def normal(z: Number) -> Number:
    from scipy.special import ndtr  # SciPy loads slowly, and few predictions need it

    return differentiable(ndtr, lambda argument, _: normal_density(argument))(z)
