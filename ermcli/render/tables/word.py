"""Tables as Word documents."""

from dataclasses import replace
from io import BytesIO
from zipfile import BadZipFile

import docx
from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.enum.table import WD_TABLE_ALIGNMENT
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor
from docx.table import _Cell, _Row
from docx.text.paragraph import Paragraph
from docx.text.run import Run

from ermcli.errors import StataError
from ermcli.render.tables.page import CELL_PADDING, FONT, MARGIN, PageLayout
from ermcli.render.tables.table import Output, Table, TableLine, TextLook
from ermcli.render.text import printable

ALIGNMENTS = {
    "left": WD_ALIGN_PARAGRAPH.LEFT,
    "center": WD_ALIGN_PARAGRAPH.CENTER,
    "right": WD_ALIGN_PARAGRAPH.RIGHT,
    "both": WD_ALIGN_PARAGRAPH.JUSTIFY,
    "distribute": WD_ALIGN_PARAGRAPH.DISTRIBUTE,
}
_FONT_MARKS = {"strikeout": "strike", "allcaps": "all_caps", "sub": "subscript", "super": "superscript"}


def write_docx(table: Table, output: Output) -> bytes:
    page = PageLayout.of(table)
    document = opened_document(output.existing) if output.existing else _new_document(page)
    add_table(document, table, page.paper[0] - 2 * MARGIN, continues=output.part == "rows")
    return document_bytes(document)


def add_table(document: Document, table: Table, room: float, font: str = FONT, continues: bool = False) -> None:
    """`room` is the width between the margins. A table that `continues` adds its rows to the one before, as a panel."""
    page, lines = PageLayout.of(table), table.lines()
    scale = min(1, room / sum(page.widths))
    page = replace(page, widths=[width * scale for width in page.widths])
    continues = continues and bool(document.tables) and len(document.tables[-1].columns) == table.columns
    if table.title and not continues:
        title = document.add_paragraph()
        _write(title, table.title, page.size, after=6).font.name = font
        title.alignment, title.paragraph_format.keep_with_next = WD_ALIGN_PARAGRAPH.CENTER, True
    if continues:
        grid = document.tables[-1]
    elif lines:
        grid = document.add_table(0, table.columns)
        grid.alignment, grid.autofit = WD_TABLE_ALIGNMENT.CENTER, False
        for column, width in zip(grid.columns, page.widths, strict=True):
            column.width = Pt(width)
    for position, line in enumerate(lines):
        row = grid.add_row()  # type: ignore[no-untyped-call]
        _fill_row(row, line, page, table.ruled and position == len(lines) - 1, font)
        if position < len(table.header) and not continues:
            row._tr.get_or_add_trPr().append(OxmlElement("w:tblHeader"))  # repeated on every page
    side = Pt((room - sum(page.widths)) / 2 + CELL_PADDING)
    for note in (*table.notes, ""):
        paragraph = document.add_paragraph()
        _write(paragraph, note, page.size - 2).font.name = font
        paragraph.paragraph_format.left_indent = paragraph.paragraph_format.right_indent = side


def opened_document(content: bytes) -> Document:
    try:
        return docx.Document(BytesIO(content))
    except (BadZipFile, KeyError, ValueError, SyntaxError):
        raise StataError(610, "the file to append to is not a Word document") from None


def blank_document() -> Document:
    document = docx.Document()
    document.core_properties.author = document.core_properties.comments = ""
    document.sections[0].left_margin = document.sections[0].right_margin = Pt(MARGIN)
    return document


def document_bytes(document: Document) -> bytes:
    file = BytesIO()
    document.save(file)
    return file.getvalue()


def apply_look(run: Run, look: TextLook) -> None:
    if look.font:
        run.font.name = printable(look.font)
    if look.size:
        run.font.size = Pt(look.size)
    if look.colour:
        run.font.color.rgb = RGBColor.from_string(look.colour)
    for mark in look.marks:
        setattr(run.font, _FONT_MARKS.get(mark, mark), True)


def _new_document(page: PageLayout) -> Document:
    document = blank_document()
    section = document.sections[0]
    section.orientation = WD_ORIENT.LANDSCAPE if page.landscape else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = map(Pt, page.paper)
    return document


def _fill_row(row: _Row, line: TableLine, page: PageLayout, last: bool, font: str) -> None:
    boxes = row.cells
    for first, cell in line.placed():
        box = boxes[first] if cell.span == 1 else boxes[first].merge(boxes[first + cell.span - 1])
        paragraph = box.paragraphs[0]
        before = 4 if line.gap_above or line.rule_above else 0
        _write(paragraph, cell.page_text, page.size, before).italic = cell.heading
        if cell.stars:
            _run(paragraph, cell.stars, page.size).font.superscript = True
        for run in paragraph.runs:
            apply_look(run, replace(cell.look, font=cell.look.font or font))
        paragraph.paragraph_format.keep_with_next = line.keeps_next
        paragraph.alignment = ALIGNMENTS[cell.look.alignment or ("center" if first else "left")]
        paragraph.paragraph_format.left_indent, paragraph.paragraph_format.right_indent = map(Pt, page.indents(cell))
        _draw_borders(box, {"top": line.rule_above, "bottom": last or cell.underlined, **dict(cell.look.borders)})
        if cell.look.shading:
            shading = OxmlElement("w:shd", {qn("w:val"): "clear", qn("w:fill"): cell.look.shading})
            box._tc.get_or_add_tcPr().append(shading)


def _write(paragraph: Paragraph, text: str, size: float, before: float = 0, after: float = 1) -> Run:
    look = paragraph.paragraph_format
    look.space_before, look.space_after, look.line_spacing = Pt(before), Pt(after), 1.0
    return _run(paragraph, text, size)


def _run(paragraph: Paragraph, text: str, size: float) -> Run:
    run = paragraph.add_run(text)
    run.font.name, run.font.size = FONT, Pt(size)
    return run


def _draw_borders(box: _Cell, is_drawn: dict[str, bool]) -> None:
    sides = [side for side in ("top", "left", "bottom", "right") if is_drawn.get(side)]
    borders = OxmlElement("w:tcBorders")
    for side in sides:
        borders.append(OxmlElement(f"w:{side}", {qn("w:val"): "single", qn("w:sz"): "4", qn("w:color"): "000000"}))
    if sides:
        box._tc.get_or_add_tcPr().append(borders)
