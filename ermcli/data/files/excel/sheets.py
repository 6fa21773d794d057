"""The cells of a workbook, whatever its kind: None, text, numbers, truth values, dates and times."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Protocol

from ermcli.data.files.disk import read_bytes
from ermcli.errors import StataError, suggestion

Row = list[Any]


class Workbook(Protocol):
    names: list[str]

    def rows(self, name: str) -> Iterator[Row]: ...


@contextmanager
def opened_workbook(path: Path) -> Iterator[Workbook]:
    """The kind goes by the content, as suffixes are often wrong."""
    raw = read_bytes(path)
    with refusing_damage(path):
        if raw.startswith(b"PK"):
            yield _Modern(raw)
        elif raw.startswith(b"\xd0\xcf\x11\xe0"):
            yield _Legacy(raw)
        else:
            hint = "; if it is delimited text, use import delimited" if raw else ": it is empty"
            raise StataError(603, f"file {path} is not an Excel workbook{hint}")


@contextmanager
def refusing_damage(path: Path) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            yield
    except (StataError, MemoryError):
        raise
    except Exception as error:  # the libraries pass on whatever their zip, XML and record parsers raise
        cause = f"it is damaged, truncated, locked by a password or not a workbook ({error})"
        raise StataError(603, f"file {path} could not be loaded: {cause}") from None


def sheet_named(book: Workbook, name: str | None) -> str:
    """Excel ignores letter case in the names of sheets. Without a name, the first."""
    for known in book.names:
        if name is None or known.casefold() == name.casefold():
            return known
    hint = suggestion(name or "", book.names) or f"; the sheets are {', '.join(book.names)}"
    raise StataError(601, f"worksheet {name} not found{hint}")


class _Modern:
    def __init__(self, raw: bytes) -> None:
        from openpyxl import load_workbook

        self.book = load_workbook(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
        self.names = [sheet.title for sheet in self.book.worksheets]

    def rows(self, name: str) -> Iterator[Row]:
        sheet = self.book[name]
        sheet.reset_dimensions()  # some programs state them wrongly
        for row in sheet.iter_rows():
            yield _trimmed([None if cell.data_type == "e" else cell.value for cell in row])


class _Legacy:
    def __init__(self, raw: bytes) -> None:
        from xlrd import open_workbook

        self.book = open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True)
        self.names = self.book.sheet_names()

    def rows(self, name: str) -> Iterator[Row]:
        from xlrd import XL_CELL_DATE, XL_CELL_ERROR, xldate_as_datetime

        def value(cell: Any) -> Any:
            if cell.ctype == XL_CELL_DATE:
                moment = xldate_as_datetime(cell.value, self.book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
            return None if cell.ctype == XL_CELL_ERROR else cell.value

        return (_trimmed(list(map(value, row))) for row in self.book.sheet_by_name(name).get_rows())


def _trimmed(row: Row) -> Row:
    """Blank text counts as an empty cell, and the row ends at its last filled one."""
    row = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row]
    while row and row[-1] is None:
        row.pop()
    return row
