"""The rows of a large file through pandas' compiled parser, when they are plain enough to read the same either way."""

import io
import re
import warnings
from collections.abc import Collection
from typing import Any

import numpy as np

from ermcli.arrays import Array
from ermcli.data.files.delimited.numbers import has_decimal_commas
from ermcli.data.files.delimited.records import Dialect, has_blanks_after_delimiters
from ermcli.data.files.remarks import LARGEST_EXACT
from ermcli.missing import MISSING

SMALLEST = 2_000_000  # characters; a shorter file is read in less time than pandas takes to load


def bulk_columns(text: str, skipped: int, dialect: Dialect, width: int, numeric: Collection[int]) -> list[Array] | None:
    """The columns below the skipped lines, or None unless every line is one row of `width` cells, not all empty.

    A column in `numeric` (from 0) comes as doubles if it holds only plain numbers, and none that may be a code
    with leading zeros or too many digits. The others hold str objects.
    """
    if not dialect.is_plain or has_blanks_after_delimiters(text, dialect.delimiters):
        return None
    if "\r" in text and text.count("\r") != text.count("\r\n"):
        return None
    try:
        body = text.encode().split(b"\n", skipped)[skipped].rstrip(b"\r\n")
        columns = _parsed(body, dialect.delimiters, range(width), numeric)
    except (ValueError, IndexError):  # a row that is too long, an open quote, or no rows
        return None
    texts = [cells for cells in columns if cells.dtype == object]
    n_rows, between = _count(body, "\n") + 1, _count(body, dialect.delimiters)
    if b'"' in body:
        between -= sum("".join(cells.tolist()).count(dialect.delimiters) for cells in texts)
    if len(columns[0]) != n_rows or between != n_rows * (width - 1) or _has_empty_row(columns):
        return None
    if dialect.delimiters != "," and any(map(has_decimal_commas, texts)):  # then 1.234 may be a thousand and more
        return _parsed(body, dialect.delimiters, range(width), ())
    return columns


def _parsed(body: bytes, delimiter: str, places: range, numeric: Collection[int]) -> list[Array]:
    frame = _frame(
        body,
        delimiter,
        dtype={at: object for at in places if at not in numeric},
        na_values={at: ["", "."] for at in numeric},
    )
    if frame.shape[1] != len(places):
        raise ValueError
    columns = [frame.pop(at).to_numpy() for at in places]
    padded = _has_padded_number(body, delimiter)
    mixed = [at for at in numeric if _needs_text(columns[at], padded)]
    again = _frame(body, delimiter, usecols=mixed, dtype=object) if mixed else {}
    for at in numeric:
        columns[at] = again[at].to_numpy() if at in mixed else np.fmin(columns[at], MISSING)
    return columns


def _has_padded_number(body: bytes, delimiter: str) -> bool:
    """Whether a cell is a whole number such as 007. One search for each start is far quicker than one for all."""
    mark = re.escape(delimiter.encode())
    digits = rb'0\d+(?:[\r\n" ]|%b|\Z)' % mark
    return bool(re.match(digits, body)) or any(re.search(start + digits, body) for start in (mark, b"\n", b'"'))


def _needs_text(column: Array, file_has_padding: bool) -> bool:
    if column.dtype.kind not in "if" or np.any(np.abs(column) >= LARGEST_EXACT):
        return True
    return file_has_padding and np.array_equal(column, np.trunc(column), equal_nan=True)


def _frame(body: bytes, delimiter: str, **options: Any) -> Any:
    import pandas as pd

    if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1):  # its default could be wrong in the last digit
        options["float_precision"] = "round_trip"
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(
            io.BytesIO(body), sep=delimiter, header=None, keep_default_na=False, skip_blank_lines=False, **options
        )


def _count(body: bytes, character: str) -> int:
    return int(np.count_nonzero(np.frombuffer(body, np.uint8) == ord(character)))


def _has_empty_row(columns: list[Array]) -> bool:
    rows = np.arange(len(columns[0]))
    for cells in sorted(columns, key=lambda cells: cells.dtype == object):
        chosen = cells[rows]
        rows = rows[
            np.array([not cell.strip() for cell in chosen], bool) if cells.dtype == object else chosen == MISSING
        ]
    return len(rows) > 0
