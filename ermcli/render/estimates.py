"""The tables of `estimates table`, `estimates stats` and `estimates dir`."""

from collections.abc import Sequence
from dataclasses import replace

from ermcli.render.coefficients import Row
from ermcli.render.grid import STUB_WIDTH, Grid, widest
from ermcli.render.numbers import number_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Stub
from ermcli.render.tables.comparison import ComparedFit, ComparedRow
from ermcli.render.tables.regression import (
    ModelStatistic,
    TableStyle,
    formatted,
    stars_legend,
    stars_of,
    statistic_lines,
)
from ermcli.render.tables.table import TableCell
from ermcli.render.text import abbreviated, centred, flush_left, flush_right
from ermcli.results import Matrix, Stripe

_CRITERIA_TITLES = {"ll0": "ll(null)", "ll": "ll(model)"}


def render_side_by_side(
    fits: Sequence[ComparedFit],
    rows: Sequence[ComparedRow],
    design: TableStyle,
    statistics: Sequence[ModelStatistic],
    options: DisplayOptions,
    widths: tuple[int | None, int] = (None, 10),
) -> list[str]:
    """`widths` are those of the names (None to fit them) and the least of a model's column."""
    several = len({row.equation for row in rows if not row.equation.startswith("/")}) > 1
    mains = {fit.main for fit in fits}
    main = "" if not several else "#1" if len(mains) > 1 else mains.pop() or "_"
    named = [_named(row, design, main) for row in rows]
    stub = Stub.of(named, design.labels.values, options)
    numbers = [
        [[_cell(fitted, design, line) for fitted in row.cells] for line in range(len(design.elements))] for row in rows
    ]
    below = statistic_lines(fits, statistics)
    texts = [cell.text for row in numbers for line in row for cell in line]
    texts += [cell.text for line in below for cell in line.cells[1:]] + [fit.name[:12] for fit in fits]
    column = widest(texts, least=widths[1])
    stars = 3 if design.stars else 0
    across = len(fits) * (column + stars + 3)
    grid = Grid(widths[0] or stub.width(options.linesize - across - 2), [across])

    def joined(cells: Sequence[TableCell]) -> str:
        return "".join(f" {flush_right(cell.text, column)}{cell.stars:<{stars}}  " for cell in cells)

    def row_lines(position: int) -> list[str]:
        first, *rest = map(joined, numbers[position])
        return [first, *(line for line in rest if line.strip())]

    titles = [centred(abbreviated(fit.name, column + stars), column + stars) for fit in fits]
    grid.border()
    grid.span("Variable", " " + "   ".join(titles))
    grid.rule()
    stub.write(grid, row_lines)
    if below:
        grid.rule()
    for line in below:
        grid.span(line.cells[0].text, joined(line.cells[1:]))
    grid.border()
    if legend := _legend(design):
        grid.text_right(f"Legend: {legend}")
    return grid.lines


def render_criteria(criteria: Matrix) -> list[str]:
    """A row for each model; the columns are N, ll0, ll, df and the information criteria."""
    names = [column.name for column in criteria.columns]
    widths = [8 if name == "df" else 11 for name in names]
    formats = ["%10.0fc" if name in ("N", "df") else "%9.0g" for name in names]
    grid = Grid(STUB_WIDTH, widths)
    grid.border()
    grid.row("Model", [_CRITERIA_TITLES.get(name, name) for name in names])
    grid.rule()
    for row, values in zip(criteria.rows, criteria.values, strict=True):
        grid.row(row.name, map(number_text, values, formats))
    grid.border()
    return grid.lines


def render_directory(entries: Sequence[tuple[str, str, str, int, str]]) -> list[str]:
    """Each entry is a name, a command, a dependent variable, a count of parameters and a title."""
    titles = " Command      Dep. var.    Params.  Title"
    names = [name for name, *_ in entries]
    texts = [
        f" {command:<12} {flush_left(abbreviated(outcome, 12), 12)} {count:>7}  {title}"
        for _, command, outcome, count, title in entries
    ]
    grid = Grid(widest(names, STUB_WIDTH), [widest([titles, *texts])])
    grid.border()
    grid.span("Name", titles)
    grid.rule()
    for name, text in zip(names, texts, strict=True):
        grid.span(name, text)
    grid.border()
    return grid.lines


def _named(row: ComparedRow, design: TableStyle, main: str) -> Row:
    """What the stub shows for a row: `main` heads the first equation, and is empty if there is no other."""
    fitted = [cell for cell in row.cells if cell]
    shown = next((cell for cell in fitted if cell.status == "estimated"), fitted[0])
    equation = row.equation if row.equation.startswith("/") else (row.equation or main) if main else ""
    labelled = design.labels.used and row.name in design.labels.variables
    return replace(
        shown, stripe=Stripe(equation, design.labels.of_variable(row.name) if labelled else row.name), block=None
    )


def _cell(row: Row | None, design: TableStyle, line: int) -> TableCell:
    if row is None:
        return TableCell()
    if row.status not in ("estimated", "constrained"):
        return TableCell("" if line else f"({row.status})")
    (element,) = design.elements[line]
    return TableCell(formatted(getattr(row, element.quantity), element.format), stars_of(row.p, design.stars))


def _legend(design: TableStyle) -> str:
    if design.stars:
        return stars_legend(design.stars).replace(", ", "; ")
    shown = [element.quantity.replace("statistic", "t") for (element,) in design.elements]
    return "/".join(shown) if len(shown) > 1 else ""
