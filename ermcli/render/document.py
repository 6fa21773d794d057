"""A Word document as a list of paragraphs, tables and page breaks."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from io import BytesIO

from docx.document import Document
from docx.enum.section import WD_ORIENT
from docx.image import exceptions
from docx.image.image import Image
from docx.oxml.ns import qn
from docx.shared import Pt, RGBColor
from docx.text.paragraph import Paragraph

from ermcli.errors import StataError
from ermcli.render.tables.page import FONT, MARGIN, PAGE
from ermcli.render.tables.table import Table, TextLook
from ermcli.render.tables.word import ALIGNMENTS, add_table, apply_look, blank_document, document_bytes, opened_document
from ermcli.render.text import printable

HEADINGS = {"Title": 20, "Subtitle": 14, **{f"Heading {level}": max(16 - 2 * level, 11) for level in range(1, 10)}}


@dataclass(frozen=True)
class TextRun:
    text: str
    look: TextLook = field(default_factory=TextLook)


@dataclass(frozen=True)
class Picture:
    content: bytes
    width: float | None = None  # in points
    height: float | None = None

    def natural_width(self) -> float:
        try:
            return float(Image.from_blob(self.content).width.pt)
        except (
            exceptions.UnrecognizedImageError,
            exceptions.UnexpectedEndOfFileError,
            exceptions.InvalidImageStreamError,
        ):
            raise StataError(610, "an image must be a PNG, JPEG, TIFF, GIF or BMP file") from None


@dataclass
class DocumentParagraph:
    runs: list[TextRun | Picture] = field(default_factory=list)
    style: str | None = None  # one of HEADINGS
    look: TextLook = field(default_factory=TextLook)


class PageBreak:
    pass


@dataclass(frozen=True)
class PageSetup:
    paper: tuple[float, float] = PAGE  # upright, in points
    landscape: bool = False
    font: str = FONT
    size: float = 11


def write_document(parts: Sequence[DocumentParagraph | Table | PageBreak], setup: PageSetup, existing: bytes) -> bytes:
    """The parts, after what an `existing` document holds."""
    document = opened_document(existing) if existing else _new_document(setup)
    section = document.sections[-1]
    room = (section.page_width or Pt(PAGE[0])).pt - 2 * MARGIN
    for part in parts:
        if isinstance(part, Table):
            add_table(document, part, room, setup.font)
        elif isinstance(part, PageBreak):
            document.add_page_break()  # type: ignore[no-untyped-call]
        else:
            style = part.style if part.style and part.style in document.styles else None
            _fill(document.add_paragraph(style=style), part, room)
    return document_bytes(document)


def joined_documents(contents: Sequence[bytes], page_breaks: bool) -> bytes:
    """The first document, followed by the text, tables and pictures of the others in its styles."""
    first, *others = map(opened_document, contents)
    for other in others:
        if page_breaks:
            first.add_page_break()  # type: ignore[no-untyped-call]
        for element in other.element.body.xpath("./*[not(self::w:sectPr)]"):
            if element.xpath(".//*[@r:id] | .//w:footnoteReference"):
                raise StataError(198, "ermcli cannot join documents with links, charts or footnotes")
            for image in element.xpath(".//*[@r:embed]"):
                content = other.part.related_parts[image.get(qn("r:embed"))].blob
                image.set(qn("r:embed"), first.part.get_or_add_image(BytesIO(content))[0])
            first.element.body.get_or_add_sectPr().addprevious(element)
    return document_bytes(first)


def _new_document(setup: PageSetup) -> Document:
    document = blank_document()
    section = document.sections[0]
    section.orientation = WD_ORIENT.LANDSCAPE if setup.landscape else WD_ORIENT.PORTRAIT
    section.page_width, section.page_height = map(Pt, setup.paper[::-1] if setup.landscape else setup.paper)
    for name, size in {"Normal": setup.size, **HEADINGS}.items():
        style = document.styles[name]
        # The template's headings are blue, and its theme's typeface would overrule ours.
        for unwanted in list(style.element.iter(qn("w:rFonts"), qn("w:pBdr"))):
            unwanted.getparent().remove(unwanted)
        style.font.name, style.font.size, style.font.color.rgb = setup.font, Pt(size), RGBColor(0, 0, 0)
        style.paragraph_format.space_after = Pt(8)
    return document


def _fill(paragraph: Paragraph, part: DocumentParagraph, room: float) -> None:
    if part.look.alignment:
        paragraph.alignment = ALIGNMENTS[part.look.alignment]
    for run in part.runs:
        if isinstance(run, TextRun):
            written = paragraph.add_run(printable(run.text, keep="\t\n"))
            apply_look(written, part.look)
            apply_look(written, run.look)
        else:
            width = run.width or (None if run.height else min(run.natural_width(), room))
            height = Pt(run.height) if run.height else None
            paragraph.add_run().add_picture(BytesIO(run.content), Pt(width) if width else None, height)
