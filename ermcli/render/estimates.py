"""The tables of `estimates table`, `estimates stats` and `estimates dir`."""

from collections.abc import Sequence
from dataclasses import replace

from ermcli.data.formats import display_width
from ermcli.render.cells import rule
from ermcli.render.coefficients import Row
from ermcli.render.numbers import number_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Stub, name_cell
from ermcli.render.tables.comparison import Compared, Fit
from ermcli.render.tables.regression import Design, Statistic, formatted, stars_legend, stars_of, statistic_lines
from ermcli.render.tables.table import Cell
from ermcli.render.text import abbreviated, centred, flush_left, flush_right
from ermcli.results import Matrix, Stripe

_CRITERIA_TITLES = {"ll0": "ll(null)", "ll": "ll(model)"}


def render_side_by_side(
    fits: Sequence[Fit],
    rows: Sequence[Compared],
    design: Design,
    statistics: Sequence[Statistic],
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
    column, stars = max([widths[1], *map(display_width, texts)]), 3 * bool(design.stars)
    across = len(fits) * (column + stars + 3)
    width = widths[0] or stub.width(options.linesize - across - 2)

    def joined(cells: Sequence[Cell]) -> str:
        return "".join(f" {flush_right(cell.text, column)}{cell.stars:<{stars}}  " for cell in cells)

    border = "-" * (width + 2 + across)
    titles = "".join(f" {centred(abbreviated(fit.name, column + stars), column + stars)}  " for fit in fits)
    lines = [border, name_cell("Variable", width) + titles, rule(width, across)]
    for text, position in stub.cells(width):
        if text is None or position is None:
            lines.append(text or rule(width, across))
        else:
            first, *rest = map(joined, numbers[position])
            lines += [text + first, *(name_cell("", width) + line for line in rest if line.strip())]
    lines += [rule(width, across)] if below else []
    lines += [name_cell(line.cells[0].text, width) + joined(line.cells[1:]) for line in below]
    return [line.rstrip() for line in (*lines, border, *_legend(design, len(border)))]


def render_criteria(criteria: Matrix) -> list[str]:
    """A row for each model; the columns are N, ll0, ll, df and the information criteria."""
    names = [column.name for column in criteria.columns]
    widths = [8 if name == "df" else 11 for name in names]
    formats = ["%10.0fc" if name in ("N", "df") else "%9.0g" for name in names]
    titles = "".join(_CRITERIA_TITLES.get(name, name).rjust(width) for name, width in zip(names, widths, strict=True))
    border = "-" * (14 + len(titles))
    rows = [
        name_cell(row.name, 12) + "".join(map(number_text, values, formats, widths))
        for row, values in zip(criteria.rows, criteria.values, strict=True)
    ]
    return [border, name_cell("Model", 12) + titles, rule(12, len(titles)), *rows, border]


def render_directory(entries: Sequence[tuple[str, str, str, int, str]]) -> list[str]:
    """Each entry is a name, a command, a dependent variable, a count of parameters and a title."""
    width = max([12, *(display_width(entry[0]) for entry in entries)])
    titles = " Command      Dep. var.    Params.  Title"
    rows = [
        f"{name_cell(name, width)} {command:<12} {flush_left(abbreviated(outcome, 12), 12)} {count:>7}  {title}"
        for name, command, outcome, count, title in entries
    ]
    heading = name_cell("Name", width) + titles
    border = "-" * max(map(display_width, [heading, *rows]))
    return [border, heading, rule(width, len(border) - width - 2), *rows, border]


def _named(row: Compared, design: Design, main: str) -> Row:
    """What the stub shows for a row: `main` heads the first equation, and is empty if there is no other."""
    fitted = [cell for cell in row.cells if cell]
    shown = next((cell for cell in fitted if cell.status == "estimated"), fitted[0])
    equation = row.equation if row.equation.startswith("/") else (row.equation or main) if main else ""
    labelled = design.labels.used and row.name in design.labels.variables
    return replace(
        shown, stripe=Stripe(equation, design.labels.of_variable(row.name) if labelled else row.name), block=None
    )


def _cell(row: Row | None, design: Design, line: int) -> Cell:
    if row is None:
        return Cell()
    if row.status not in ("estimated", "constrained"):
        return Cell("" if line else f"({row.status})")
    (element,) = design.elements[line]
    return Cell(formatted(getattr(row, element.quantity), element.format), stars_of(row.p, design.stars))


def _legend(design: Design, width: int) -> list[str]:
    shown = "/".join(element.quantity.replace("statistic", "t") for (element,) in design.elements)
    text = stars_legend(design.stars).replace(", ", "; ") if design.stars else shown if "/" in shown else ""
    return [f"Legend: {text}".rjust(width)] if text else []
