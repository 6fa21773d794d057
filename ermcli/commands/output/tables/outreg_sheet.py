"""The table that outreg2 builds a column at a time.

Between calls it lives in a tab-delimited .txt file beside the document, as its users expect. Blank lines separate the
header, each block of coefficients, the statistics and the notes.
"""

import csv
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from io import StringIO
from itertools import zip_longest
from typing import TypeAlias

from ermcli.errors import StataError
from ermcli.render.tables.regression import set_apart
from ermcli.render.tables.table import Table, TableCell, TableLine

Rows: TypeAlias = list[list[str]]  # a row's first text is its label, which is empty under the row that it continues

CORNER = "VARIABLES"
CONSTANT = "Constant"
_NUMBER = re.compile(r"([(\[]?-?[\d.][\d.,e+ -]*?[)\]]?)([*+†#^~]*)")


@dataclass(frozen=True)
class Sheet:
    titles: list[str]  # of the columns
    blocks: list[Rows]  # a block after the first starts with its heading, unless it holds the free parameters
    statistics: Rows
    notes: list[str]
    title: str = ""

    @classmethod
    def read(cls, text: str, filename: str) -> "Sheet":
        sections: list[Rows] = [[]]
        for row in csv.reader(StringIO(text, newline=""), delimiter="\t"):
            if any(row):
                sections[-1].append([cell.removeprefix("'") for cell in row])
            else:
                sections.append([])
        header = sections[0]
        if len(sections) < 4 or len(header) < 2 or header[-1][0] != CORNER:
            raise StataError(610, f"file {filename} is not a table that outreg2 wrote here; use the option replace")
        if any(len(row) != len(header[-1]) for section in sections[1:-1] for row in section):
            raise StataError(610, f"file {filename} is damaged: its rows differ in length; use the option replace")
        title = header[0][0] if len(header) > 2 else ""
        return cls(header[-1][1:], sections[1:-2], sections[-2], [row[0] for row in sections[-1]], title)

    def text(self) -> str:
        header = [*([[self.title]] if self.title else []), *self._header()]
        file = StringIO()
        writer = csv.writer(file, delimiter="\t", lineterminator="\n")
        for place, section in enumerate([header, *self.blocks, self.statistics, [[note] for note in self.notes]]):
            if place:
                writer.writerow([])
            writer.writerows(map(_guarded, row) for row in section)
        return file.getvalue()

    def joined(self, new: "Sheet") -> "Sheet":
        """This table with the other's columns on its right. Rows meet by their labels."""
        widths = len(self.titles), len(new.titles)
        old_blocks = _by_heading(self.blocks)
        new_blocks = _by_heading(new.blocks)
        headings = sorted({**old_blocks, **new_blocks}, key=lambda heading: heading == "/")
        blocks = [_joined_rows(old_blocks.get(key, []), new_blocks.get(key, []), widths) for key in headings]
        statistics = _joined_rows(self.statistics, new.statistics, widths)
        notes = list(dict.fromkeys([*self.notes, *new.notes]))
        return Sheet([*self.titles, *new.titles], blocks, statistics, notes, new.title or self.title)

    def table(self) -> Table:
        body: list[TableLine] = []
        for block in filter(None, (*self.blocks, self.statistics)):
            lines = [TableLine([TableCell(row[0], heading=not any(row[1:])), *map(_cell, row[1:])]) for row in block]
            body += set_apart(lines) if body else lines
        numbers, titles = self._header()
        return Table(
            [TableLine(list(map(_cell, numbers))), TableLine(list(map(TableCell, titles)))],
            body,
            self.title,
            self.notes,
        )

    def _header(self) -> Rows:
        return [["", *(f"({number + 1})" for number in range(len(self.titles)))], [CORNER, *self.titles]]


def texts_of(lines: Sequence[TableLine], columns: int) -> Rows:
    return [[*(cell.text + cell.stars for cell in line.cells), *[""] * columns][:columns] for line in lines]


def _by_heading(blocks: list[Rows]) -> dict[str, Rows]:
    headings = ["/" if any(block[0][1:]) else block[0][0] for block in blocks[1:] if block]
    return dict(zip(["", *headings], [blocks[0], *filter(None, blocks[1:])], strict=True))


def _joined_rows(old: Rows, new: Rows, widths: tuple[int, int]) -> Rows:
    left, right = _by_label(old), _by_label(new)
    rows = []
    for key in sorted({**left, **right}, key=lambda key: key[0] == CONSTANT):
        for place, (first, second) in enumerate(zip_longest(left.get(key, []), right.get(key, []))):
            cells = [*(first or [""] * widths[0]), *(second or [""] * widths[1])]
            rows.append(["" if place else key[0], *cells])
    return rows


def _by_label(rows: Rows) -> dict[tuple[str, int], Rows]:
    groups: dict[tuple[str, int], Rows] = {}
    seen: Counter[str] = Counter()
    group: Rows = []
    for label, *cells in rows:
        if label:
            seen[label] += 1
            group = groups[label, seen[label]] = []
        group.append(cells)
    return groups


def _cell(text: str) -> TableCell:
    number = _NUMBER.fullmatch(text)
    return TableCell(number[1], number[2], numeric=True) if number else TableCell(text)


def _guarded(text: str) -> str:
    """People open the .txt file in a spreadsheet too."""
    return "'" + text if text.startswith(("=", "+", "-", "@", "'")) and not _NUMBER.fullmatch(text) else text
