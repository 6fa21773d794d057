"""The names of cmp's parameters, and its tables."""

from collections.abc import Iterator
from dataclasses import replace

from ermcli.commands.estimators.systems import Naming, system_header, with_derived_rows
from ermcli.commands.framework.derived import correlation_row, deviation_row
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.model.layout import Parameter, Role
from ermcli.render.coefficients import Row
from ermcli.render.grid import Grid
from ermcli.render.numbers import number_text
from ermcli.specification.specification import Specification

# Equations are numbered from 1. The random effects are "level 1", and come first.
NAMINGS: dict[Role, Naming] = {
    Role.CUTPOINT: lambda p: f"cut_{p.equation + 1}_{p.item + 1}",
    Role.EFFECT_VARIANCE: lambda p: f"lnsig_1_{p.equation + 1}",
    Role.EFFECT_CORRELATION: lambda p: f"atanhrho_1_{p.equation + 1}{p.item + 1}",
    Role.VARIANCE: lambda p: f"lnsig_{p.equation + 1}",
    Role.CORRELATION: lambda p: f"atanhrho_{p.equation + 1}{p.item + 1}",
}
_STUB = 35
_WIDTHS = (10, 12, 13, 12)

Entry = tuple[str, Row | None]  # a line of the random effects' table; a heading has no row


def _specification(showing: Showing) -> Specification:
    assert showing.estimates.specification is not None
    return showing.estimates.specification


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    specification = _specification(showing)
    fixed = [specification.metric.positions.index(at) for at in specification.layout.disjoint_correlations]
    rows = [replace(row, status="constrained") if entry in fixed else row for entry, row in enumerate(rows)]
    if specification.panel:
        return with_derived_rows(rows, {}, {})
    return with_derived_rows(rows, {"lnsig": "sig"}, {"atanhrho": "rho"})


def _effects_table(rows: list[Row], showing: Showing) -> list[str]:
    """With random effects, the standard deviations and correlations have a table of their own."""
    specification = _specification(showing)
    if not specification.panel:
        return []
    parameters = (specification.layout.parameters[at] for at in specification.metric.positions)
    row_of = dict(zip(parameters, rows, strict=True))
    grid = Grid(_STUB, _WIDTHS)
    grid.border()
    interval = f"[{showing.level:g}% Conf. Interval]"
    grid.span("Random effects parameters".ljust(_STUB), f"  Estimate    Std. Err.{interval:>24}")
    for entries in (_effect_entries(specification, row_of), _error_entries(specification, row_of)):
        grid.rule()
        for name, row in entries:
            grid.span(name[:_STUB].ljust(_STUB), "" if row is None else _figures(grid, row))
    grid.border()
    return grid.lines


def _effect_entries(specification: Specification, row_of: dict[Parameter, Row]) -> Iterator[Entry]:
    yield f"Level: {specification.panel}", None
    for j in specification.layout.with_effects:
        if len(specification.equations) > 1:
            yield f"  {specification.equations[j].name}", None
        yield "    Standard deviations", None
        yield "      _cons", deviation_row(row_of[Parameter(Role.EFFECT_VARIANCE, j)])
    yield from _correlation_entries(specification, row_of, Role.EFFECT_CORRELATION)


def _error_entries(specification: Specification, row_of: dict[Parameter, Row]) -> Iterator[Entry]:
    yield "Level: Observations", None
    several = len(specification.equations) > 1
    if several:
        yield " Standard deviations", None
    unit = replace(next(iter(row_of.values())), b=0.0, status="constrained")  # the ln σ of a discrete outcome
    for j, equation in enumerate(specification.equations):
        name = f"  {equation.name}" if several else " Standard deviation"
        yield name, deviation_row(row_of.get(Parameter(Role.VARIANCE, j), unit))
    yield from _correlation_entries(specification, row_of, Role.CORRELATION)


def _correlation_entries(specification: Specification, row_of: dict[Parameter, Row], role: Role) -> Iterator[Entry]:
    pairs = [parameter for parameter in row_of if parameter.role is role]
    if pairs:
        yield " Cross-eq correlation", None
    for pair in pairs:
        first, second = (specification.equations[j].name for j in (pair.equation, pair.item))
        yield f"  {first[:15]:<16}{second}", correlation_row(row_of[pair])


def _figures(grid: Grid, row: Row) -> str:
    texts = [number_text(value, "%9.0g") for value in (row.b, row.se, row.lower, row.upper)]
    return grid.spaced(texts) if row.status == "estimated" else f"{texts[0]:>{_WIDTHS[0]}}  ({row.status})"


CMP_PRESENTATION = Presentation(system_header, _rows, hidden_equations=lambda estimates: (), appendix=_effects_table)
