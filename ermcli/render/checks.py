"""The plain tables of the commands that check a fit."""

from collections.abc import Sequence

from ermcli.render.cells import cells, line, rule, widest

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
