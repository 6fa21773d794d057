"""The table of matlist."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from ermcli.data.formats import parse_format
from ermcli.render.cells import panels, widest
from ermcli.render.descriptive.matrices import Listing
from ermcli.render.text import abbreviated, flush_left, flush_right
from ermcli.results import Matrix, Stripe


@dataclass(frozen=True)
class Frame:
    """The rules and the stub of matlist."""

    stub_width: int = 12
    corner: str = ""
    lines: str = "eq"  # oneline, eq, rowtotal, coltotal, rctotal, rows, columns, cells or none
    borders: frozenset[str] = frozenset()  # top, bottom, left, right
    underscores_as_blanks: bool = False


def matlist_lines(matrix: Matrix, listing: Listing, frame: Frame) -> list[str]:
    texts = listing.texts(matrix)
    width = widest((text for row in texts for text in row), parse_format(listing.format).width)
    stub_width = frame.stub_width if listing.row_names else 0
    lines: list[str] = []
    for panel in panels(len(matrix.columns), (listing.line_width - stub_width - 2) // (width + 2)):
        layout = _Layout(frame, stub_width, width, _column_groups(matrix.columns, panel, frame.lines))
        body = _heading(matrix.columns, layout) if listing.column_names else []
        first = panel.start if listing.half else 0
        for i, stripe in list(enumerate(matrix.rows))[first:]:
            new_equation = i == first or stripe.equation != matrix.rows[i - 1].equation
            if i > first and _is_ruled(frame.lines, "row", new_equation, i + 1 == len(matrix.rows)):
                body.append(layout.rule())
            if new_equation and stripe.equation and listing.row_names:
                body.append(layout.row(flush_left(layout.named(stripe.equation, stub_width), stub_width), {}))
            body.append(layout.row(layout.named(stripe.name, stub_width), dict(enumerate(texts[i]))))
        if lines:
            lines.append("")
        lines += _framed(body, layout.rule().replace("+", "-"), frame.borders)
    return lines


@dataclass(frozen=True)
class _Layout:
    frame: Frame
    stub_width: int
    width: int
    groups: list[list[int]]  # of columns, with a bar between

    def named(self, name: str, width: int) -> str:
        return abbreviated(name.replace("_", " ") if self.frame.underscores_as_blanks else name, width)

    def row(self, stub: str, texts: dict[int, str]) -> str:
        parts = ["".join(f" {flush_right(texts.get(j, ''), self.width)} " for j in group) for group in self.groups]
        stubs = [flush_right(stub, self.stub_width) + " "] if self.stub_width else []
        return (" " if self.frame.lines == "none" else "|").join(stubs + parts)

    def rule(self) -> str:
        return re.sub(r"[^|]", "-", self.row("", {})).replace("|", "+")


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


def _heading(columns: Sequence[Stripe], layout: _Layout) -> list[str]:
    shown = [j for group in layout.groups for j in group]
    firsts = [next(run) for _, run in groupby(shown, key=lambda j: columns[j].equation)]
    equations = {j: flush_left(layout.named(columns[j].equation, layout.width), layout.width) for j in firsts}
    lines = [layout.row("", equations)] if any(columns[j].equation for j in shown) else []
    lines.append(layout.row(layout.frame.corner, {j: layout.named(columns[j].name, layout.width) for j in shown}))
    return lines if layout.frame.lines == "none" else [*lines, layout.rule()]


def _framed(body: list[str], edge: str, borders: frozenset[str]) -> list[str]:
    top, bottom = ([edge] if side in borders else [] for side in ("top", "bottom"))
    return [_bordered(text, borders) for text in (*top, *body, *bottom)]


def _bordered(text: str, borders: frozenset[str]) -> str:
    mark, padding = ("+", "-") if text.startswith("--") else ("|", " ")
    left = mark + padding if "left" in borders else ""
    right = mark if "right" in borders else ""
    return (left + text + right).rstrip()
