"""Tables with a row for each parameter and no tests, such as the summaries of a posterior."""

from collections.abc import Sequence

from ermcli.arrays import Floats
from ermcli.render.cells import rule
from ermcli.render.coefficients import Row
from ermcli.render.numbers import number_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Stub, name_cell
from ermcli.render.terms import ValueLabels
from ermcli.results import Stripe

COLUMN = 11
NARROW = "%8.0g"  # its column is one narrower


def render_parameters(
    names: Sequence[Stripe],
    titles: Sequence[str],
    table: Floats,
    formats: Sequence[str],
    labels: ValueLabels,
    options: DisplayOptions,
) -> list[str]:
    """`titles` are the lines over the numbers, each ending where the last column does."""
    widths = [COLUMN - (each == NARROW) for each in formats]
    widths[0] -= 1
    body = sum(widths)
    stub = Stub.of([Row(stripe, 0.0) for stripe in names], labels, options)
    width = stub.width(options.linesize - body - 2, "")
    border = "-" * (width + 2 + body)
    lines = [border, *(name_cell("", width) + title.rjust(body) for title in titles), rule(width, body)]
    for cell, position in stub.cells(width):
        numbers = () if position is None else zip(table[position], formats, widths, strict=True)
        lines.append(rule(width, body) if cell is None else cell + "".join(number_text(*each) for each in numbers))
    return [line.rstrip() for line in (*lines, border)]


def column_titles(*titles: str) -> str:
    return "".join(title.rjust(COLUMN) for title in titles).lstrip()
