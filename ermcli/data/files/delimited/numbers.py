"""Reading columns of text as numbers, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.missing import MISSING, MISSING_BY_NAME

TEXT = np.dtypes.StringDType()
_MISSING = {"": MISSING, **MISSING_BY_NAME}
_COMMA_NUMBER = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:[. \xa0\u202f]\d{3})+|\d*)(?:,\d+)?(?:[eE][-+]?\d+)?")
_GROUPED_NUMBER = re.compile(r"[-+]?(?:[1-9]\d{0,2}(?:,\d{3})+|\d*)(?:\.\d+)?")
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # or a number with three decimals


class Marks(NamedTuple):
    decimal: str = "."
    groups: str = ""


COMMA_MARKS = Marks(",", ". \xa0\u202f")


def as_numbers(cells: Array, marks: Marks) -> Floats | None:
    """The cells in Stata's missing coding, or None if any is not a number."""
    if len(cells) > 1000 and as_numbers(cells[:100], marks) is None:
        return None
    cells = np.strings.strip(cells.astype(TEXT, copy=False))
    numbers, present = np.full(len(cells), MISSING), cells != ""
    short = np.flatnonzero(np.strings.startswith(cells, ".") & (np.strings.str_len(cells) <= 2))
    numbers[short] = [_MISSING.get(cell, 0) for cell in cells[short].tolist()]
    present[short] = numbers[short] == 0
    cells = cells if present.all() else cells[present]
    for mark in marks.groups:
        cells = np.strings.replace(cells, mark, "")
    if marks.decimal != ".":
        cells = np.strings.replace(np.strings.replace(cells, ".", "?"), marks.decimal, ".")
    try:
        with np.errstate(over="ignore"):
            values = cells.astype(np.float64)
    except ValueError:
        return None
    # Python also reads "nan", "inf" and "1_000".
    if not np.all(np.abs(values) < MISSING) or np.any(np.strings.find(cells, "_") >= 0):
        return None
    numbers[present] = values
    return numbers


def forced_numbers(cells: Array, marks: Marks) -> Floats:
    """As above, with `.` for each cell that is not a number."""
    numbers = as_numbers(cells, marks)
    if numbers is not None:
        return numbers
    if len(cells) == 1:
        return np.array([MISSING])
    distinct, positions = np.unique(cells, return_inverse=True)
    return np.concatenate([forced_numbers(half, marks) for half in np.array_split(distinct, 2)])[positions]


def fits_decimal_comma(cells: Array) -> bool:
    """Whether every cell is missing or a number such as 1.234,5."""
    return _all_fit(_COMMA_NUMBER, cells)


def has_decimal_commas(cells: Array) -> bool:
    return fits_decimal_comma(cells) and _has_commas(cells)


def has_group_commas(cells: Array) -> bool:
    """Whether the cells are numbers such as 1,234.5, whose commas cannot be decimal points."""
    return _all_fit(_GROUPED_NUMBER, cells) and _has_commas(cells) and not fits_decimal_comma(cells)


def shows_decimal(cells: Array, mark: str) -> bool:
    """Whether some cell holds the mark where it cannot be separating thousands."""
    return any(mark in cell and cell not in _MISSING and not _THOUSANDS.fullmatch(cell) for cell in _stripped(cells))


def _has_commas(cells: Array) -> bool:
    return any("," in cell for cell in cells)


def _all_fit(pattern: re.Pattern[str], cells: Array) -> bool:
    return all(pattern.fullmatch(cell) or cell in _MISSING for cell in _stripped(cells))


def _stripped(cells: Array) -> Iterable[str]:
    return (cell.strip() for cell in cells)
