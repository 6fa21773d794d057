"""The one grid of every table on the screen: a stub of row names, a bar, columns flush right, and rules.

    -------------------------------------      grid.border()
        Variable |       VIF       1/VIF       grid.row("Variable", ["VIF", "1/VIF"])
    -------------+-----------------------      grid.rule()
    wage         |                             grid.heading("wage")
             age |      1.25    0.800000       grid.row("age", ["1.25", "0.800000"])

`simple_table` lays out such a table from its texts alone. `Grid` is for one whose widths Stata has fixed.
All widths are in terminal columns.
"""

from collections.abc import Iterable, Sequence
from typing import Final, Literal, TypeAlias

from ermcli.data.formats import display_width
from ermcli.render.text import PAGE_WIDTH, abbreviated, flush_left, flush_right, wrapped

NamedRow: TypeAlias = tuple[str, Sequence[str]]  # a row's name and its entries
BAR: Final = "|"  # among a grid's widths, a further bar between two columns
STUB_WIDTH = 12


def simple_table(corner: str, titles: Sequence[Sequence[str]], blocks: Sequence[Sequence[NamedRow]]) -> list[str]:
    """A bordered table as wide as its texts need, with a rule between the blocks of rows.

    `titles` holds the lines over the columns, each with a text for every column. A row may have no entries.
    """
    rows = [row for block in blocks for row in block]
    columns = zip(*titles, *(entries for _, entries in rows if entries), strict=True)
    stub = widest([corner, *(name for name, _ in rows)], least=STUB_WIDTH)
    grid = Grid(stub, [widest(column, least=7) + 3 for column in columns])
    grid.border()
    grid.titles(corner, *titles)
    for block in blocks:
        grid.rule()
        grid.rows(block)
    grid.border()
    return grid.lines


class Grid:
    """A table written from top to bottom into `lines`.

    `stub` is the width of the rows' names, or None for a table with neither names nor bar. Each of `widths` is a
    column's width with the blanks before it, or `BAR`. `indent` moves the whole table to the right.
    """

    def __init__(self, stub: int | None, widths: Sequence[int | Literal["|"]], indent: int = 0) -> None:
        self.stub = stub
        self.indent = indent
        self.lines: list[str] = []
        self._sections: list[list[int]] = [[]]  # the columns' widths, parted at each further bar
        for width in widths:
            if isinstance(width, int):
                self._sections[-1].append(width)
            else:
                self._sections.append([])

    @property
    def width(self) -> int:
        """The length of a rule."""
        return len(self._rule())

    def border(self) -> None:
        """A plain rule, as above and below a table."""
        self.text("-" * self.width)

    def rule(self) -> None:
        """A rule that crosses the bars."""
        self.text(self._rule())

    def row(self, name: str = "", entries: Iterable[str] = ()) -> None:
        """A name, abbreviated if need be, and its entries. Columns past the last entry stay blank."""
        self.span(name, self.spaced(entries))

    def rows(self, rows: Iterable[NamedRow]) -> None:
        for name, entries in rows:
            self.row(name, entries)

    def titles(self, corner: str, *lines: Iterable[str] | str) -> None:
        """Lines over the columns, each a list of titles or one text. The corner wraps so as to end on the last."""
        bodies = [line if isinstance(line, str) else self.spaced(line) for line in lines]
        names = wrapped(corner, self.stub or 1, 10)
        height = max(len(names), len(bodies))
        for name, body in zip(_at_bottom(names, height), _at_bottom(bodies, height), strict=True):
            self.span(name, body)

    def heading(self, name: str) -> None:
        """A name flush left with no entries, as an equation's is."""
        self.row(flush_left(abbreviated(name, self.stub or 0), self.stub or 0))

    def span(self, name: str, text: str) -> None:
        """A name, and right of the bar a text that takes no notice of the columns."""
        if self.stub is None:
            self.text(text)
        else:
            self.beside(flush_right(abbreviated(name, self.stub), self.stub) + " ", text)

    def beside(self, stub: str, text: str = "") -> None:
        """As `span`, for a stub that is already laid out up to the bar."""
        self.text(stub + BAR + text)

    def text(self, text: str = "") -> None:
        """A line with no bar, such as a title or a note."""
        self.lines.append((" " * self.indent + text).rstrip())

    def text_right(self, text: str) -> None:
        """A line with no bar that ends where the table does."""
        self.text(flush_right(text, self.width))

    def spaced(self, entries: Iterable[str]) -> str:
        """What stands right of the stub's bar on a row with these entries."""
        remaining = iter(entries)
        *closed, last = self._sections
        parts = [flush_left(in_columns(remaining, widths), sum(widths) + 1) for widths in closed]
        return BAR.join([*parts, in_columns(remaining, last)])

    def _rule(self) -> str:
        # A blank stands before every bar.
        *closed, last = map(sum, self._sections)
        before_bars = closed if self.stub is None else [self.stub, *closed]
        return "+".join([*("-" * (width + 1) for width in before_bars), "-" * last])


def in_columns(entries: Iterable[str], widths: Iterable[int]) -> str:
    """Each entry ends at its column's right edge, after at least one blank.

    One that is too wide starts in the empty columns before it, as a title over two columns does, or else ends late.
    """
    text, edge = "", 0
    for width, entry in zip(widths, entries, strict=False):
        edge += width
        if entry:
            text += " " + flush_right(entry, edge - display_width(text) - 1)
    return text


def ruler(width: int) -> str:
    """A rule that belongs to no table, as under a title or between the parts of a log."""
    return "-" * width


def banner(title: str) -> list[str]:
    """A title between two rules across the page."""
    return ["", ruler(PAGE_WIDTH), title, ruler(PAGE_WIDTH)]


def boxed(title: str, entries: Sequence[str]) -> list[str]:
    """A key in a frame. The entries are of one width."""
    width = widest(entries)
    edge = ruler(width + 2)
    return [f"+{edge}+", f"| {title:{width}} |", f"|{edge}|", *(f"| {entry} |" for entry in entries), f"+{edge}+"]


def widest(texts: Iterable[str], least: int = 0, most: int = 10_000) -> int:
    return min(max([least, *map(display_width, texts)]), most)


def column_runs(n_columns: int, per_run: int) -> list[range]:
    """The columns of a table too wide for the line, in runs that are each shown as a table."""
    per_run = max(per_run, 1)
    return [range(first, min(first + per_run, n_columns)) for first in range(0, n_columns, per_run)]


def _at_bottom(texts: Sequence[str], height: int) -> list[str]:
    return [""] * (height - len(texts)) + list(texts)
