"""The listing of matrix list."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ermcli.data.formats import display_width, figure_text
from ermcli.missing import MISSING_BY_NAME
from ermcli.render.grid import column_runs, widest
from ermcli.render.text import abbreviated, flush_right
from ermcli.results import Matrix, Stripe

_NAME_WIDTH = 12
_OPERATORS = re.compile(r"(?:\w+\.)+(?=[^\W\d])")


@dataclass(frozen=True)
class Listing:
    """How to show a matrix."""

    format: str = "%10.0g"
    half: bool = False  # the lower triangle only
    row_names: bool = True
    column_names: bool = True
    blank_z: bool = False  # .z shows as nothing
    line_width: int = 80

    def texts(self, matrix: Matrix) -> list[list[str]]:
        blank = MISSING_BY_NAME[".z"] if self.blank_z else None
        return [
            ["" if x == blank or (self.half and j > i) else figure_text(x, self.format) for j, x in enumerate(row)]
            for i, row in enumerate(matrix.values.tolist())
        ]


def matrix_lines(matrix: Matrix, listing: Listing) -> list[str]:
    """All columns share one width. The mark that ends an upper line of a name (`:`, `.`, `#`) hangs past it."""
    texts = listing.texts(matrix)
    stubs = [_row_name(stripe) if listing.row_names else "" for stripe in matrix.rows]
    headings = [_column_heading(stripe) if listing.column_names else [] for stripe in matrix.columns]
    stub_width = widest(stubs)
    width = 2 + max(
        widest(text for row in texts for text in row), widest(text for lines in headings for text, _ in lines)
    )
    lines: list[str] = []
    for panel in column_runs(len(headings), (listing.line_width - stub_width - 1) // width):
        lines += [""] if lines else []
        lines += [" " * stub_width + text for text in _heading_lines([headings[j] for j in panel], width)]
        for i in range(panel.start if listing.half else 0, len(stubs)):
            lines.append(flush_right(stubs[i], stub_width) + "".join(flush_right(texts[i][j], width) for j in panel))
    return [text.rstrip() for text in lines]


def _row_name(stripe: Stripe) -> str:
    name = "".join(text + mark for text, mark in _name_lines(stripe.name))
    return f"{abbreviated(stripe.equation, _NAME_WIDTH)}:{name}" if stripe.equation else name


def _column_heading(stripe: Stripe) -> list[tuple[str, str]]:
    """The lines of a heading, each with its hanging mark. The first is the equation's, even if empty."""
    equation = (abbreviated(stripe.equation, _NAME_WIDTH - 1), ":") if stripe.equation else ("", "")
    return [equation, *_name_lines(stripe.name)]


def _name_lines(name: str) -> list[tuple[str, str]]:
    *leading, last = name.split("#")
    if leading:
        return [*((_shortened(part), "#") for part in leading), (_shortened(last), "")]
    if name.endswith(")") and display_width(name) > _NAME_WIDTH:
        first, comma, second = name.partition(",")
        halves = [first + comma, second] if comma else [name]
        return [(abbreviated(half[:-1], _NAME_WIDTH) + half[-1], "") for half in halves]
    operators = _OPERATORS.match(name)
    above = [(operators[0][:-1], ".")] if operators else []
    return [*above, (abbreviated(name[operators.end() if operators else 0 :], _NAME_WIDTH), "")]


def _shortened(part: str) -> str:
    operators, dot, variable = part.rpartition(".")
    return operators + dot + abbreviated(variable, max(_NAME_WIDTH - len(operators + dot), 8))


def _heading_lines(headings: Sequence[list[tuple[str, str]]], width: int) -> list[str]:
    height = max(map(len, headings))
    padded = [[*heading[:1], *[("", "")] * (height - len(heading)), *heading[1:]] for heading in headings]
    lines = []
    for row in zip(*padded, strict=True):
        text = " " + "".join(flush_right(name, width - 1) + (mark or " ") for name, mark in row)
        lines += [text] if text.strip() else []
    return lines
