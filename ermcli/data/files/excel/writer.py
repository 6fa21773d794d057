"""Writing a dataset into a worksheet. Text stays text, even if it looks like a formula or a number."""

import datetime as dt
import gc
import io
import re
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from openpyxl import Workbook, load_workbook
from openpyxl.cell.cell import MergedCell

from ermcli.data.dataset import Dataset, Variable
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.data.files.excel.cells import MOST_COLUMNS, MOST_ROWS, Cell
from ermcli.data.files.excel.sheets import refusing_damage
from ermcli.data.files.times import datetimes_of
from ermcli.data.formats import figure_text, parse_format
from ermcli.data.formats.numbers import exact_texts
from ermcli.errors import StataError
from ermcli.missing import MISSING

_LONGEST_TEXT = 32_767
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")


@dataclass(frozen=True)
class Placement:
    sheet: str = "Sheet1"
    corner: Cell = Cell(1, 1)  # noqa: RUF009
    keep_workbook: bool = False  # add to the file, if there is one
    if_sheet_exists: str = ""  # "modify" or "replace"; otherwise it is an error
    keep_cell_formats: bool = False


@dataclass(frozen=True)
class Style:
    first_row: str | None = None  # "variables" or "varlabels"
    labels: bool = True
    date_format: str | None = None  # write dates as text in this format
    missing: str | None = None


def write_excel(data: Dataset, path: Path, placement: Placement, style: Style) -> None:
    top, left = placement.corner
    if top - 1 + data.n_rows + bool(style.first_row) > MOST_ROWS or left - 1 + len(data.variables) > MOST_COLUMNS:
        raise StataError(198, f"too many observations or variables: a sheet holds {MOST_ROWS:,} by {MOST_COLUMNS:,}")
    book, sheet = opened_sheet(path, placement)
    for column, (name, variable) in enumerate(data.variables.items(), start=left):
        heading = [variable.label or name if style.first_row == "varlabels" else name] if style.first_row else []
        values = heading + _values(variable, data.labels_of(name) if style.labels else {}, style)
        for row, value in enumerate(values, start=top):
            put(sheet.cell(row, column), value, placement.keep_cell_formats)
    write_bytes(path, workbook_bytes(book))


def workbook_bytes(book: Any) -> bytes:
    """openpyxl builds each sheet in a temporary file. If that fails, it complains again as its writers are freed."""
    stream, hook = io.BytesIO(), sys.unraisablehook
    try:
        book.save(stream)
        return stream.getvalue()
    except Exception as error:
        if not isinstance(error, OSError) and type(error).__name__ != "SerialisationError":  # lxml's, if installed
            raise
        cause, sys.unraisablehook = str(error), lambda _: None
    gc.collect()
    sys.unraisablehook = hook
    raise StataError(603, f"the workbook could not be written; the temporary folder may be full ({cause})")


def opened_sheet(path: Path, placement: Placement) -> tuple[Any, Any]:
    name = placement.sheet
    if not 0 < len(name) <= 31 or set(name) & set(r"\/?*:[]") or not name.isprintable():
        raise StataError(198, rf"invalid sheet name {name}: it has 1 to 31 characters, and none of \/?*:[]")
    if not (placement.keep_workbook and path.exists()):
        book = Workbook()
        book.active.title = name
        return book, book.active
    with refusing_damage(path):
        book = load_workbook(io.BytesIO(read_bytes(path)))
    old = next((sheet for sheet in book.worksheets if sheet.title.casefold() == name.casefold()), None)
    if old is None:
        return book, book.create_sheet(name)
    if placement.if_sheet_exists == "modify":
        return book, old
    if placement.if_sheet_exists != "replace":
        raise StataError(
            602, f"worksheet {name} already exists; must specify sheet(..., modify) or sheet(..., replace)"
        )
    position = book.index(old)
    book.remove(old)
    return book, book.create_sheet(name, position)


def _values(variable: Variable, labels: Mapping[float, str], style: Style) -> list[Any]:
    if variable.is_string:
        return [text or style.missing for text in variable.values.tolist()]
    form = parse_format(variable.format)
    times = datetimes_of(variable) if form.unit in ("d", "c", "C") else None
    # A float's 0.1, not 0.100000001490116.
    exact = exact_texts(variable.values)

    def value(row: int, number: float) -> Any:
        if number in labels or number >= MISSING:
            return labels.get(number, style.missing)
        if not form.is_date or form.unit == "y":
            return float(exact[row])
        if style.date_format or times is None or times[row].item().year < 1900:  # Excel's calendar starts then
            return figure_text(number, style.date_format or variable.format)
        return times[row].item().date() if form.unit == "d" else times[row].item()

    return [value(row, number) for row, number in enumerate(variable.doubles().tolist())]


def put(cell: Any, value: Any, keep_format: bool) -> None:
    if isinstance(cell, MergedCell):
        raise StataError(198, f"cell {cell.coordinate} is merged with another; unmerge it, or write elsewhere")
    if isinstance(value, str):
        if len(value) > _LONGEST_TEXT:
            raise StataError(198, f"the text for cell {cell.coordinate} is over Excel's {_LONGEST_TEXT:,} characters")
        valid = value.encode("utf-8", "surrogateescape").decode("utf-8", "replace")
        value = _NOT_IN_XML.sub("\ufffd", valid)
    if cell.has_style and not keep_format:
        cell.style = "Normal"
    cell.value = value
    if isinstance(value, str):
        cell.data_type = "s"
        cell.quotePrefix = value.startswith(("=", "+", "-", "@"))  # still text once it is edited
    elif isinstance(value, dt.date):
        cell.parent.column_dimensions[cell.column_letter].width = 19 if isinstance(value, dt.datetime) else 13
