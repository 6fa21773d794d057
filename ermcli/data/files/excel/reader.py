"""Reading a worksheet as a dataset."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import LONGEST_LABEL, Dataset, Variable
from ermcli.data.files.excel.cells import CellRange, column_letters
from ermcli.data.files.excel.sheets import Row, opened_workbook, sheet_named
from ermcli.data.files.headers import SAMPLE_ROWS, first_text, footer_start, table_start
from ermcli.data.files.names import variable_names
from ermcli.data.files.strays import numbers_as_text_note, stray_text_note
from ermcli.data.files.times import date_variable
from ermcli.data.formats import figure_text, format_value
from ermcli.data.formats.dates import EPOCH
from ermcli.errors import StataError
from ermcli.missing import MISSING, MISSING_BY_NAME

_MOST_EMPTY_CELLS = 20_000_000  # a stray cell far from the table would otherwise fill the memory


@dataclass(frozen=True)
class Request:
    sheet: str | None = None
    cells: CellRange | None = None
    first_row: bool = False  # it holds the names
    case: str = "preserve"
    all_strings: bool = False
    number_format: str | None = None  # for numbers read as text


def sheet_extents(path: Path) -> dict[str, str]:
    """Each sheet's range of cells, such as A1:D20, or "" if it is empty."""
    with opened_workbook(path) as book:
        widths = {name: [len(row) for row in book.rows(name)] for name in book.names}
    last_rows = {
        name: max((at + 1 for at, width in enumerate(rows) if width), default=0) for name, rows in widths.items()
    }
    return {name: f"A1:{column_letters(max(widths[name]))}{last}" if last else "" for name, last in last_rows.items()}


def read_excel(path: Path, request: Request, note: Callable[[str], None]) -> Dataset:
    first, last = request.cells or CellRange()
    with opened_workbook(path) as book:
        sheet = sheet_named(book, request.sheet)
        if request.sheet is None and len(book.names) > 1:
            note(f'(reading "{sheet}", the first of {len(book.names)} sheets; sheet() chooses another)')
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
    if request.first_row and not request.all_strings:
        variables = data.variables.values()
        for remark in filter(None, (stray_text_note(variables), numbers_as_text_note(variables))):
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


def _variable(name: str, cells: list[Any], request: Request) -> Variable:
    values = [None if cell == "." else cell for cell in cells]
    kinds = {type(cell) for cell in values if cell is not None and cell not in MISSING_BY_NAME}
    if not request.all_strings and kinds <= {int, float, bool}:
        numbers = np.array([MISSING if cell is None else MISSING_BY_NAME.get(cell, cell) for cell in values], float)
        return replace(Variable.of(name, numbers, smallest_type(numbers)), format="%10.0g")
    if not request.all_strings and kinds <= {dt.datetime, dt.date, dt.time, dt.timedelta}:
        variable = date_variable(name, np.array([_moment(cell) for cell in values], "datetime64[ms]"))
        return replace(variable, format="%tcHH:MM:SS") if kinds == {dt.time} else variable
    return Variable.of(name, np.array([_text(cell, request.number_format) for cell in cells], dtype=object))


def _moment(cell: Any) -> dt.date | None:
    """A time of day, or a duration, counts from the start of Stata's calendar."""
    if isinstance(cell, dt.time):
        return dt.datetime.combine(EPOCH, cell)
    return EPOCH + cell if isinstance(cell, dt.timedelta) else cell if isinstance(cell, dt.date) else None


def _text(cell: Any, number_format: str | None = None) -> str:
    if isinstance(cell, int | float):
        return figure_text(cell, number_format or "%18.0g")
    if isinstance(cell, dt.datetime):
        milliseconds = (cell - EPOCH) / dt.timedelta(milliseconds=1)
        return format_value(milliseconds, "%tcDDmonCCYY" if cell.time() == dt.time() else "%tc")
    return "" if cell is None else str(cell)
