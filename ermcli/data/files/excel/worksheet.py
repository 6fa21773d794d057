"""Changing the cells of one worksheet, in its XML. Whatever else the sheet holds is not touched."""

import datetime as dt
from bisect import bisect
from copy import deepcopy
from typing import TypeAlias

from lxml import etree

from ermcli.data.files.excel.cells import Cell, CellRange, escaped, parse_cell, parse_cell_range
from ermcli.data.files.excel.package import Element, append, child, tag
from ermcli.data.files.excel.styles import CellFormat, CellStyles
from ermcli.errors import StataError

CellValue: TypeAlias = str | float | dt.date | None

_LONGEST_TEXT = 32_767
_SECTIONS = (
    *("sheetPr", "dimension", "sheetViews", "sheetFormatPr", "cols", "sheetData", "sheetCalcPr", "sheetProtection"),
    *("protectedRanges", "scenarios", "autoFilter", "sortState", "dataConsolidate", "customSheetViews", "mergeCells"),
    *("phoneticPr", "conditionalFormatting", "dataValidations", "hyperlinks", "printOptions", "pageMargins"),
    "pageSetup",
)
_STAYS_TEXT = CellFormat(stays_text=True)
_DATE, _MOMENT = CellFormat(number_format="yyyy-mm-dd"), CellFormat(number_format="yyyy-mm-dd h:mm:ss")
_KEEP_BLANKS = "{http://www.w3.org/XML/1998/namespace}space"


class _Numbered:
    """The rows of a sheet, or the cells of a row, which the XML must hold in order."""

    def __init__(self, parent: Element, elements: dict[int, Element]) -> None:
        self.parent, self.elements, self.numbers = parent, elements, sorted(elements)

    def add(self, number: int, name: str, reference: str) -> Element:
        element = self.elements[number] = append(self.parent, name, r=reference)
        position = bisect(self.numbers, number)
        if position < len(self.numbers):
            self.elements[self.numbers[position]].addprevious(element)
        self.numbers.insert(position, number)
        return element


