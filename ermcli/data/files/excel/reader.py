"""Reading a worksheet as a dataset."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import LONGEST_LABEL, Dataset, Variable
from ermcli.data.files import remarks
from ermcli.data.files.disk import read_bytes
from ermcli.data.files.excel.cells import CellRange, column_letters, unescaped
from ermcli.data.files.headers import SAMPLE_ROWS, first_text, footer_start, table_start, variable_names
from ermcli.data.files.times import date_variable, duration_variable
from ermcli.data.formats import figure_text, format_value
from ermcli.data.formats.dates import EPOCH
from ermcli.errors import StataError, suggestion
from ermcli.missing import MISSING, MISSING_BY_NAME

Row = list[Any]  # of None, text, numbers, truth values, dates and times

OLD_FORMAT_SIGNATURE = b"\xd0\xcf\x11\xe0"
_MOST_EMPTY_CELLS = 20_000_000  # a stray cell far from the table would otherwise fill the memory


@dataclass(frozen=True)
class ExcelImport:
    sheet: str | None = None
    cells: CellRange | None = None
    first_row: bool = False  # it holds the names
    case: str = "preserve"
    all_strings: bool = False
    number_format: str | None = None  # for numbers read as text


def sheet_extents(path: Path) -> dict[str, str]:
    """Each sheet's range of cells, such as A1:D20, or "" if it is empty."""
    with _opened_workbook(path) as book:
        widths = {name: [len(row) for row in book.rows(name)] for name in book.names}
    last_rows = {
        name: max((at + 1 for at, width in enumerate(rows) if width), default=0) for name, rows in widths.items()
    }
    return {name: f"A1:{column_letters(max(widths[name]))}{last}" if last else "" for name, last in last_rows.items()}


def read_excel(path: Path, request: ExcelImport, note: Callable[[str], None]) -> Dataset:
    first, last = request.cells or CellRange()
    with _opened_workbook(path) as book:
        sheet = _sheet_named(book, request.sheet)
        if request.sheet is None and len(book.names) > 1:
            note(f'(reading "{sheet}", the first of {len(book.names)} sheets; sheet() chooses another)')
        if book.has_stale_formulas(sheet):
            note(
                "(the workbook was changed after its formulas were last calculated, so their values may be out of "
                "date or missing; recalculate and save it in a spreadsheet)"
            )
        rows = [row[first.column - 1 : last.column] for row in islice(book.rows(sheet), first.row - 1, last.row)]
    while rows and not _is_filled(rows[-1]):
        rows.pop()
    if not rows:
        raise StataError(610, f"worksheet {sheet} of {path} holds no data{' in that range' if request.cells else ''}")
    width = max(map(len, rows))
    if width * len(rows) - 10 * sum(len(row) - row.count(None) for row in rows) > _MOST_EMPTY_CELLS:
        raise StataError(
            901, f"worksheet {sheet} spans {len(rows):,} rows and {width:,} columns, nearly all empty; add cellrange()"
        )
    rows = [row + [None] * (width - len(row)) for row in rows]
    blank = 0 if request.cells else next(at for at, row in enumerate(rows) if _is_filled(row))
    rows, headings = rows[blank:], [""] * width
    if request.first_row:
        rows = rows if request.cells else _table_alone(rows, note)
        headings, rows = [" ".join(_text(cell).split()) for cell in rows[0]], rows[1:]
    columns = [[row[at] for row in rows] for at in range(width)]
    start = 0 if request.cells else next(at for at in range(width) if headings[at] or _is_filled(columns[at]))
    names = variable_names(headings[start:], map(column_letters, range(first.column + start, 2**15)), request.case)
    data = Dataset.of(
        replace(_variable(name, cells, request), label=heading[:LONGEST_LABEL])
        for name, heading, cells in zip(names, headings[start:], columns[start:], strict=True)
    )
    variables = data.variables.values()
    notes = [remarks.long_numbers_note(variables), remarks.durations_note(variables), remarks.total_row_note(data)]
    if request.first_row and not request.all_strings:
        notes = [remarks.stray_text_note(variables), remarks.numbers_as_text_note(variables), *notes]
    for remark in filter(None, notes):
        note(remark)
    return data


