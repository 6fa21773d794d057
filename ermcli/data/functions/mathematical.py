"""Mathematical and trigonometric functions."""

from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import columnwise, declare, numeric, only_if
from ermcli.missing import MISSING

_OF_ONE_NUMBER: dict[str, Callable[[Floats], Floats]] = {
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "expm1": np.expm1,
    "ln log": np.log,
    "log10": np.log10,
    "ln1p log1p": np.log1p,
    "ln1m log1m": lambda x: np.log1p(-x),
    "logit": lambda p: np.log(p / (1 - p)),
    "invlogit": lambda x: 1 / (1 + np.exp(-x)),
    "cloglog": lambda p: np.log(-np.log1p(-p)),
    "invcloglog": lambda x: -np.expm1(-np.exp(x)),
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "asin": np.arcsin,
    "acos": np.arccos,
    "atan": np.arctan,
    "sinh": np.sinh,
    "cosh": np.cosh,
    "tanh": np.tanh,
    "asinh": np.arcsinh,
    "acosh": np.arccosh,
    "atanh": np.arctanh,
}
for _names, _formula in _OF_ONE_NUMBER.items():
    numeric(_names)(_formula)
numeric("atan2", "nn")(np.arctan2)


def _whole(rounding: Callable[[Floats], Floats], x: Floats) -> Floats:
    # The missing codes are whole numbers, so they come through unchanged. Adding 0 turns −0 into 0.
    return rounding(x) + 0.0


declare("int trunc", "n", partial(_whole, np.trunc))
declare("floor", "n", partial(_whole, np.floor))
declare("ceil", "n", partial(_whole, np.ceil))


@columnwise("round", "n|n")
def _round(x: Floats, unit: Any = 1.0) -> Floats:
    rounded = np.minimum(unit * np.floor(np.divide(x, unit) + 0.5), MISSING)
    return np.where((x >= MISSING) | (unit == 0), x, only_if(unit < MISSING, rounded))


@numeric("mod", "nn")
def _mod(x: Floats, modulus: Floats) -> Floats:
    return only_if(modulus > 0, np.mod(x, modulus))


@columnwise("min", "nn*")
def _min(*values: Floats) -> Floats:
    return np.minimum(reduce(np.minimum, values), MISSING)


@columnwise("max", "nn*")
def _max(*values: Floats) -> Floats:
    return reduce(np.fmax, (only_if(x < MISSING, x) for x in values))


@columnwise("reldif", "nn")
def relative_difference(x: Floats, y: Floats) -> Floats:
    return np.where(x == y, 0.0, only_if((x < MISSING) & (y < MISSING), np.abs(x - y) / (np.abs(y) + 1)))
