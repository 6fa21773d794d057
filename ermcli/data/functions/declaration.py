"""How a function is declared, checked and called.

A signature has a letter for each argument: `n` a number, `s` a string, `a` either, `m` a matrix, `k` one number for
all rows. Those after `|` are optional, and a final `*` repeats the last one.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property, partial
from itertools import repeat
from typing import Any, NamedTuple, TypeAlias, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from ermcli.arrays import Array, Ints
from ermcli.data.random import Generator
from ermcli.errors import StataError
from ermcli.missing import MISSING
from ermcli.results import Matrix
from ermcli.wording import counted

Value: TypeAlias = float | str | Array | Matrix  # a column is of doubles in Stata's missing coding, or of str objects
Formula = TypeVar("Formula", bound=Callable[..., Any])

_KIND_NAMES = {"n": "a number", "s": "a string", "m": "a matrix", "a": "a number or a string", "k": "a single number"}
_KIND_WORDS = {"n": "number", "s": "string", "m": "matrix", "a": "value", "k": "constant"}
_ACCEPTED = {"n": "n", "s": "s", "m": "m", "a": "ns", "k": "n"}


class Draw(NamedTuple):
    """Where a call is evaluated, for the few functions that depend on more than their arguments."""

    generator: Generator
    rows: int | None = None  # None asks for a scalar
    positions: Ints | None = None  # of those rows in the data, if not all; regexs() finds each row's match by them
    memory: dict[Any, Any] | None = None  # the session's, in which regexm() leaves its matches


@dataclass(frozen=True)
class Function:
    name: str
    signature: str
    compute: Callable[..., Any]
    uses_draw: bool = False  # compute takes the Draw before the arguments
    is_random: bool = False

    def call(self, args: Sequence[Value], draw: Draw | None = None) -> Value:
        self.check(args)
        with np.errstate(all="ignore"):
            return as_value(self.compute(draw, *args) if self.uses_draw else self.compute(*args))

    @property
    def usage(self) -> str:
        """Such as `round(number[, number])`."""
        words = [_KIND_WORDS[kind] for kind in self._kinds]
        if self.signature.endswith("*"):
            words.append("...")
        needed, optional = ", ".join(words[: self._fewest]), ", ".join(words[self._fewest :])
        comma = ", " if needed else ""
        return f"{self.name}({needed}[{comma}{optional}])" if optional else f"{self.name}({needed})"

    def takes_matrix(self, position: int) -> bool:
        """Whether the argument at this position, from 0, names a matrix."""
        return self._kinds[position : position + 1] == "m"

    def check_count(self, count: int) -> None:
        if count < self._fewest or (count > len(self._kinds) and not self.signature.endswith("*")):
            raise StataError(198, f"invalid syntax: {self.name}() takes {self._arity()}, not {count}")

    def check(self, args: Sequence[Value]) -> None:
        kinds = self._kinds
        self.check_count(len(args))
        for position, argument in enumerate(args):
            wanted = kinds[min(position, len(kinds) - 1)]
            if kind_of(argument) not in _ACCEPTED[wanted] or (wanted == "k" and isinstance(argument, np.ndarray)):
                raise StataError(
                    109, f"type mismatch: argument {position + 1} of {self.name}() must be {_KIND_NAMES[wanted]}"
                )

    @cached_property
    def _kinds(self) -> str:
        return self.signature.replace("|", "").rstrip("*")

    @cached_property
    def _fewest(self) -> int:
        return len(self.signature.partition("|")[0].rstrip("*"))

    def _arity(self) -> str:
        fewest, most = self._fewest, len(self._kinds)
        if self.signature.endswith("*"):
            return f"{fewest} or more arguments"
        return f"{fewest} to {most} arguments" if fewest < most else counted(most, "argument")


DECLARED: dict[str, Function] = {}


def kind_of(value: Value) -> str:
    if isinstance(value, np.ndarray):
        return "s" if value.dtype == object else "n"
    return "s" if isinstance(value, str) else "m" if isinstance(value, Matrix) else "n"


def declare(
    names: str, signature: str, compute: Callable[..., Any], uses_draw: bool = False, is_random: bool = False
) -> None:
    """Declare a function under each of its blank-separated names."""
    for name in names.split():
        DECLARED[name] = Function(name, signature, compute, uses_draw, is_random)


def columnwise(names: str, signature: str, uses_draw: bool = False) -> Callable[[Formula], Formula]:
    """Declare a formula that takes scalars and columns as they are, missing codes included."""

    def register(formula: Formula) -> Formula:
        declare(names, signature, formula, uses_draw)
        return formula

    return register


def numeric(names: str, signature: str = "n") -> Callable[[Formula], Formula]:
    """Declare a NumPy formula that sees NaN for missing values, and whose result is missing if an argument is."""

    def register(formula: Formula) -> Formula:
        declare(names, signature, partial(_on_numbers, formula))
        return formula

    return register


def _on_numbers(formula: Callable[..., Any], *args: Any) -> Any:
    absent = args[0] >= MISSING
    for argument in args[1:]:
        absent = absent | (argument >= MISSING)
    if not isinstance(absent, np.ndarray):
        return MISSING if absent else min(formula(*map(np.float64, args)), MISSING)
    if not absent.any():
        result = formula(*map(np.asarray, args))
        return np.minimum(result, MISSING) if np.any(result > MISSING) else result
    result = formula(*(np.where(x < MISSING, x, np.nan) for x in args))
    return np.where(absent, MISSING, np.minimum(result, MISSING))  # an overflow must not land on .a


def rowwise(names: str, signature: str, gives: type[str] | type[float] = str) -> Callable[[Formula], Formula]:
    """Declare a Python function of one row's values."""

    def register(formula: Formula) -> Formula:
        declare(names, signature, lambda *args: each_row(formula, args, object if gives is str else np.float64))
        return formula

    return register


def each_row(formula: Callable[..., Any], args: Sequence[Any], dtype: DTypeLike) -> Any:
    """Apply a function of scalars down the rows, once for each distinct row."""
    columns = [argument for argument in args if isinstance(argument, np.ndarray)]
    if not columns:
        return formula(*args)
    rows = len(columns[0])
    values = [argument.tolist() if isinstance(argument, np.ndarray) else repeat(argument) for argument in args]
    return np.fromiter(map(cache(formula), *values), dtype=dtype, count=rows)


def only_if(valid: Any, result: Any) -> Any:
    """The result inside a function's domain, and NaN outside."""
    return np.where(valid, result, np.nan)


def is_whole(x: Any) -> Any:
    return x == np.floor(x)


def as_value(result: Any) -> Value:
    """Bring a formula's result into the language's kinds: NaN and the infinities become `.`."""
    if isinstance(result, np.ndarray):
        if result.ndim == 0:
            return as_value(result.item())
        if result.dtype == object:
            return result
        result = result.astype(np.float64, copy=False)
        finite = (result > -MISSING) & (result < np.inf)
        return result if finite.all() else np.where(finite, result, MISSING)
    if isinstance(result, str | Matrix):
        return result
    return float(result) if -MISSING < result < np.inf else MISSING
