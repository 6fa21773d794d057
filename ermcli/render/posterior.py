"""Tables with a row for each parameter and no tests, such as the summaries of a posterior."""

from collections.abc import Sequence

from ermcli.arrays import Floats
from ermcli.render.coefficients import Row
from ermcli.render.grid import Grid
from ermcli.render.numbers import number_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Stub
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
    grid = Grid(stub.width(options.linesize - body - 2), widths)
    grid.border()
    grid.titles("", *(title.rjust(body) for title in titles))
    grid.rule()
    stub.write(grid, lambda position: [grid.spaced(map(number_text, table[position], formats))])
    grid.border()
    return grid.lines


def column_titles(*titles: str) -> str:
    return "".join(title.rjust(COLUMN) for title in titles).lstrip()
