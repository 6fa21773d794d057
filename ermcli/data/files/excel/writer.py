"""Writing a dataset into a worksheet."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.data.files.excel.cells import MOST_COLUMNS, MOST_ROWS, Cell
from ermcli.data.files.excel.workbook import Workbook
from ermcli.data.files.excel.worksheet import CellValue, Worksheet
from ermcli.data.files.times import datetimes_of
from ermcli.data.formats import figure_text, parse_format
from ermcli.data.formats.numbers import exact_texts
from ermcli.errors import StataError
from ermcli.missing import MISSING


@dataclass(frozen=True)
class SheetPlacement:
    sheet: str = "Sheet1"
    corner: Cell = Cell(1, 1)  # noqa: RUF009
    keep_workbook: bool = False  # add to the file, if there is one
    if_sheet_exists: str = ""  # "modify" or "replace"; otherwise it is an error
    keep_cell_formats: bool = False


@dataclass(frozen=True)
class SheetStyle:
    first_row: str | None = None  # "variables" or "varlabels"
    labels: bool = True
    date_format: str | None = None  # write dates as text in this format
    missing: str | None = None


def write_excel(data: Dataset, path: Path, placement: SheetPlacement, style: SheetStyle) -> None:
    top, left = placement.corner
    if top - 1 + data.n_rows + bool(style.first_row) > MOST_ROWS or left - 1 + len(data.variables) > MOST_COLUMNS:
        raise StataError(198, f"too many observations or variables: a sheet holds {MOST_ROWS:,} by {MOST_COLUMNS:,}")
    book, sheet = opened_sheet(path, placement)
    columns = []
    for column, (name, variable) in enumerate(data.variables.items(), start=left):
        heading = [variable.label or name if style.first_row == "varlabels" else name] if style.first_row else []
        values = _values(variable, data.labels_of(name) if style.labels else {}, style)
        columns.append([*heading, *values])
        if date := next((value for value in values if isinstance(value, dt.date)), None):
            sheet.widen(column, 19 if isinstance(date, dt.datetime) else 13)  # or Excel shows ####
    for row, cells in enumerate(zip(*columns, strict=True), start=top):
        for column, value in enumerate(cells, start=left):
            sheet.put(Cell(row, column), value, placement.keep_cell_formats)
    write_bytes(path, book.to_bytes())


def opened_sheet(path: Path, placement: SheetPlacement) -> tuple[Workbook, Worksheet]:
    existing = read_bytes(path) if placement.keep_workbook and path.exists() else None
    book = Workbook(existing, f"file {path}", macros=path.suffix.lower() == ".xlsm")
    if not book.has_sheet(placement.sheet):
        return book, book.sheet(placement.sheet)
    if not placement.if_sheet_exists:
        raise StataError(
            602, f"worksheet {placement.sheet} already exists; must specify sheet(..., modify) or sheet(..., replace)"
        )
    sheet = book.sheet(placement.sheet)
    if placement.if_sheet_exists == "replace":
        sheet.clear()
    return book, sheet


def _values(variable: Variable, labels: Mapping[float, str], style: SheetStyle) -> list[CellValue]:
    if variable.is_string:
        return [text or style.missing for text in variable.values.tolist()]
    form = parse_format(variable.format)
    times = datetimes_of(variable) if form.unit in ("d", "c", "C") else None
    # A float's 0.1, not 0.100000001490116.
    exact = exact_texts(variable.values)

    def value(row: int, number: float) -> CellValue:
        if number in labels or number >= MISSING:
            return labels.get(number, style.missing)
        if not form.is_date or form.unit == "y":
            return float(exact[row])
        if style.date_format or times is None or times[row].item().year < 1900:  # Excel's calendar starts then
            return figure_text(number, style.date_format or variable.format)
        return times[row].item().date() if form.unit == "d" else times[row].item()

    return [value(row, number) for row, number in enumerate(variable.doubles().tolist())]
