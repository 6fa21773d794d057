"""Tables as aligned text, delimited text and Markdown."""

import codecs
import csv
import re
from io import StringIO

from ermcli.data.formats import display_width
from ermcli.render.tables.table import Output, Table, TableCell
from ermcli.render.text import centred, flush_left, flush_right

_FORMULA_STARTS = ("=", "+", "-", "@")
_MARKDOWN_MARKS = re.compile(r"[\\`*_\[\]|$~#]")


def text_lines(table: Table) -> list[str]:
    stars = max(table.most_stars, 3 if table.most_stars else 0)
    widths = table.widths((table.label_width, table.column_width), gap=1 + stars)
    rule = "-" * (widths[0] + sum(1 + width + stars for width in widths[1:]))
    lines = [table.title] if table.title else []
    for line in table.lines():
        lines += [rule] if line.rule_above else [""] if line.gap_above else []
        lines.append(" ".join(_aligned(cell, first, widths, stars) for first, cell in line.placed()).rstrip())
    return [*lines, *([rule] if table.ruled else []), *table.notes]


def write_text(table: Table, output: Output) -> bytes:
    return appended(output, text_lines(table))


def write_csv(table: Table, output: Output, delimiter: str = ",") -> bytes:
    rows = [[TableCell(table.title)]] if table.title else []
    rows += [line.unspanned() for line in table.lines()] + [[TableCell(note)] for note in table.notes]
    file = StringIO()
    csv.writer(file, delimiter=output.delimiter or delimiter, lineterminator="\n").writerows(
        [_spreadsheet_text(cell, output.plain) for cell in row] for row in rows
    )
    content = appended(output, file.getvalue().split("\n")[:-1])
    # Excel reads UTF-8 only after a byte-order mark.
    marked = output.plain or content.isascii() or content.startswith(codecs.BOM_UTF8)
    return content if marked else codecs.BOM_UTF8 + content


def write_tabbed(table: Table, output: Output) -> bytes:
    return write_csv(table, output, "\t")


def write_semicolons(table: Table, output: Output) -> bytes:
    return write_csv(table, output, ";")


def write_markdown(table: Table, output: Output) -> bytes:
    # Markdown has one header row, and no cell spans columns.
    above = table.lines()[: len(table.header)]
    below = table.lines()[len(table.header) :]
    header = [[_markdown_cell(cell) for cell in line.cells for _ in range(cell.span)] for line in above]
    body = [[_markdown_cell(cell) for cell in line.unspanned()] for line in below]
    rows = [[" ".join(filter(None, (row[column] for row in header))) for column in range(table.columns)], *body]
    widths = [max(3, *(display_width(row[column]) for row in rows)) for column in range(table.columns)]
    rows.insert(1, [":" + "-" * (widths[0] - 1), *(":" + "-" * (width - 2) + ":" for width in widths[1:])])
    lines = [f"**{_markdown(table.title)}**", ""] if table.title else []
    lines += ["| " + " | ".join(map(flush_left, row, widths)) + " |" for row in rows]
    for note in table.notes:
        lines += ["", _markdown(note)]
    return appended(output, lines)


def appended(output: Output, lines: list[str], closing: str = "") -> bytes:
    """The lines after what the file holds, or before its closing mark if it has that."""
    content = "".join(line + "\n" for line in lines).encode()
    start, mark, end = output.existing.rpartition(closing.encode()) if closing else (b"", b"", b"")
    if not mark:
        start, end = output.existing, b""
    return (start.rstrip(b"\r\n") + b"\n\n" if start else b"") + content + mark + end


def _aligned(cell: TableCell, first: int, widths: list[int], stars: int) -> str:
    width = sum(widths[first : first + cell.span]) + (cell.span - 1) * (1 + stars)
    if first == 0:
        return flush_left("  " * cell.indent + cell.text, width)
    return (flush_right if cell.span == 1 else centred)(cell.text, width) + cell.stars.ljust(stars)


def _spreadsheet_text(cell: TableCell, plain: bool) -> str:
    text = cell.text + cell.stars
    if not cell.numeric:
        return "'" + text if text.lstrip().startswith(_FORMULA_STARTS) else text
    # A spreadsheet would read (2.5) as minus 2.5, and -2.5** as a broken formula.
    misread = text.startswith("(") or (text.startswith("-") and bool(cell.stars))
    return f'="{cell.text}{cell.stars.replace(chr(34), "")}"' if misread and not plain else text


def _markdown_cell(cell: TableCell) -> str:
    text = cell.text if cell.numeric else _markdown(cell.page_text)
    return "&emsp;" * cell.indent + (f"**{text}**" if cell.heading and text else text) + _markdown(cell.stars)


def _markdown(text: str) -> str:
    text = _MARKDOWN_MARKS.sub(r"\\\g<0>", text.strip())
    text = re.sub(r"^[-+>](?= )", r"\\\g<0>", text)  # a note such as "+ p<0.1" is no list
    return re.sub(r"&(?=#?\w+;)", "&amp;", text).replace("<", "&lt;")
