"""Stata's 27 missing values.

The language computes on doubles in Stata's own coding: `.` is 2^1023 and `.a` to `.z` follow it, so missing values
compare and sort above every number with no special case. The numerical layers use NaN instead.
"""

import numpy as np

from ermcli.arrays import Array, Floats

MISSING = 2.0**1023
MISSING_STEP = 2.0**1011
MISSING_NAMES = (".", *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"))
MISSING_BY_NAME = {name: MISSING + rank * MISSING_STEP for rank, name in enumerate(MISSING_NAMES)}
_NAME_BY_VALUE = {value: name for name, value in MISSING_BY_NAME.items()}


def is_missing(value: float) -> bool:
    """True for the 27 codes, and for NaN and the infinities."""
    return not abs(value) < MISSING


def missing_name(value: float) -> str:
    return _NAME_BY_VALUE.get(value, ".")


def coded(values: Array) -> Floats:
    """Turn NaN and the infinities into `.`."""
    return np.where(np.isfinite(values), values, np.float64(MISSING))


def with_nan(values: Floats) -> Floats:
    """Turn every missing value into NaN."""
    return np.where(values < MISSING, values, np.nan)
