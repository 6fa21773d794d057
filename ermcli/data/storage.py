"""Stata's numeric storage types, and conversion between them and doubles."""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.missing import MISSING, MISSING_STEP


@dataclass(frozen=True)
class NumericType:
    name: str
    dtype: type[np.number]
    lowest: float
    missing: float  # the code of `.`; every number is below it
    step: float  # from one missing value's code to the next
    format: str

    @property
    def is_integer(self) -> bool:
        return issubclass(self.dtype, np.integer)

    def widen(self, stored: Array) -> Floats:
        """Stored values as doubles. A double column is returned as it is, not copied."""
        if self.dtype is np.float64:
            return stored
        doubles = stored.astype(np.float64)
        absent = np.flatnonzero(stored >= self.missing)
        doubles[absent] = MISSING + (doubles[absent] - self.missing) / self.step * MISSING_STEP
        return doubles

    def narrow(self, doubles: Floats) -> Array:
        """Doubles as stored: an integer type truncates, and a number out of range becomes `.`."""
        if self.dtype is np.float64:
            return doubles
        with np.errstate(over="ignore"):
            rounded = np.trunc(doubles) if self.is_integer else doubles.astype(np.float32)
        outside = np.flatnonzero(~((rounded >= self.lowest) & (rounded < self.missing)))
        rank = (np.maximum(doubles[outside], MISSING) - MISSING) / MISSING_STEP
        rounded[outside] = self.missing + rank * self.step
        return rounded.astype(self.dtype, copy=False)


NUMERIC_TYPES = {
    kind.name: kind
    for kind in (
        NumericType("byte", np.int8, -127, 101, 1, "%8.0g"),
        NumericType("int", np.int16, -32_767, 32_741, 1, "%8.0g"),
        NumericType("long", np.int32, -2_147_483_647, 2_147_483_621, 1, "%12.0g"),
        NumericType("float", np.float32, -(2.0**127 - 2.0**103), 2.0**127, 2.0**115, "%9.0g"),
        NumericType("double", np.float64, -MISSING, MISSING, MISSING_STEP, "%10.0g"),
    )
}
LONGEST_FIXED_STRING = 2045
MOST_ROWS = 2**40 - 1
MOST_VARIABLES = 120_000


def string_type(strings: Array) -> str:
    """The narrowest type that holds these strings. Widths count bytes."""
    texts = set(strings.tolist())
    joined = "".join(texts)
    encoded = texts if joined.isascii() else (text.encode("utf-8", "surrogateescape") for text in texts)
    width = max(map(len, encoded), default=1)
    if width > LONGEST_FIXED_STRING or "\0" in joined:
        return "strL"
    return f"str{max(width, 1)}"


def default_format(storage: str) -> str:
    if storage in NUMERIC_TYPES:
        return NUMERIC_TYPES[storage].format
    return "%9s" if storage == "strL" else f"%{max(int(storage[3:]), 9)}s"


def wider_string_type(first: str, second: str) -> str:
    return "strL" if "strL" in (first, second) else max(first, second, key=lambda storage: int(storage[3:]))
