"""The tables of dtable and table: figures that are formatted last, so that `collect style` can still change them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from ermcli.data.formats import display_width
from ermcli.missing import is_missing
from ermcli.render.grid import Grid, ruler, widest
from ermcli.render.numbers import number_text
from ermcli.render.tables.table import Table, TableCell, TableLine
from ermcli.render.text import centred, flush_left, flush_right, wrapped

P_VALUE = "_dtable_test"  # the result that a test's p-value is
_SMALLEST_P = 0.001


class CellFigure(NamedTuple):
    result: str  # mean, sd, fvpercent, ...: the name by which formats are given
    value: float
    format: str  # unless the user gives one
    brackets: tuple[str, str] = ("", "")  # likewise


class Composite(NamedTuple):
    """Several figures that are bracketed as one, such as the two quartiles."""

    result: str
    parts: Sequence[CellFigure]
    delimiter: str = " "


class DescribedRow(NamedTuple):
    label: str
    cells: Sequence[Sequence[CellFigure | Composite]] = ()
    indent: int = 0


@dataclass(frozen=True)
class FigureStyles:
    """By result; "" stands for all."""

    formats: Mapping[str, str] = field(default_factory=dict)
    brackets: Mapping[str, tuple[str, str]] = field(default_factory=dict)

    def text(self, figure: CellFigure | Composite) -> str:
        if isinstance(figure, CellFigure):
            before, after = self.brackets.get(figure.result, self.brackets.get("", figure.brackets))
            return before + self._number(figure, figure.result) + after
        before, after = self.brackets.get(figure.result, ("", ""))
        numbers = [self._number(part, figure.result) for part in figure.parts]
        return before + figure.delimiter.join(numbers) + after

    def _number(self, figure: CellFigure, within: str) -> str:
        typed = [self.formats[name] for name in (within, figure.result, "") if name in self.formats]
        format = typed[0] if typed else figure.format
        if figure.result == P_VALUE and not is_missing(figure.value) and figure.value < _SMALLEST_P:
            return f"<{_SMALLEST_P}"
        return number_text(figure.value, format)


@dataclass(frozen=True)
class SummaryTable:
    header: Sequence[TableLine]
    rows: Sequence[DescribedRow]
    has_bar: bool  # on the screen, after the rows' labels: table has one and dtable none
    legend: str = ""  # says in a file what the figures are, unless the user writes notes

    def formatted(self, styles: FigureStyles) -> Table:
        body = []
        for row in self.rows:
            cells = [TableCell(" ".join(map(styles.text, figures)), numeric=True) for figures in row.cells]
            body.append(TableLine([TableCell(row.label, indent=row.indent), *cells]))
        return Table(self.header, body, notes=[self.legend] if self.legend else [])

    def screen_lines(self, table: Table) -> list[str]:
        """`table` is this one formatted, with any title and notes."""
        table = replace(table, notes=[note for note in table.notes if note != self.legend])
        if (
            not self.has_bar and table.header[0].cells[-1].underlined
        ):  # Stata centres the groups' title over all columns
            corner, title_cell = table.header[0].cells
            table = replace(
                table, header=[TableLine([corner, replace(title_cell, span=table.columns - 1)]), *table.header[1:]]
            )
        gap = 3 if self.has_bar else 1
        stub, *widths = table.widths(gap=gap)
        texts = []
        for position, line in enumerate(table.lines()):
            is_title = position < len(table.header)
            entries = []
            for first, cell in list(line.placed())[1:]:
                width = sum(widths[first - 1 : first - 1 + cell.span]) + gap * (cell.span - 1)
                is_centred = is_title and (cell.span > 1 or not self.has_bar)
                entries.append(_centred_late(cell.text, width) if is_centred else flush_right(cell.text, width))
            label = flush_left("  " * line.cells[0].indent + line.cells[0].text, stub)
            texts.append(label + (" |  " if self.has_bar else " ") + (" " * gap).join(entries))
        border = ruler(display_width(texts[-1]))
        rule = f"{border[: stub + 1]}+{border[stub + 2 :]}" if self.has_bar else border
        texts = [text.rstrip() for text in texts]
        head, body = texts[: len(table.header)], texts[len(table.header) :]
        title = [table.title] if table.title else []
        return ["", *title, border, *head, *([rule] if head else []), *body, border, *table.notes]


def older_table_lines(corner: str, table: Table) -> list[str]:
    """A one-way table of contents(), as Stata laid it out before version 17. Its first row names the variable."""
    titles = [cell.text for cell in table.header[-1].cells[1:]]
    rows = [(line.cells[0].text, [cell.text for cell in line.cells[1:]]) for line in table.body[1:]]
    width = widest([*titles, *(text for _, entries in rows for text in entries)], least=10)
    grid = Grid(widest((name for name, _ in rows), least=9), [width + 1] + [width + 2] * (len(titles) - 1))
    grid.border()
    *above, last = wrapped(corner, grid.stub or 0, 5)
    for name in above:
        grid.heading(name)
    grid.row(flush_left(last, grid.stub or 0), titles)
    grid.rule()
    grid.rows(rows)
    grid.border()
    return ["", *grid.lines]


def _centred_late(text: str, width: int) -> str:
    """An odd blank goes before the text."""
    return centred(" " * ((width - display_width(text)) % 2) + text, width)
