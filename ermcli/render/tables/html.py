"""Tables as HTML."""

from html import escape

from ermcli.render.tables.plain import appended
from ermcli.render.tables.table import Output, Table, TableCell, TableLine

_STYLE = """<style>
table.estimates { border-collapse: collapse; font-family: Georgia, 'Times New Roman', serif; margin: 1em 0; }
table.estimates caption { padding-bottom: 0.5em; }
table.estimates th, table.estimates td { font-weight: normal; padding: 0.1em 1.2em; text-align: center; }
table.estimates tr > :first-child { padding-left: 0.3em; text-align: left; }
table.estimates sup { display: inline-block; line-height: 0; white-space: nowrap; width: 0; }
table.estimates .rule > * { border-top: 1px solid; padding-top: 0.3em; }
table.estimates .gap > * { padding-top: 0.5em; }
table.estimates .underlined, table.estimates .closed { border-bottom: 1px solid; }
table.estimates tfoot td { font-size: smaller; }
</style>"""


def write_html(table: Table, output: Output) -> bytes:
    rows = [_row(line, position < len(table.header)) for position, line in enumerate(table.lines())]
    notes = [f'<tr><td colspan="{table.columns}">{_text(note)}</td></tr>' for note in table.notes]
    lines = [*rows, *notes]
    if output.part == "rows" and b"</tbody>" in output.existing:  # a further panel
        return appended(output, lines, "</tbody>")
    if output.part != "rows":
        lines = [_STYLE, '<table class="estimates">']
        lines += [f"<caption>{_text(table.title)}</caption>"] if table.title else []
        lines += ["<thead>", *rows[: len(table.header)], "</thead>"]
        lines += ['<tbody class="closed">' if table.ruled else "<tbody>", *rows[len(table.header) :], "</tbody>"]
        lines += ["<tfoot>", *notes, "</tfoot>", "</table>"]
    if output.part == "document" and not output.existing:
        head = ['<meta charset="utf-8">', f"<title>{_text(table.title or 'Estimates')}</title>", _STYLE]
        lines = ["<!DOCTYPE html>", "<html>", "<head>", *head, "</head>", "<body>", *lines[1:], "</body>", "</html>"]
    return appended(output, lines, "</body>")


def _row(line: TableLine, in_header: bool) -> str:
    look = ' class="rule"' if line.rule_above else ' class="gap"' if line.gap_above else ""
    return f"<tr{look}>" + "".join(_cell(cell, "th" if in_header else "td") for cell in line.cells) + "</tr>"


def _cell(cell: TableCell, tag: str) -> str:
    text = "&emsp;" * cell.indent + (f"<em>{_text(cell.page_text)}</em>" if cell.heading else _text(cell.page_text))
    text += f"<sup>{_text(cell.stars)}</sup>" if cell.stars else ""
    attributes = (f' colspan="{cell.span}"' if cell.span > 1 else "") + (
        ' class="underlined"' if cell.underlined else ""
    )
    return f"<{tag}{attributes}>{text}</{tag}>"


def _text(text: str) -> str:
    """In ASCII, so that it reads the same in a page of any encoding."""
    return escape(text, quote=False).encode("ascii", "xmlcharrefreplace").decode()
