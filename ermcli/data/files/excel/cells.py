"""The addresses of cells."""

import re
from typing import NamedTuple

from ermcli.errors import StataError

MOST_ROWS, MOST_COLUMNS = 1_048_576, 16_384


class Cell(NamedTuple):
    """From 1."""

    row: int
    column: int


class CellRange(NamedTuple):
    first: Cell = Cell(1, 1)
    last: Cell = Cell(MOST_ROWS, MOST_COLUMNS)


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
