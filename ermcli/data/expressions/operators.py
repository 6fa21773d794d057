"""The operators, on numbers and strings, as scalars or columns."""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ermcli.arrays import Array
from ermcli.data.functions.strings import checked_length, repeated_text
from ermcli.errors import StataError
from ermcli.missing import MISSING

ARITHMETIC: dict[str, Callable[[Any, Any], Any]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
}
COMPARISONS: dict[str, Callable[[Any, Any], Any]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_LOGICAL = {"&": operator.and_, "|": operator.or_}


def is_text(value: Any) -> bool:
    return isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype == object)


def unary(symbol: str, x: Any) -> Any:
    if is_text(x) or symbol == "'":
        raise StataError(109, f"type mismatch: {symbol} cannot be applied to a {_kind(x)}")
    if symbol == "!":
        return (x == 0) * 1.0
    if symbol == "+":
        return x
    if isinstance(x, np.ndarray):
        return np.where(x < MISSING, 0.0 - x, MISSING)
    return 0.0 - x if x < MISSING else MISSING


def binary(symbol: str, left: Any, right: Any) -> Any:
    if type(left) is float and type(right) is float and symbol in ARITHMETIC:
        return scalar_arithmetic(symbol, left, right)
    if is_text(left) or is_text(right):
        return _on_text(symbol, left, right)
    if symbol in COMPARISONS:
        return COMPARISONS[symbol](left, right) * 1.0
    if symbol in _LOGICAL:
        return _LOGICAL[symbol](left != 0, right != 0) * 1.0
    if symbol not in ARITHMETIC:
        raise _mismatch(symbol, left, right)
    if not isinstance(left, np.ndarray) and not isinstance(right, np.ndarray):
        return scalar_arithmetic(symbol, float(left), float(right))
    return column_arithmetic(symbol, left, right)


def scalar_arithmetic(symbol: str, left: float, right: float) -> float:
    if left >= MISSING or right >= MISSING:
        return MISSING
    try:
        result = ARITHMETIC[symbol](left, right)
    except (ArithmeticError, ValueError):
        return MISSING
    return result if -MISSING < result < MISSING else MISSING


def column_arithmetic(symbol: str, left: Any, right: Any) -> Array:
    with np.errstate(all="ignore"):
        result = left**right if symbol == "^" else ARITHMETIC[symbol](left, right)
    valid = (result < MISSING) & (result > -MISSING)
    for side in (left, right):
        if isinstance(side, np.ndarray) or side >= MISSING:
            valid &= side < MISSING
    np.put(result, np.flatnonzero(~valid), MISSING)
    return result


def _on_text(symbol: str, left: Any, right: Any) -> Any:
    both = is_text(left) and is_text(right)
    if both and symbol in COMPARISONS:
        return COMPARISONS[symbol](_boxed(left, right), _boxed(right, left)) * 1.0
    if both and symbol == "+":
        joined = _boxed(left, right) + _boxed(right, left)
        return checked_length(joined) if isinstance(joined, str) else joined
    if symbol == "*" and not both:
        text, count = (left, right) if is_text(left) else (right, left)
        return np.frompyfunc(repeated_text, 2, 1)(np.asarray(text, dtype=object), count)
    raise _mismatch(symbol, left, right)


def _boxed(value: Any, other: Any) -> Any:
    """Keep NumPy from turning a str beside a column into its own string type, which drops trailing zero bytes."""
    return np.asarray(value, dtype=object) if isinstance(other, np.ndarray) else value


def _kind(value: Any) -> str:
    return "string" if is_text(value) else "number"


def _mismatch(symbol: str, left: Any, right: Any) -> StataError:
    return StataError(109, f"type mismatch: {_kind(left)} {symbol} {_kind(right)}")
