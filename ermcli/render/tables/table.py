"""A table for a paper, as a frozen value, and the kinds of file that it can be written as.

Every text in a table is plain text, whatever characters it holds, unless `Table.typed` names it.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module
from typing import Literal

from ermcli.data.formats import display_width
from ermcli.render.text import printable

WARNING = "Warning: model"  # starts a note that no option may leave out


@dataclass(frozen=True)
class TextLook:
    """How a user wants some text to look in Word. What is left empty stays as it was."""

    font: str = ""
    size: float = 0
    colour: str = ""  # RRGGBB
    marks: frozenset[str] = frozenset()  # bold, italic, underline, strikeout, allcaps, sub, super
    alignment: str = ""  # of its paragraph
    shading: str = ""  # of its cell
    borders: tuple[tuple[str, bool], ...] = ()  # sides of its cell, and whether each is drawn


@dataclass(frozen=True)
class TableCell:
    text: str = ""
    stars: str = ""  # raised, after the text
    span: int = 1
    numeric: bool = False  # our own number, perhaps in brackets, and not a label
    indent: int = 0
    heading: bool = False  # of a group of rows
    underlined: bool = False  # over the columns that it spans
    typeset: str = ""  # what replaces the text on a page: R² for R-sq
    value: float | None = None  # the number before it was rounded
    look: TextLook = TextLook()

    def __post_init__(self) -> None:
        object.__setattr__(self, "text", printable(self.text))
        object.__setattr__(self, "stars", printable(self.stars))

    @property
    def page_text(self) -> str:
        return self.typeset or self.text


@dataclass(frozen=True)
class TableLine:
    cells: Sequence[TableCell]  # the first is the row's label
    rule_above: bool = False
    gap_above: bool = False
    keeps_next: bool = False  # on its page, as an estimate keeps its standard error

    def placed(self) -> Iterator[tuple[int, TableCell]]:
        """Each cell, after the first column that it covers."""
        column = 0
        for cell in self.cells:
            yield column, cell
            column += cell.span

    def unspanned(self) -> list[TableCell]:
        """A cell for every column: an empty one for each further column that a cell covers."""
        return [one for cell in self.cells for one in (cell, *[TableCell()] * (cell.span - 1))]


@dataclass(frozen=True)
class Table:
    header: Sequence[TableLine]
    body: Sequence[TableLine]
    title: str = ""
    notes: Sequence[str] = ()
    ruled: bool = True
    label_width: int = 12  # the least, in letters
    column_width: int = 12
    foot: int = 0  # how many of the body's last lines are statistics
    typed: Collection[str] = ()  # texts from the table's own options, whose mathematics and formatting LaTeX obeys

    def __post_init__(self) -> None:
        object.__setattr__(self, "title", printable(self.title))
        object.__setattr__(self, "notes", tuple(map(printable, self.notes)))

    @property
    def columns(self) -> int:
        return max((sum(cell.span for cell in line.cells) for line in (*self.header, *self.body)), default=1)

    def lines(self) -> list[TableLine]:
        """The header and the body, each line full, with the rules at the top and under the header."""
        full = []
        columns = self.columns
        lines = (*self.header, *self.body)
        for position, line in enumerate(lines):
            blanks = [TableCell()] * (columns - sum(cell.span for cell in line.cells))
            rule = self.ruled and (line.rule_above or position in (0, len(self.header)))
            keeps = len(line.cells) == 1 or position + 1 == len(lines) or not lines[position + 1].cells[0].text
            full.append(TableLine([*line.cells, *blanks], rule, line.gap_above and not rule, keeps))
        return full

    def widths(self, least: tuple[int, int] = (0, 0), gap: int = 0) -> list[int]:
        """The letters that each column needs, stars apart. `gap` more stand between two columns."""
        widths = [least[0]] + [least[1]] * (self.columns - 1)
        placed = [pair for line in self.lines() for pair in line.placed()]
        for first, cell in sorted(placed, key=lambda pair: pair[1].span):
            covered = range(first, first + cell.span)
            lacking = display_width(cell.text) + 2 * cell.indent - sum(widths[column] + gap for column in covered) + gap
            for column in covered if lacking > 0 else ():
                widths[column] += -(-lacking // cell.span)
        return widths

    @property
    def most_stars(self) -> int:
        return max((len(cell.stars) for line in self.body for cell in line.cells), default=0)


@dataclass(frozen=True)
class Output:
    """How a table goes into its file."""

    existing: bytes = b""  # the file to add it to
    part: Literal["document", "table", "rows"] = "table"  # how much of a LaTeX or HTML page to write
    key: str = ""  # LaTeX's \label
    long: bool = False  # a LaTeX table that runs over pages
    plain: bool = False  # CSV for programs, with nothing added for a spreadsheet's sake
    sheet: str = ""
    delimiter: str = ""  # in place of the comma or the tab
    frame: Mapping[str, Sequence[str]] = field(default_factory=dict)  # LaTeX in place of our prehead, posthead, ...


# A writer's module loads when it is used: python-docx and openpyxl are slow to import.
_WRITERS = {
    "txt": ("plain", "write_text"),
    "csv": ("plain", "write_csv"),
    "tsv": ("plain", "write_tabbed"),
    "scsv": ("plain", "write_semicolons"),
    "md": ("plain", "write_markdown"),
    "tex": ("latex", "write_latex"),
    "html": ("html", "write_html"),
    "rtf": ("rtf", "write_rtf"),
    "docx": ("word", "write_docx"),
    "xlsx": ("workbook", "write_xlsx"),
}
# Word opens Rich Text that is named .doc, and Excel opens tab-delimited text that is named .xls.
KINDS = {**{kind: kind for kind in _WRITERS}, "htm": "html", "markdown": "md", "doc": "rtf", "tab": "tsv", "xls": "tsv"}
BINARY_KINDS = ("docx", "xlsx")


def table_bytes(table: Table, kind: str, output: Output | None = None) -> bytes:
    """The whole file. `kind` is one of the values of KINDS, whose keys are the files' suffixes."""
    module, function = _WRITERS[kind]
    return getattr(import_module(f"{__package__}.{module}"), function)(table, output or Output())
