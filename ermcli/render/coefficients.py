"""Tables with a row for each parameter: that of every estimator's coefficients, and plainer ones with no tests."""

from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from math import nan

from ermcli.arrays import Floats
from ermcli.render.grid import Grid
from ermcli.render.numbers import number_text
from ermcli.render.options import DisplayOptions
from ermcli.render.stub import Status, Stub
from ermcli.render.terms import ValueLabels
from ermcli.results import Stripe


@dataclass(frozen=True)
class Row:
    stripe: Stripe
    b: float
    se: float = nan
    statistic: float = nan
    p: float = nan
    lower: float = nan
    upper: float = nan
    status: Status = "estimated"
    tested: bool = True  # False leaves z and p blank
    block: Hashable = None  # a rule stands wherever this changes; None means the row's equation
    derived: bool = False  # rho, sigma: computed from e(b), so coeflegend has no name for it
    estimate_only: bool = False  # nothing follows the estimate but the remark
    remark: str = ""
    estimate_format: str | None = None  # a format of width 10, which cformat() does not change
    beta: float | None = None  # the standardized coefficient, shown in place of the limits


@dataclass(frozen=True)
class CoefficientTable:
    rows: Sequence[Row]
    corner: str = ""
    estimate_title: str = "Coefficient"
    estimate_above: str = ""  # Observed
    vcetype: str = ""  # Robust, Delta-method, ...: stands above "std. err."
    interval_above: str = ""  # Normal-based
    statistic: str = "z"
    level: float = 95.0
    note_above: str = ""  # flush right, as the number of clusters is
    value_labels: ValueLabels = field(default_factory=dict)
    hidden_equations: Collection[str] = ()  # these get no heading row
    has_errors: bool = True  # False shows the column of estimates alone


def render_coefficients(table: CoefficientTable, options: DisplayOptions | None = None) -> list[str]:
    options = options or DisplayOptions()
    above, titles = _titles(table, options)
    stub = Stub.of(table.rows, table.value_labels, options, table.hidden_equations)
    grid = Grid(stub.width(options.linesize - len(titles) - 2, table.corner), [len(titles)])
    if table.note_above:
        grid.text_right(table.note_above)
    grid.border()
    if above.strip():
        grid.span("", above)
    grid.span(table.corner, titles)
    grid.rule()
    stub.write(grid, lambda position: [_numbers(table.rows[position], table, options)])
    grid.border()
    return grid.lines


def _titles(table: CoefficientTable, options: DisplayOptions) -> tuple[str, str]:
    """The two lines of column titles, to the right of the bar."""
    estimate = table.estimate_title
    if table.estimate_above and estimate == "Coefficient":
        estimate = estimate.lower()
    above, titles = table.estimate_above.rjust(11), f" {estimate:>10}"
    if options.coeflegend:
        return above, f"{titles:<12}  Legend".ljust(64)
    if not table.has_errors:
        return above, titles

    titles += ("std. err." if table.vcetype else "Std. err.").rjust(23 - len(titles))
    above = above.ljust(12 + max(13 - len(table.vcetype), 0) // 2) + table.vcetype
    if not options.nopvalues:
        titles += f"{table.statistic:>7}{f'P>|{table.statistic}|':>9}"
    if any(row.beta is not None for row in table.rows):
        titles += "Beta".rjust(25)
    elif not options.noci:
        titles += f"[{table.level:g}% conf. interval]".rjust(25)
        above += table.interval_above.rjust(len(titles) - 4 - len(above))
    return above, titles


def _numbers(row: Row, table: CoefficientTable, options: DisplayOptions) -> str:
    if row.status == "base outcome":
        return "  (base outcome)"
    if row.status in ("base", "omitted", "empty", "offset", "exposure"):
        text = ("1" if row.b == 1 else "0").rjust(11)  # 1 when exponentiated
    elif row.estimate_format:
        text = " " + number_text(row.b, row.estimate_format, 10)
    else:
        text = "  " + number_text(nan if row.status == "not estimable" else row.b, options.cformat, 9)
    if options.coeflegend and row.status not in ("offset", "exposure"):
        return text if row.derived else f"{text}  {_legend(row.stripe, table.rows)}"
    if row.status != "estimated":
        return f"{text}  ({row.status})"
    if row.estimate_only or not table.has_errors:
        return f"{text}   {row.remark}"

    text += "  " + number_text(row.se, options.cformat, 9)
    if options.nopvalues:
        text += " "
    elif row.tested:
        text += f" {number_text(row.statistic, options.sformat, 8)}   {number_text(row.p, options.pformat, 5)}"
    else:
        text += " " * 17
    if row.beta is not None:
        text += number_text(row.beta, options.cformat, 25)
    elif not options.noci:
        text += f"    {number_text(row.lower, options.cformat, 9)}   {number_text(row.upper, options.cformat, 9)}"
    return text


def _legend(stripe: Stripe, rows: Sequence[Row]) -> str:
    """How to name the coefficient; a model with one equation needs no equation's name."""
    equations = {row.stripe.equation for row in rows if not row.derived and not row.stripe.equation.startswith("/")}
    if equations == {stripe.equation}:
        return f"_b[{stripe.name}]"
    return f"_b[{stripe}]"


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
