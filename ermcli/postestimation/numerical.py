"""Derivatives by differences, for the functions in a user's expression that have no rule of their own."""

from collections.abc import Callable

import numpy as np

from ermcli.arrays import Floats
from ermcli.postestimation.dual import PLAIN, Number, beneath, chain, plain, tier_of

STEP = 1e-4  # relative; differences of differences still keep seven digits
LEAST_SCALE = 0.01


def numerically(function: Callable[..., Floats], stepwise: bool = False) -> Callable[..., Number]:
    """Extend a function of arrays to all numbers."""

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
