"""Tables as Word documents."""

from io import BytesIO
from zipfile import BadZipFile

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt
from docx.table import _Cell, _Row
from docx.text.paragraph import Paragraph
from docx.text.run import Run

from ermcli.errors import StataError
from ermcli.render.tables.page import CELL_PADDING, FONT, MARGIN, PageLayout
from ermcli.render.tables.table import Output, Table, TableLine


def write_docx(table: Table, output: Output) -> bytes:
    page, lines = PageLayout.of(table), table.lines()
    document = _opened(output.existing) if output.existing else _new_document(page)
    if table.title:
        title = document.add_paragraph()
        _write(title, table.title, page.size, after=6)
        title.alignment, title.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    grid = document.add_table(0, table.columns)
    grid.alignment, grid.autofit = WD_TABLE_ALIGNMENT.CENTER, False
    for column, width in zip(grid.columns, page.widths, strict=True):
        column.width = Pt(width)
    for position, line in enumerate(lines):
        row = grid.add_row()
        _fill_row(row, line, page, table.ruled and position == len(lines) - 1)
        if position < len(table.header):
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # repeated on every page
    for note in (*table.notes, ""):
        paragraph = document.add_paragraph()
        _write(paragraph, note, page.size - 2)
        paragraph.paragraph_format.left_indent = paragraph.paragraph_format.right_indent = Pt(page.side + CELL_PADDING)
    file = BytesIO()
    document.save(file)
    return file.getvalue()


def _opened(content: bytes) -> Document:
    try:
        return docx.Document(BytesIO(content))
    except (BadZipFile, KeyError, ValueError, SyntaxError):
        raise StataError(610, "the file to append to is not a Word document") from None


def _new_document(page: PageLayout) -> Document:
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    section = document.sections[0]
    section.orientation = WD_ORIENT.LANDSCAPE if page.landscape else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = map(Pt, page.paper)
    section.left_margin = section.right_margin = Pt(MARGIN)
    return document


def _fill_row(row: _Row, line: TableLine, page: PageLayout, last: bool) -> None:
    boxes = row.cells
    for first, cell in line.placed():
        box = boxes[first] if cell.span == 1 else boxes[first].merge(boxes[first + cell.span - 1])
        paragraph = box.paragraphs[0]
        before = 4 if line.gap_above or line.rule_above else 0
        _write(paragraph, cell.page_text, page.size, before).italic = cell.heading
        if cell.stars:
            _run(paragraph, cell.stars, page.size).font.superscript = True
        paragraph.paragraph_format.keep_with_next = line.keeps_next
        paragraph.alignment = WD_ALIGN_PARAGRAPH.CENTER if first else WD_ALIGN_PARAGRAPH.LEFT
        paragraph.paragraph_format.left_indent, paragraph.paragraph_format.right_indent = map(Pt, page.indents(cell))
        _draw_borders(box, top=line.rule_above, bottom=last or cell.underlined)


def _write(paragraph: Paragraph, text: str, size: float, before: float = 0, after: float = 1) -> Run:
    look = paragraph.paragraph_format
    look.space_before, look.space_after, look.line_spacing = Pt(before), Pt(after), 1.0
    return _run(paragraph, text, size)


def _run(paragraph: Paragraph, text: str, size: float) -> Run:
    run = paragraph.add_run(text)
    run.font.name, run.font.size = FONT, Pt(size)
    return run


def _draw_borders(box: _Cell, top: bool, bottom: bool) -> None:
    sides = [side for side, is_drawn in (("top", top), ("bottom", bottom)) if is_drawn]
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "4", qn("w:color"): "000000"}))
    if sides:
        box._tc.get_or_add_tcPr().append(borders)
