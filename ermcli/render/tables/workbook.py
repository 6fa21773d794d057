"""Tables as Excel workbooks."""

from ermcli.data.files.excel.cells import Cell, CellRange
from ermcli.data.files.excel.styles import CellFormat
from ermcli.data.files.excel.workbook import Workbook
from ermcli.data.files.excel.worksheet import Worksheet
from ermcli.data.formats import display_width
from ermcli.render.tables.page import FONT
from ermcli.render.tables.table import Output, Table, TableLine

_TITLE = CellFormat(FONT, 11, bold=True, wrap=True, vertical="top")
_NOTE = CellFormat(FONT, 9, wrap=True, vertical="top")
_AS_TEXT = CellFormat(number_format="@")  # or "(0.05)" would become a number once it is edited


def write_xlsx(table: Table, output: Output) -> bytes:
    book = Workbook(output.existing or None, "the workbook")
    sheet = book.sheet(output.sheet or book.active_sheet or "Sheet1")
    sheet.lay_out_as_page()
    widths = [width + 5 for width in table.widths((12, 7))]
    row = sheet.last_row + 2 if sheet.last_row else 1
    if table.title:
        _put_across(sheet, row, table.title, widths, _TITLE)
        row += 1
    lines = table.lines()
    for position, line in enumerate(lines):
        _put_line(sheet, row + position, line, table.ruled and position == len(lines) - 1)
    for position, note in enumerate(table.notes):
        _put_across(sheet, row + len(lines) + position, note, widths, _NOTE)
    for column, width in enumerate(widths, start=1):
        sheet.widen(column, max(width, 13))
    return book.to_bytes()


def _put_line(sheet: Worksheet, row: int, line: TableLine, last: bool) -> None:
    for first, cell in line.placed():
        ruled = {"top": line.rule_above, "bottom": last or cell.underlined}
        look = CellFormat(
            FONT,
            11,
            italic=cell.heading,
            horizontal="center" if first else "left",
            indent=cell.indent,
            borders=tuple((side, "thin") for side in ruled if ruled[side]),
        )
        _put(sheet, CellRange(Cell(row, first + 1), Cell(row, first + cell.span)), cell.page_text + cell.stars, look)
    if line.gap_above or line.rule_above:
        sheet.set_height(row, 19)


def _put_across(sheet: Worksheet, row: int, text: str, widths: list[int], look: CellFormat) -> None:
    _put(sheet, CellRange(Cell(row, 1), Cell(row, len(widths))), text, look)
    sheet.set_height(row, 3 + 1.25 * look.size * (1 + display_width(text) // sum(widths)))


def _put(sheet: Worksheet, cells: CellRange, text: str, look: CellFormat) -> None:
    """The text in one cell, or across several of a row; each needs the format, for a rule to run under all."""
    sheet.put(cells.first, text or None, keep_format=False)
    if text:
        sheet.format(cells.first, _AS_TEXT)
    for column in range(cells.first.column, cells.last.column + 1):
        sheet.format(Cell(cells.first.row, column), look)
    sheet.merge(cells)
