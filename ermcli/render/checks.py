"""The plain tables of the commands that check a fit."""

import textwrap
from collections.abc import Sequence

from ermcli.render.descriptive.cells import cells, line, rule, widest
from ermcli.render.header import PAGE_WIDTH

Row = tuple[str, Sequence[str]]  # a name and its entries; with no entries, a heading


def check_table(corner: str, titles: Sequence[Sequence[str]], blocks: Sequence[Sequence[Row]]) -> list[str]:
    """`titles` holds the heading's lines, each with a text for every column. A rule stands between the blocks."""
    rows = [row for block in blocks for row in block]
    width = widest([corner, *(name for name, _ in rows)], least=12)
    columns = zip(*titles, *(entries for _, entries in rows if entries), strict=True)
    widths = [widest(column, least=7) + 3 for column in columns]
    divider = rule(width, sum(widths))
    edge = "-" * len(divider)
    lines = [edge, *(line("", width, cells(texts, widths)) for texts in titles[:-1])]
    lines.append(line(corner, width, cells(titles[-1], widths)))
    for block in blocks:
        lines += [divider, *(line(name, width, cells(entries, widths)) for name, entries in block)]
    return [*lines, edge]


def paragraph(text: str, indent: int = 0) -> list[str]:
    return textwrap.wrap(text, PAGE_WIDTH, subsequent_indent=" " * indent, break_on_hyphens=False)


def note_paragraph(text: str) -> list[str]:
    return paragraph(f"Note: {text}", indent=6)
