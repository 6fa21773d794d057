"""The tables of tebalance summarize."""

from collections.abc import Sequence

from ermcli.render.coefficients import Row
from ermcli.render.grid import Grid, widest
from ermcli.render.numbers import count_text, number_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Stub
from ermcli.render.terms import ValueLabels
from ermcli.results import Matrix

_WIDTHS = (11, 12, 14, 11)


def render_group_sizes(sizes: Matrix, weighted: bool) -> list[str]:
    """The raw and the adjusted number of observations, in all and in each group."""
    width = widest([row.name for row in sizes.rows])
    grid = Grid(None, [width + 2, 13, 13], indent=2)
    grid.row("", ["", *(column.name for column in sizes.columns)])
    grid.border()
    for row, (raw, adjusted) in zip(sizes.rows, sizes.values, strict=True):
        second = number_text(adjusted, "%12.1fc") if weighted else count_text(round(adjusted))
        grid.row("", [f"{row.name:<{width}} =", count_text(raw), second])
    grid.border()
    return grid.lines


def render_balance(table: Matrix, headings: tuple[str, str], titles: Sequence[str], labels: ValueLabels) -> list[str]:
    """A row for each covariate, and two columns under each heading."""
    stub = Stub.of([Row(stripe, 0.0) for stripe in table.rows], labels, DisplayOptions())

    def entries(texts: Sequence[str]) -> str:
        return "".join(f"{text:>{width}}" for text, width in zip(texts, _WIDTHS, strict=True))

    grid = Grid(max(stub.width(26), 15), [sum(_WIDTHS)], indent=2)
    grid.border()
    grid.span("", f"{headings[0]:>23}".ljust(24) + f"{headings[1]:>24}")
    grid.span("", entries(titles))
    grid.rule()
    stub.write(grid, lambda position: [entries([number_text(value, "%9.0g") for value in table.values[position]])])
    grid.border()
    return grid.lines