def _is_filled(cells: Sequence[Any]) -> bool:
    return any(cell is not None for cell in cells)


def _table_alone(rows: list[Row], note: Callable[[str], None]) -> list[Row]:
    """The rows from the headings on, without a title, text under the table, or empty rows."""
    head, tail = ([[_text(cell) for cell in row] for row in part] for part in (rows[:SAMPLE_ROWS], rows[-SAMPLE_ROWS:]))
    start, below = table_start(head), len(tail) - footer_start(tail)
    spanned = rows[start : len(rows) - below]
    table = [row for row in spanned if _is_filled(row)]
    skipped = []
    if title := first_text(head[:start]):
        skipped.append(f'the title "{title}"')
    if footer := first_text(tail[len(tail) - below :]):
        skipped.append(f'the text "{footer}" under the table')
    if empty := len(spanned) - len(table):
        skipped.append(f"{empty:,} empty {'row' if empty == 1 else 'rows'}")
    if skipped:
        note(f"(skipped {' and '.join(skipped)}; cellrange() reads every row of its range, as Stata does)")
    return table


def _variable(name: str, cells: list[Any], request: ExcelImport) -> Variable:
    values = [None if cell == "." else cell for cell in cells]
    kinds = {type(cell) for cell in values if cell is not None and cell not in MISSING_BY_NAME}
    if not request.all_strings and kinds <= {int, float, bool}:
        numbers = np.array([MISSING if cell is None else MISSING_BY_NAME.get(cell, cell) for cell in values], float)
        return replace(Variable.of(name, numbers, smallest_type(numbers)), format="%10.0g")
    if not request.all_strings and kinds <= {dt.datetime, dt.date, dt.time, dt.timedelta}:
        moments = np.array([_moment(cell) for cell in values], "datetime64[ms]")
        if kinds <= {dt.time, dt.timedelta}:
            return duration_variable(name, (moments - np.datetime64(EPOCH)) / np.timedelta64(1, "ms"))
        return date_variable(name, moments)
    return Variable.of(name, np.array([_text(cell, request.number_format) for cell in cells], dtype=object))


def _moment(cell: Any) -> dt.date | None:
    """A time of day, or a duration, counts from the start of Stata's calendar."""
    if isinstance(cell, dt.time):
        return dt.datetime.combine(EPOCH, cell)
    return EPOCH + cell if isinstance(cell, dt.timedelta) else cell if isinstance(cell, dt.date) else None


def _text(cell: Any, number_format: str | None = None) -> str:
    if isinstance(cell, int | float):
        if number_format is None and 1e15 <= abs(cell) < 1e20 and cell == int(cell):
            return str(int(cell))  # an identifier, which an exponent would shorten
        return figure_text(cell, number_format or "%18.0g")
    if isinstance(cell, dt.datetime):
        milliseconds = (cell - EPOCH) / dt.timedelta(milliseconds=1)
        return format_value(milliseconds, "%tcDDmonCCYY" if cell.time() == dt.time() else "%tc")
    return "" if cell is None else str(cell)


# The cells of a workbook, whatever its kind


class _Sheets(Protocol):
    names: list[str]

    def rows(self, name: str) -> Iterator[Row]: ...

    def has_stale_formulas(self, name: str) -> bool: ...


@contextmanager
def _opened_workbook(path: Path) -> Iterator[_Sheets]:
    """The kind goes by the content, as suffixes are often wrong."""
    raw = read_bytes(path)
    with refusing_damage(f"file {path}"):
        if raw.startswith(b"PK"):
            yield _Modern(raw)
        elif raw.startswith(OLD_FORMAT_SIGNATURE):
            yield _Legacy(raw)
        else:
            hint = "; if it is delimited text, use import delimited" if raw else ": it is empty"
            raise StataError(603, f"file {path} is not an Excel workbook{hint}")