class Worksheet:
    def __init__(self, root: Element, styles: CellStyles, counts_from_1904: bool, headings: dict[Cell, str]) -> None:
        self._root, self._styles, self._counts_from_1904 = root, styles, counts_from_1904
        self.is_changed = False  # whether a value was written or erased
        self._headings = headings  # of the sheet's Excel tables, whose own parts repeat them
        self._erased_headings: set[Cell] = set()
        self._column_styles = root.find(f"{tag('cols')}/{tag('col')}[@style]") is not None
        self._index()

    def _index(self) -> None:
        """A row or cell that states no address follows the one before it."""
        data, rows, number = self._section("sheetData"), {}, 0
        for row in data.iterfind(tag("row")):
            number = int(row.get("r", number + 1))
            row.set("r", str(number))
            rows[number] = row
        self._rows = _Numbered(data, rows)
        self._current_row, self._current_cells = 0, _Numbered(None, {})
        self._merged = [parse_cell_range(merge.get("ref")) for merge in self._root.iter(tag("mergeCell"))]
        arrays = (formula for formula in data.iter(tag("f")) if formula.get("t") in ("array", "dataTable"))
        self._arrays = [parse_cell_range(array.get("ref")) for array in arrays if ":" in array.get("ref", "")]

    @property
    def last_row(self) -> int:
        """The last row that has a cell, or 0."""
        return next((number for number in reversed(self._rows.numbers) if len(self._rows.elements[number])), 0)

    def put(self, cell: Cell, value: CellValue, keep_format: bool = True) -> None:
        """Text stays text, even if it looks like a formula or a number."""
        self._check_writable(cell, value)
        element = self._cell(cell)
        style = int(element.get("s", 0)) if keep_format else 0
        if len(element):
            self._unshare_formula(element)
        element.clear()
        element.set("r", cell.address)
        if isinstance(value, str):
            _set_text(element, value)
            if value.startswith(("=", "+", "-", "@")):
                style = self._styles.changed(style, _STAYS_TEXT)
        elif isinstance(value, dt.date):
            append(element, "v").text = repr(self._day_number(value))
            if not style:  # a format that the user chose is kept
                style = self._styles.changed(style, _MOMENT if isinstance(value, dt.datetime) else _DATE)
        elif value is not None:
            append(element, "v").text = repr(float(value)).removesuffix(".0")
        if style:
            element.set("s", str(style))
        self.is_changed = True
        self._erased_headings.discard(cell)

    def format(self, cell: Cell, changes: CellFormat) -> None:
        element = self._cell(cell)
        element.set("s", str(self._styles.changed(int(element.get("s", 0)), changes)))

    def merge(self, cells: CellRange) -> None:
        if cells.first == cells.last or cells in self._merged:
            return
        if clash := next((merged for merged in self._merged if merged.overlaps(cells)), None):
            raise StataError(198, f"cells {cells.address} overlap {clash.address}, which are already merged")
        self._merged.append(cells)
        merges = self._section("mergeCells")
        append(merges, "mergeCell", ref=cells.address)
        merges.set("count", str(len(merges)))

    def clear(self) -> None:
        """Erase the cells and their formats. Charts and pictures stay, and show what is written next."""
        sections = ("cols", "sheetData", "mergeCells", "conditionalFormatting", "dataValidations", "hyperlinks")
        etree.strip_elements(self._root, *map(tag, sections))
        self.is_changed = True
        self._erased_headings = set(self._headings)
        self._index()

    def set_height(self, row: int, points: float) -> None:
        self._row(row).attrib.update({"ht": f"{points:g}", "customHeight": "1"})

    def widen(self, column: int, characters: float) -> None:
        """Make the column at least this wide. One entry may describe a run of columns, and is then split."""
        entries = self._section("cols")
        entry = self._column(column)
        if entry is None:
            position = sum(int(other.get("max")) < column for other in entries)
            entry = append(entries, "col", min=str(column), max=str(column))
            entries.insert(position, entry)
        if float(entry.get("width", 0)) >= characters:
            return
        before, after = deepcopy(entry), deepcopy(entry)
        if int(entry.get("min")) < column:
            before.set("max", str(column - 1))
            entry.addprevious(before)
        if int(entry.get("max")) > column:
            after.set("min", str(column + 1))
            entry.addnext(after)
        entry.attrib.update({"min": str(column), "max": str(column), "width": f"{characters:g}", "customWidth": "1"})

    def lay_out_as_page(self) -> None:
        """No grid lines, and one page wide in print."""
        view = child(self._section("sheetViews"), "sheetView", ["sheetView"])
        view.attrib.update({"showGridLines": "0", "workbookViewId": view.get("workbookViewId", "0")})
        child(self._section("sheetPr"), "pageSetUpPr", ["tabColor", "outlinePr", "pageSetUpPr"]).set("fitToPage", "1")
        self._section("pageSetup").set("fitToHeight", "0")

    def finish(self) -> None:
        """State the range in use, which some readers believe."""
        if self._erased_headings:
            raise self._heading_error(min(self._erased_headings))
        rows = [number for number in self._rows.numbers if len(self._rows.elements[number])]
        width = max((_last_column(self._rows.elements[number]) for number in rows), default=1)
        self._section("dimension").set("ref", f"A1:{Cell(max(rows, default=1), width).address}")

    def _section(self, name: str) -> Element:
        return child(self._root, name, _SECTIONS)

    def _row(self, number: int) -> Element:
        if number not in self._rows.elements:
            self._rows.add(number, "row", str(number))
        return self._rows.elements[number]

    def _column(self, number: int) -> Element | None:
        entries = self._root.iterfind(f"{tag('cols')}/{tag('col')}")
        return next((entry for entry in entries if int(entry.get("min")) <= number <= int(entry.get("max"))), None)

    def _cell(self, cell: Cell) -> Element:
        """Only one row's cells are indexed at a time, so writing is quickest row by row."""
        if cell.row != self._current_row:
            self._current_row, self._current_cells = cell.row, self._cells_of(cell.row)
        cells = self._current_cells
        if cell.column in cells.elements:
            return cells.elements[cell.column]
        element = cells.add(cell.column, "c", cell.address)
        if style := self._style_of_empty(cells.parent, cell.column):
            element.set("s", style)
        return element

    def _cells_of(self, number: int) -> _Numbered:
        row, cells, column = self._row(number), {}, 0
        row.attrib.pop("spans", None)  # a hint at the columns in use
        for element in row.iterfind(tag("c")):
            column = parse_cell(element.get("r", ""), Cell(number, column + 1)).column
            element.set("r", Cell(number, column).address)
            cells[column] = element
        return _Numbered(row, cells)

    def _style_of_empty(self, row: Element, column: int) -> str:
        """An empty cell has the format of its whole row, or else of its whole column."""
        if row.get("customFormat") in ("1", "true"):
            return row.get("s", "")
        entry = self._column(column) if self._column_styles else None
        return "" if entry is None else entry.get("style", "")

    def _check_writable(self, cell: Cell, value: CellValue) -> None:
        if isinstance(value, str) and len(value) > _LONGEST_TEXT:
            raise StataError(198, f"the text for cell {cell.address} is over Excel's {_LONGEST_TEXT:,} characters")
        if self._headings.get(cell, value) != value:
            raise self._heading_error(cell)
        for merged in self._merged:
            if merged.holds(cell) and cell != merged.first:
                raise StataError(198, f"cell {cell.address} is merged with another; unmerge it, or write elsewhere")
        for array in self._arrays:
            if array.holds(cell):
                raise StataError(198, f"cell {cell.address} is part of the array formula in {array.address}")

    def _heading_error(self, cell: Cell) -> StataError:
        return StataError(
            198,
            f'cell {cell.address} heads the column "{self._headings[cell]}" of an Excel table, and changing it would '
            "damage the workbook; write to another sheet, or convert the table to a range in Excel",
        )

    def _unshare_formula(self, element: Element) -> None:
        """A formula filled over a range is stored in its first cell only. Before that goes, the others get copies."""
        first = element.find(tag("f"))
        if first is None or first.get("t") != "shared" or not first.text:
            return
        from openpyxl.formula.translate import Translator

        translator, group = Translator(f"={first.text}", element.get("r")), first.get("si")
        for formula in self._root.iter(tag("f")):
            if formula.get("t") == "shared" and formula.get("si") == group:
                formula.attrib.clear()
                formula.text = translator.translate_formula(formula.getparent().get("r"))[1:]

    def _day_number(self, value: dt.date) -> float:
        moment = value if isinstance(value, dt.datetime) else dt.datetime.combine(value, dt.time())
        days = (moment - dt.datetime(1899, 12, 30)) / dt.timedelta(days=1)
        if self._counts_from_1904:
            return days - 1462
        return days - 1 if days < 61 else days  # Excel counts a 29 February 1900


def _set_text(cell: Element, text: str) -> None:
    cell.set("t", "inlineStr")
    run = append(append(cell, "is"), "t")
    run.text = escaped(text)
    if text != text.strip() or "\n" in text:
        run.set(_KEEP_BLANKS, "preserve")


def _last_column(row: Element) -> int:
    return parse_cell(row[-1].get("r", ""), Cell(1, len(row))).column
