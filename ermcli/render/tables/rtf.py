"""Tables as Rich Text."""

from itertools import accumulate

from ermcli.errors import StataError
from ermcli.render.tables.page import CELL_PADDING, FONT, MARGIN, PageLayout
from ermcli.render.tables.plain import appended
from ermcli.render.tables.table import Output, Table, TableCell, TableLine

_BORDER = r"\brdrs\brdrw10"


def write_rtf(table: Table, output: Output) -> bytes:
    page, lines = PageLayout.of(table), table.lines()
    sides = rf"\li{_twips(page.side + CELL_PADDING)}\ri{_twips(page.side)}"
    content = [rf"{{\pard\keepn\qc\sa120\fs{2 * page.size:.0f} {_text(table.title)}\par}}"] if table.title else []
    for position, line in enumerate(lines):
        content.append(_row(line, page, position < len(table.header), table.ruled and position == len(lines) - 1))
    content += [rf"{{\pard\ql{sides}\fs{2 * page.size - 4:.0f} {_text(note)}\par}}" for note in table.notes]
    content.append(r"{\pard\par}")
    if output.existing:
        if not output.existing.startswith(rb"{\rtf"):
            raise StataError(610, "the file to append to is not in Rich Text Format")
        return appended(output, content, "}")
    width, height = map(_twips, page.paper)
    margins = "".join(rf"\marg{side}{_twips(MARGIN)}" for side in "lrtb")
    opening = rf"{{\rtf1\ansi\deff0{{\fonttbl{{\f0\froman {FONT};}}}}\paperw{width}\paperh{height}{margins}"
    if page.landscape:
        opening += r"\landscape"
    return appended(output, [opening, *content, "}"])


def _row(line: TableLine, page: PageLayout, in_header: bool, last: bool) -> str:
    edges = list(accumulate(page.widths))
    text = rf"{{\trowd\trqc\trgaph{_twips(CELL_PADDING)}" + (r"\trhdr" if in_header else "")
    for first, cell in line.placed():
        if line.rule_above:
            text += rf"\clbrdrt{_BORDER}"
        if last or cell.underlined:
            text += rf"\clbrdrb{_BORDER}"
        text += rf"\cellx{_twips(edges[first + cell.span - 1])}"
    return text + "".join(_cell(cell, first, page, line) for first, cell in line.placed()) + r"\row}"


def _cell(cell: TableCell, first: int, page: PageLayout, line: TableLine) -> str:
    before = 4 if line.gap_above or line.rule_above else 0
    left, right = map(_twips, page.indents(cell))
    look = rf"\q{'c' if first else 'l'}\li{left}\ri{right}\sb{_twips(before)}\sa20\fs{2 * page.size:.0f}"
    if line.keeps_next:
        look += r"\keepn"
    text = rf"{{\i {_text(cell.page_text)}}}" if cell.heading else _text(cell.page_text)
    stars = rf"{{\super {_text(cell.stars)}}}" if cell.stars else ""
    return rf"\pard\intbl{look} {text}{stars}\cell"


def _text(text: str) -> str:
    return "".join("\\" + letter if letter in "\\{}" else _unicode(letter) for letter in text)


def _unicode(letter: str) -> str:
    """Beyond ASCII, RTF takes signed UTF-16 units, each with a stand-in for old readers."""
    if letter.isascii():
        return letter
    units = letter.encode("utf-16-be")
    return "".join(rf"\u{int.from_bytes(units[at : at + 2], signed=True)}?" for at in range(0, len(units), 2))


def _twips(points: float) -> int:
    return round(20 * points)
