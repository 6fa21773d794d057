"""Matrices on the screen: matrix list, and the ruled table of matlist."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from ermcli.data.formats import display_width, figure_text, parse_format
from ermcli.missing import MISSING_BY_NAME
from ermcli.render.grid import BAR, Grid, column_runs, widest
from ermcli.render.text import abbreviated, flush_left, flush_right
from ermcli.results import Matrix, Stripe

_NAME_WIDTH = 12
_OPERATORS = re.compile(r"(?:\w+\.)+(?=[^\W\d])")


@dataclass(frozen=True)
class MatrixStyle:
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


def matrix_lines(matrix: Matrix, listing: MatrixStyle) -> list[str]:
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


@dataclass(frozen=True)
class MatlistRules:
    """The rules and the stub of matlist."""

    stub_width: int = 12
    corner: str = ""
    lines: str = "eq"  # oneline, eq, rowtotal, coltotal, rctotal, rows, columns, cells or none
    borders: frozenset[str] = frozenset()  # top, bottom, left, right
    underscores_as_blanks: bool = False


def matlist_lines(matrix: Matrix, listing: MatrixStyle, frame: MatlistRules) -> list[str]:
    texts = listing.texts(matrix)
    width = widest((text for row in texts for text in row), parse_format(listing.format).width)
    stub_width = frame.stub_width if listing.row_names else 0
    lines: list[str] = []
    for panel in column_runs(len(matrix.columns), (listing.line_width - stub_width - 2) // (width + 2)):
        layout = _Layout(frame, stub_width, width, _column_groups(matrix.columns, panel, frame.lines))
        grid = layout.grid()
        if "top" in frame.borders:
            grid.border()
        if listing.column_names:
            _write_heading(grid, matrix.columns, layout)
        first = panel.start if listing.half else 0
        for i, stripe in list(enumerate(matrix.rows))[first:]:
            new_equation = i == first or stripe.equation != matrix.rows[i - 1].equation
            if i > first and _is_ruled(frame.lines, "row", new_equation, i + 1 == len(matrix.rows)):
                grid.rule()
            if new_equation and stripe.equation and listing.row_names:
                grid.text(layout.row(flush_left(layout.named(stripe.equation, stub_width), stub_width), {}))
            grid.text(layout.row(layout.named(stripe.name, stub_width), dict(enumerate(texts[i]))))
        if "bottom" in frame.borders:
            grid.border()
        if lines:
            lines.append("")
        lines += [_with_sides(line, grid.width, frame.borders) for line in grid.lines]
    return lines


@dataclass(frozen=True)
class _Layout:
    frame: MatlistRules
    stub_width: int
    width: int
    groups: list[list[int]]  # of columns, with a bar between

    def named(self, name: str, width: int) -> str:
        return abbreviated(name.replace("_", " ") if self.frame.underscores_as_blanks else name, width)

    def row(self, stub: str, texts: dict[int, str]) -> str:
        parts = ["".join(f" {flush_right(texts.get(j, ''), self.width)} " for j in group) for group in self.groups]
        stubs = [flush_right(stub, self.stub_width) + " "] if self.stub_width else []
        return (" " if self.frame.lines == "none" else BAR).join(stubs + parts)

    def grid(self) -> Grid:
        """A column has a blank on each side; the grid itself allows for the one before a bar."""
        *closed, last = ((self.width + 2) * len(group) for group in self.groups)
        widths: list[int | Literal["|"]] = []
        for span in closed:
            widths += [span - 1, BAR]
        return Grid(self.stub_width or None, [*widths, last])


def _is_ruled(lines: str, side: str, new_equation: bool, is_last: bool) -> bool:
    every, total = ("rows", "rowtotal") if side == "row" else ("columns", "coltotal")
    return lines in (every, "cells") or (lines == "eq" and new_equation) or (is_last and lines in (total, "rctotal"))


def _column_groups(columns: Sequence[Stripe], panel: range, lines: str) -> list[list[int]]:
    groups = [[panel.start]]
    for j in panel[1:]:
        if _is_ruled(lines, "column", columns[j].equation != columns[j - 1].equation, j + 1 == len(columns)):
            groups.append([])
        groups[-1].append(j)
    return groups


def _write_heading(grid: Grid, columns: Sequence[Stripe], layout: _Layout) -> None:
    shown = [j for group in layout.groups for j in group]
    firsts = [next(run) for _, run in groupby(shown, key=lambda j: columns[j].equation)]
    equations = {j: flush_left(layout.named(columns[j].equation, layout.width), layout.width) for j in firsts}
    if any(columns[j].equation for j in shown):
        grid.text(layout.row("", equations))
    grid.text(layout.row(layout.frame.corner, {j: layout.named(columns[j].name, layout.width) for j in shown}))
    if layout.frame.lines != "none":
        grid.rule()


def _with_sides(line: str, width: int, borders: frozenset[str]) -> str:
    mark, padding = ("+", "-") if line.startswith("--") else (BAR, " ")
    left = mark + padding if "left" in borders else ""
    right = mark if "right" in borders else ""
    return (left + flush_left(line, width) + right).rstrip()