@contextmanager
def refusing_damage(description: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions, which we do not read
            yield
    except (StataError, MemoryError):
        raise
    except Exception as error:  # the libraries pass on whatever their zip, XML and record parsers raise
        cause = f"it is damaged, truncated, locked by a password or not a workbook ({error})"
        raise StataError(603, f"{description} could not be loaded: {cause}") from None


def _sheet_named(book: _Sheets, name: str | None) -> str:
    """Excel ignores letter case in the names of sheets. Without a name, the first."""
    for known in book.names:
        if name is None or known.casefold() == name.casefold():
            return known
    hint = suggestion(name or "", book.names) or f"; the sheets are {', '.join(book.names)}"
    raise StataError(601, f"worksheet {name} not found{hint}")


class _Modern:
    def __init__(self, raw: bytes) -> None:
        from openpyxl.reader.excel import ExcelReader

        from ermcli.data.files.excel.package import Package, tag

        self.package = Package(raw)
        self.book_part = next(self.package.links("", "officeDocument")).part
        reader = ExcelReader(io.BytesIO(raw), read_only=True, data_only=True, keep_links=False)
        # openpyxl undoes one escape in shared strings and not the others, after which they cannot be told from text.
        reader.read_strings = lambda: None
        for link in self.package.links(self.book_part, "sharedStrings"):
            reader.shared_strings = [
                "".join(run.text or "" for run in entry.iter(tag("t")) if run.getparent().tag != tag("rPh"))
                for entry in self.package.read(link.part).iterfind(tag("si"))
            ]
        reader.read()
        self.book = reader.wb
        self.names = [sheet.title for sheet in self.book.worksheets]

    def rows(self, name: str) -> Iterator[Row]:
        sheet = self.book[name]
        sheet.reset_dimensions()  # some programs state them wrongly
        for row in sheet.iter_rows():
            values = (None if cell.data_type == "e" else cell.value for cell in row)
            yield _trimmed([unescaped(value) if isinstance(value, str) else value for value in values])

    def has_stale_formulas(self, name: str) -> bool:
        """A program that writes cells and cannot calculate asks the next spreadsheet to do so."""
        settings = self.package.read(self.book_part).find("{*}calcPr")
        if settings is None or settings.get("fullCalcOnLoad") not in ("1", "true"):
            return False
        return re.search(rb"</(\w+:)?f>", self.package.parts[self.book[name]._worksheet_path]) is not None


class _Legacy:
    def __init__(self, raw: bytes) -> None:
        from xlrd import open_workbook

        self.book = open_workbook(file_contents=raw, logfile=io.StringIO(), ragged_rows=True, formatting_info=True)
        self.names = self.book.sheet_names()

    def rows(self, name: str) -> Iterator[Row]:
        from xlrd import XL_CELL_DATE, XL_CELL_ERROR, xldate_as_datetime

        def value(cell: Any) -> Any:
            if cell.ctype == XL_CELL_DATE:
                shown = self.book.format_map[self.book.xf_list[cell.xf_index].format_key].format_str or ""
                if re.search(r"\[(h+|m+|s+)\]", shown, re.IGNORECASE):  # elapsed time, as in [h]:mm
                    return dt.timedelta(milliseconds=round(cell.value * 86_400_000))
                moment = xldate_as_datetime(cell.value, self.book.datemode)
                return moment.time() if 0 <= cell.value < 1 else moment
            return None if cell.ctype == XL_CELL_ERROR else cell.value

        return (_trimmed(list(map(value, row))) for row in self.book.sheet_by_name(name).get_rows())

    def has_stale_formulas(self, name: str) -> bool:
        return False


def _trimmed(row: Row) -> Row:
    """Blank text counts as an empty cell, and the row ends at its last filled one."""
    row = [None if isinstance(cell, str) and not cell.strip() else cell for cell in row]
    while row and row[-1] is None:
        row.pop()
    return row
