"""Tables as Excel workbooks."""

from io import BytesIO
from typing import Any
from zipfile import BadZipFile

from openpyxl import Workbook, load_workbook
from openpyxl.styles import Alignment, Border, Font, Side
from openpyxl.utils import get_column_letter

from ermcli.data.files.excel.writer import workbook_bytes
from ermcli.data.formats import display_width
from ermcli.errors import StataError
from ermcli.render.tables.page import FONT
from ermcli.render.tables.table import Line, Output, Table


def write_xlsx(table: Table, output: Output) -> bytes:
    book, sheet = _sheet(output)
    widths = [width + 5 for width in table.widths((12, 7))]
    row = 1 if sheet.calculate_dimension() == "A1:A1" else sheet.max_row + 2
    if table.title:
        _put_across(sheet, row, table.title, widths, Font(FONT, 11, bold=True))
        row += 1
    lines = table.lines()
    for position, line in enumerate(lines):
        _put_line(sheet, row + position, line, table.ruled and position == len(lines) - 1)
    for position, note in enumerate(table.notes):
        _put_across(sheet, row + len(lines) + position, note, widths, Font(FONT, 9))
    for column, width in enumerate(widths, start=1):
        measure = sheet.column_dimensions[get_column_letter(column)]
        measure.width = max(measure.width, width)
    return workbook_bytes(book)


def _sheet(output: Output) -> tuple[Any, Any]:
    """The workbook, and the sheet to add the table to."""
    try:
        book = load_workbook(BytesIO(output.existing)) if output.existing else Workbook()
    except (BadZipFile, KeyError, ValueError, OSError, SyntaxError):
        raise StataError(610, "the file to add to is not an Excel workbook") from None
    if len(output.sheet) > 31 or set(output.sheet) & set(r"\/?*:[]"):
        raise StataError(198, rf"invalid sheet name {output.sheet}: it has at most 31 characters, and none of \/?*:[]")
    if not output.existing:
        book.active.title = output.sheet or "Sheet1"
    name = output.sheet or book.active.title
    sheet = book[name] if name in book.sheetnames else book.create_sheet(name)
    sheet.sheet_view.showGridLines = False
    sheet.sheet_properties.pageSetUpPr.fitToPage, sheet.page_setup.fitToHeight = True, 0
    return book, sheet


def _put_line(sheet: Any, row: int, line: Line, last: bool) -> None:
    thin = Side(style="thin")
    for first, cell in line.placed():
        box = _put(sheet, row, first + 1, cell.page_text + cell.stars, Font(FONT, 11, italic=cell.heading))
        box.alignment = Alignment(horizontal="center" if first else "left", indent=cell.indent)
        box.border = Border(top=thin if line.rule_above else None, bottom=thin if last or cell.underlined else None)
        if cell.span > 1:
            sheet.merge_cells(start_row=row, end_row=row, start_column=first + 1, end_column=first + cell.span)
    if line.gap_above or line.rule_above:
        sheet.row_dimensions[row].height = 19


def _put_across(sheet: Any, row: int, text: str, widths: list[int], font: Any) -> None:
    _put(sheet, row, 1, text, font).alignment = Alignment(wrap_text=True, vertical="top")
    sheet.merge_cells(start_row=row, end_row=row, start_column=1, end_column=len(widths))
    sheet.row_dimensions[row].height = 3 + 1.25 * font.size * (1 + display_width(text) // sum(widths))


def _put(sheet: Any, row: int, column: int, text: str, font: Any) -> Any:
    box = sheet.cell(row, column, text or None)
    box.font = font
    if text:
        box.data_type, box.number_format = "s", "@"  # or "=1+1" would be a formula, now or once it is edited
    return box
