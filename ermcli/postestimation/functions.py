"""The operators and functions of a user's expression, with their derivatives: exact, or else by differences."""

import operator
from collections.abc import Callable

import numpy as np

from ermcli.arrays import Floats
from ermcli.postestimation.dual import (
    PLAIN,
    Dual,
    Number,
    beneath,
    chain,
    exp,
    log,
    logistic,
    normal,
    normal_density,
    plain,
    power,
    sqrt,
    tier_of,
)

STEP = 1e-4  # relative; differences of differences still keep seven digits
LEAST_SCALE = 0.01


def _raised(base: Number, exponent: Number) -> Number:
    """An exponent that has no derivatives needs no logarithm, so its base may be negative."""
    if isinstance(exponent, Dual):
        return exp(log(base) * exponent)
    if not isinstance(exponent, np.ndarray):
        return power(base, exponent)
    if not isinstance(base, Dual):
        return np.power(base, exponent)
    slope = _raised(base.value, np.where(exponent == 0, 0.0, exponent - 1)) * exponent
    return chain(base.tier, _raised(base.value, exponent), [(base, slope)])


_EXACT: dict[tuple[str, int], Callable[..., Number]] = {
    ("+", 2): operator.add,
    ("-", 2): operator.sub,
    ("*", 2): operator.mul,
    ("/", 2): lambda left, right: left * power(right, -1.0),
    ("^", 2): _raised,
    ("-", 1): operator.neg,
    ("exp", 1): exp,
    ("ln", 1): log,
    ("log", 1): log,
    ("sqrt", 1): sqrt,
    ("normal", 1): normal,
    ("normalden", 1): normal_density,
    ("invlogit", 1): logistic,
    ("logit", 1): lambda p: log(p) - log(1.0 - p),
}
# Their slope is 0 wherever it exists, and a difference taken across a step would be enormous.
_STEPWISE = {
    *("<", "<=", ">", ">=", "==", "!=", "&", "|", "!"),
    *("floor", "ceil", "round", "int", "trunc", "sign", "inrange", "inlist", "missing", "mi"),
}


def with_derivatives(name: str, n_arguments: int, function: Callable[..., Floats]) -> Callable[..., Number]:
    """The operator or function of this name, for numbers that carry derivatives. `function` is its plain form."""
    return _EXACT.get((name, n_arguments)) or _by_differences(function, name in _STEPWISE)


def _by_differences(function: Callable[..., Floats], stepwise: bool) -> Callable[..., Number]:
    """Extend a function of arrays to all numbers, with slopes (f(x + h) − f(x − h)) / 2h."""

    def extended(*arguments: Number) -> Number:
        tier = max(map(tier_of, arguments))
        if tier == PLAIN or stepwise:
            values = np.broadcast_arrays(*map(plain, arguments))
            return np.reshape(function(*values), values[0].shape)[()]
        inner = [beneath(argument, tier) for argument in arguments]

        def slope(place: int) -> Number:
            step = STEP * np.maximum(np.abs(plain(inner[place])), LEAST_SCALE)
            above, below = (
                extended(*inner[:place], inner[place] + move, *inner[place + 1 :]) for move in (step, -step)
            )
            return (above - below) / (2 * step)

        moving = [place for place, argument in enumerate(arguments) if tier_of(argument) == tier]
        return chain(tier, extended(*inner), [(arguments[place], slope(place)) for place in moving])

    return extended
