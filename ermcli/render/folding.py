"""Fits finished tables into a terminal that is too narrow for them. Logs keep the tables as they were laid out."""

import re
from collections.abc import Iterator
from itertools import groupby

from ermcli.data.formats import display_width

_BAR = re.compile(r"\||-\+-")
_GAP = re.compile(" {3,}")


def folded(text: str, width: int) -> str:
    """A table's last columns move to a second panel, under the same row names; a header gives up its widest gap."""
    lines = text.split("\n")
    if max(map(len, lines)) <= width:
        return text
    fitted: list[str] = []
    for is_table, run in groupby(lines, lambda line: bool(_BAR.search(line)) or set(line) == {"-"}):
        block = list(run)
        fitted += _panels(block, width) if is_table else [squeezed(line, width) for line in block]
    return "\n".join(fitted)


def _panels(lines: list[str], width: int) -> Iterator[str]:
    rows = [_split_at_bar(line) for line in lines]
    stub_width = max(display_width(stub) for stub, _ in rows)
    rows = [(stub, cells) if stub else (cells[:stub_width], cells[stub_width:]) for stub, cells in rows]
    while cut := _last_gap([cells for _, cells in rows], width - stub_width):
        yield from ((stub + cells[:cut]).rstrip() for stub, cells in rows)
        rows = [(stub, cells[cut:]) for stub, cells in rows]
    yield from (stub + cells for stub, cells in rows)


def _split_at_bar(line: str) -> tuple[str, str]:
    """The row's name with the bar, and the rest. A plain rule has no name."""
    bar = re.search(r"\||(?<=-)\+", line)
    return (line[: bar.end()], line[bar.end() :]) if bar else ("", line)


def _last_gap(rows: list[str], room: int) -> int:
    """Where to cut rows that overflow: between two columns, two blanks wide in every row. 0 if they cannot be cut."""
    texts = [row for row in rows if row.strip("-+")]
    if max(map(len, texts), default=0) <= room:
        return 0
    for cut in range(room, 0, -1):
        ends_column = any(text[cut - 1 : cut].strip() for text in texts)
        if ends_column and not any(text[cut : cut + 2].strip() or text[cut:].lstrip()[:1] == "=" for text in texts):
            return cut
    return 0


def squeezed(line: str, width: int) -> str:
    """A header's line with its widest gap narrowed, if that makes it fit."""
    excess = len(line) - width
    gap = max(_GAP.finditer(line), key=lambda found: len(found[0]), default=None)
    if excess <= 0 or gap is None or len(gap[0]) < excess + 2:
        return line
    return line[: gap.start()] + line[gap.start() + excess :]
