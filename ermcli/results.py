"""Named matrices, and the lists of results behind r(), e() and s()."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count, takewhile
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from ermcli.arrays import Floats
from ermcli.errors import FailedLine, StataError
from ermcli.missing import MISSING, coded

MOST_ELEMENTS = 50_000_000  # of a matrix


class Stripe(NamedTuple):
    """The name of a matrix's row or column: `wage:1.union` is Stripe("wage", "1.union").

    Free parameters follow Stata: `/var(e.y)` has the equation "/", and `/y:cut1` has "/y".
    """

    equation: str
    name: str

    def __str__(self) -> str:
        return self.equation + self.name if self.equation in ("", "/") else f"{self.equation}:{self.name}"


StripeNames: TypeAlias = Sequence[Stripe | str]


@dataclass(frozen=True, eq=False)
class Matrix:
    values: Floats  # two dimensions; missing values in Stata's coding
    rows: tuple[Stripe, ...]
    columns: tuple[Stripe, ...]

    @classmethod
    def of(cls, values: ArrayLike, rows: StripeNames | None = None, columns: StripeNames | None = None) -> "Matrix":
        """A vector becomes one row, NaN becomes `.`, and absent names become r1, r2, ... and c1, c2, ...."""
        table = coded(np.atleast_2d(np.asarray(values, dtype=np.float64)))
        return cls(table, _stripes(rows, "r", table.shape[0]), _stripes(columns, "c", table.shape[1]))


def check_matrix_size(elements: int) -> None:
    """To be called before the values are made."""
    if elements > MOST_ELEMENTS:
        raise StataError(915, f"unable to allocate matrix: the limit is {MOST_ELEMENTS:,} elements")


def _stripes(names: StripeNames | None, stem: str, count: int) -> tuple[Stripe, ...]:
    if names is None:
        names = [f"{stem}{position + 1}" for position in range(count)]
    return tuple(Stripe("", name) if isinstance(name, str) else name for name in names)


Result: TypeAlias = float | str | Matrix


@dataclass(frozen=True, eq=False)
class Stored:
    """Results by name, in the order stored: a float is a scalar and a str a macro."""

    values: Mapping[str, Result] = field(default_factory=dict)
    skipped: str = ""  # the command that would have left these results; to ask for an absent one is then an error
    failure: FailedLine | None = None  # likewise, under --keep-going, the line that failed

    @classmethod
    def of(cls, **results: Result | None) -> "Stored":
        return cls().updated(**results)

    def updated(self, /, **results: Result | None) -> "Stored":
        """Add or replace results. None and "" remove one, and NaN is stored as `.`."""
        values = dict(self.values)
        for name, value in results.items():
            if value is None or (isinstance(value, str) and not value):
                values.pop(name, None)
            elif isinstance(value, str | Matrix):
                values[name] = value
            else:
                values[name] = float(value) if np.isfinite(value) else MISSING
        return Stored(values, self.skipped, self.failure)

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def scalar(self, name: str) -> float:
        """The scalar, or `.` if there is none."""
        value = self.values.get(name)
        return value if isinstance(value, float) else MISSING

    def macro(self, name: str) -> str:
        value = self.values.get(name)
        return value if isinstance(value, str) else ""

    def matrix(self, name: str) -> Matrix | None:
        value = self.values.get(name)
        return value if isinstance(value, Matrix) else None

    def numbered(self, stem: str) -> list[str]:
        """The macros stem1, stem2, ..., up to the first that is absent."""
        return list(takewhile(bool, (self.macro(f"{stem}{number}") for number in count(1))))


def numbered(stem: str, texts: Iterable[str]) -> dict[str, str]:
    """Results named stem1, stem2, ..., as `Stored.numbered` reads them."""
    return {f"{stem}{number}": text for number, text in enumerate(texts, start=1)}
