"""Cells as a workbook spells them: their addresses, and their text."""

import re
from functools import cache
from typing import NamedTuple

from ermcli.errors import StataError

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384
_NOT_IN_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_ESCAPES = re.compile("(?:_x[0-9A-Fa-f]{4}_)+")


class Cell(NamedTuple):
    """From 1."""

    row: int
    column: int

    @property
    def address(self) -> str:
        return f"{column_letters(self.column)}{self.row}"


class CellRange(NamedTuple):
    first: Cell = Cell(1, 1)
    last: Cell = Cell(MOST_ROWS, MOST_COLUMNS)

    @property
    def address(self) -> str:
        return f"{self.first.address}:{self.last.address}"

    def holds(self, cell: Cell) -> bool:
        return self.first.row <= cell.row <= self.last.row and self.first.column <= cell.column <= self.last.column

    def overlaps(self, other: "CellRange") -> bool:
        corner = Cell(max(self.first.row, other.first.row), max(self.first.column, other.first.column))
        return self.holds(corner) and other.holds(corner)


@cache
def column_letters(column: int) -> str:
    return "" if column == 0 else column_letters((column - 1) // 26) + chr(ord("A") + (column - 1) % 26)


def parse_cell(text: str, default: Cell) -> Cell:
    """An address such as B3; a part left out is the default's."""
    match = re.fullmatch(r"\$?([A-Z]{0,3})\$?([1-9][0-9]{0,6})?", text.strip().upper())
    if match:
        column = sum(26**place * (ord(letter) - ord("A") + 1) for place, letter in enumerate(match[1][::-1]))
        cell = Cell(int(match[2] or default.row), column or default.column)
        if cell.row <= MOST_ROWS and cell.column <= MOST_COLUMNS:
            return cell
    raise StataError(198, f"{text} is not the address of a cell, such as B3")


def parse_cell_range(text: str) -> CellRange:
    first, last = map(parse_cell, text.partition(":")[::2], CellRange())
    if first.row > last.row or first.column > last.column:
        raise StataError(198, f"{text} does not run from the top left cell to the bottom right one")
    return CellRange(first, last)


def xml_text(text: str) -> str:
    """The text with the replacement character for control characters and for bytes that are not UTF-8."""
    return _NOT_IN_XML.sub("\ufffd", text)


def escaped(text: str) -> str:
    """Excel reads _x000D_ as the UTF-16 code 000D, so text that happens to look so has its underscore escaped."""
    return re.sub("_(?=x[0-9A-Fa-f]{4}_)", "_x005F_", xml_text(text))


def unescaped(text: str) -> str:
    def characters(escapes: re.Match[str]) -> str:
        return bytes.fromhex(re.sub("[_x]", "", escapes[0])).decode("utf-16-be", "replace")

    return _ESCAPES.sub(characters, text) if "_x" in text else text
