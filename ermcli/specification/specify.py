"""From a request to a specification: what the estimation sample says of levels, columns and collinearity."""

from collections.abc import Callable
from dataclasses import replace
from itertools import combinations
from math import prod

import numpy as np

from ermcli.arrays import Mask
from ermcli.data.factors import Atom, Base, check_size, columns_of
from ermcli.data.sources import Sources, distinct
from ermcli.data.sparse_columns import read_columns
from ermcli.errors import StataError
from ermcli.model.collinearity import redundant_columns
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import OutcomeKind
from ermcli.model.sparse import nonzero_counts
from ermcli.specification.indicators import with_indicated_kind
from ermcli.specification.request import EquationRequest, ModelRequest, TreatmentRequest
from ermcli.specification.sample import check_sample, observed_rows, outcome_range, selected_rows
from ermcli.specification.specification import SCALE_EQUATION, EquationSpec, Factor, Specification

Note = Callable[[str], None]

LARGEST = 1e100  # of a value, whose square must be summed
MOST_CATEGORIES = 500
MOST_REGIMES = 50
MOST_EQUATIONS = 20


def specify(request: ModelRequest, sources: Sources, note: Note) -> Specification:
    """`sources` holds the estimation sample. `note` is told of each column left out."""
    # The rows that each equation sees: those of its own sample, the selected ones, or all.
    specs = [equation.spec for equation in request.equations]
    selected = selected_rows(specs, sources)
    check_sample(specs, sources, selected)
    samples = [observed_rows(equation.spec, equation.sources, sources, selected) for equation in request.equations]
    for equation, rows in zip(request.equations, samples, strict=True):
        spec = equation.spec
        used = (spec.outcome, spec.upper_outcome, spec.lower_limit, spec.upper_limit, *equation.sources)
        names = [name for name in used if name and isinstance(name, str)]
        check_magnitudes(names, sources, rows)

    if request.partial and not np.all([sources.floats(spec.outcome) != 0 for spec in specs], axis=0).any():
        raise StataError(2000, "outcome does not vary: in no row are both outcomes a success, as option partial needs")

    # The levels of discrete outcomes.
    main, *auxiliaries = (
        _with_levels(equation, sources, rows) for equation, rows in zip(request.equations, samples, strict=True)
    )

    def factor(source: str) -> Factor:
        return Factor(source, sources.levels(source, selected)[0])

    # The columns, less those that are collinear.
    treatment = None
    if request.treatment:
        treatment = factor(request.treatment.source)
        _check_varies(treatment.source, len(treatment.levels), " among the rows with an outcome")
        first = _treated(main, request.treatment, treatment, sources, selected)
    else:
        first = _with_columns(main, sources, samples[0])
    equations = [
        first,
        *(_with_columns(each, sources, rows) for each, rows in zip(auxiliaries, samples[1:], strict=True)),
    ]
    check_size(sum(equation.shape.n_coefficients + equation.shape.n_cutpoints for equation in equations))
    if not request.keep_collinear:
        equations = [
            without_redundant(equation, treatment, sources, rows, note)
            for equation, rows in zip(equations, samples, strict=True)
        ]
    if main.scale_terms:
        equations[0] = _with_scale(equations[0], request, sources, selected, note)
    specification = Specification(
        tuple(equations),
        treatment,
        variance_by=tuple(map(factor, request.variance_by)),
        correlation_by=tuple(map(factor, request.correlation_by)),
        panel=request.panel,
        quadrature=request.quadrature,
        disjoint=_disjoint_pairs(samples) if first.indicator else (),
        partial=request.partial,
    )
    _check_parameters(specification)
    return specification


def _disjoint_pairs(samples: list[Mask]) -> tuple[tuple[int, int], ...]:
    return tuple((j, k) for j, k in combinations(range(len(samples)), 2) if not (samples[j] & samples[k]).any())


def check_magnitudes(names: list[str], sources: Sources, rows: Mask) -> None:
    for source in names:
        variable = sources.variable(source)
        if variable.type != "double" or max(map(abs, sources.extremes(source))) < LARGEST:
            continue
        if (((variable.values <= -LARGEST) | (variable.values >= LARGEST)) & rows & ~variable.missing()).any():
            raise StataError(1400, f"numerical overflow: {source} has values beyond ±{LARGEST:g}; rescale it")


def _check_parameters(specification: Specification) -> None:
    factors, n_equations = specification.regime_factors, len(specification.equations)
    if (n_regimes := prod(len(factor.levels) for factor in factors)) > MOST_REGIMES:
        raise StataError(
            915,
            f"povariance and pocorrelation would tell apart {n_regimes:,} levels of "
            f"{' and '.join(factor.source for factor in factors)}, and the limit is {MOST_REGIMES}",
        )
    if n_equations > MOST_EQUATIONS:
        raise StataError(915, f"the model has {n_equations:,} equations, and the limit is {MOST_EQUATIONS}")
    check_size(specification.layout.size)
    for equation in specification.equations:
        if equation.kind is OutcomeKind.PROBIT and not any(column.status == "estimated" for column in equation.columns):
            raise StataError(102, f"too few variables specified: the equation for {equation.name} has no term")


def _with_levels(equation: EquationRequest, sources: Sources, rows: Mask) -> EquationRequest:
    spec = with_indicated_kind(equation.spec, sources, rows) if equation.spec.indicator else equation.spec
    equation = replace(equation, spec=spec)
    if spec.is_count:
        _check_counts(spec, sources, rows)
    if spec.kind in (OutcomeKind.CONTINUOUS, OutcomeKind.COUNT):
        _check_continuous(spec, sources, rows)
        return equation
    if spec.kind is OutcomeKind.PROBIT:
        if spec.outcome and np.count_nonzero(sources.values(spec.outcome, rows)) in (0, np.count_nonzero(rows)):
            raise StataError(2000, f"outcome does not vary: {spec.outcome} must be 0 in some rows and not 0 in others")
        return replace(equation, spec=replace(spec, levels=(0.0, 1.0)))
    if spec.purpose == "outcome":
        levels = tuple(map(float, distinct(sources.values(spec.outcome, rows))[0]))
    else:
        levels = tuple(map(float, sources.levels(spec.outcome, rows)[0]))
    _check_varies(spec.outcome, len(levels))
    if len(levels) > MOST_CATEGORIES:
        raise StataError(
            149,
            f"too many categories: {spec.outcome} has {len(levels):,}, and the limit is {MOST_CATEGORIES}; "
            "is it continuous?",
        )
    is_binary_treatment = spec.purpose == "treatment" and levels == (0, 1)
    return replace(
        equation, spec=replace(spec, levels=levels, kind=OutcomeKind.PROBIT if is_binary_treatment else spec.kind)
    )


def _check_varies(source: str, n_levels: int, where: str = "") -> None:
    if n_levels < 2:
        raise StataError(148, f"too few categories: {source} takes only one value{where}")


def _check_counts(spec: EquationSpec, sources: Sources, rows: Mask) -> None:
    """A plain Poisson fit is also a quasi-likelihood one, so it may have fractions."""
    counts = sources.floats(spec.outcome)[rows]
    if (counts < 0).any():
        raise StataError(459, f"{spec.outcome} must be greater than or equal to zero: a count cannot be negative")
    if spec.poisson and not spec.family and (fractions := counts[counts != np.floor(counts)]).size:
        raise StataError(
            459,
            f"{spec.outcome} must hold whole numbers, since it is a count, but has the value {fractions[0]:g}; "
            "for a rate, give the count itself and exposure()",
        )
    if spec.offset and spec.exposure and (sources.floats(spec.offset)[rows] <= 0).any():
        raise StataError(459, f"exposure() must be greater than zero, and {spec.offset} is not")


def _check_continuous(spec: EquationSpec, sources: Sources, rows: Mask) -> None:
    ends = (
        outcome_range(spec, sources) if spec.is_censored or spec.indicator else [sources.variable(spec.outcome).values]
    )
    if spec.upper_outcome and ((ends[0] > ends[1]) & rows).any():
        raise StataError(498, f"observations with {spec.outcome} > {spec.upper_outcome} not allowed")
    if not any(((end != end[rows.argmax()]) & rows).any() for end in ends):
        raise StataError(2000, f"outcome does not vary: {spec.outcome} is the same in every row")


def _with_columns(equation: EquationRequest, sources: Sources, rows: Mask) -> EquationSpec:
    columns = columns_of(equation.terms, sources, rows)
    if equation.constant and equation.spec.kind is not OutcomeKind.ORDERED:
        columns.append(Column())
    return replace(equation.spec, columns=tuple(columns))


def _with_scale(main: EquationSpec, request: ModelRequest, sources: Sources, rows: Mask, note: Note) -> EquationSpec:
    """With the columns of lnsigma. It has no constant, but they must not span one: the error has a scale already."""
    if any(equation.spec.name == SCALE_EQUATION for equation in request.equations):
        raise StataError(110, f"het() names its equation {SCALE_EQUATION}, so rename the variable of that name")
    columns = (*columns_of(request.main.scale_terms, sources, rows), Column())
    scale = EquationSpec(SCALE_EQUATION, "outcome", OutcomeKind.CONTINUOUS, "", columns)
    if not request.keep_collinear:
        scale = without_redundant(scale, None, sources, rows, note)
    return replace(main, scale_columns=scale.columns[:-1])


def _treated(
    main: EquationRequest, asked: TreatmentRequest, treatment: Factor, sources: Sources, rows: Mask
) -> EquationSpec:
    """The main equation with the treatment's slopes, and its constants or cutpoints."""
    is_ordered = main.spec.kind is OutcomeKind.ORDERED
    own_cuts = is_ordered and asked.main_effect and asked.interact_cuts
    own_constants = not is_ordered and asked.main_effect and asked.interact

    columns = columns_of(main.terms, sources, rows)
    if asked.interact:
        levels = [ColumnPart.of(treatment.source, level) for level in treatment.levels]
        check_size(len(columns) * len(levels))
        columns = [crossed for column in columns for crossed in _crossed(column, levels)]
    if asked.main_effect and not own_cuts:
        effect = Atom(treatment.source, is_factor=True, base=Base("none" if own_constants else "first"))
        added = columns_of([(effect,)], sources, rows)
        keys = {column.key for column in added}
        columns = [*(column for column in columns if column.key not in keys), *added]
    if main.constant and not is_ordered and not own_constants:
        columns.append(Column())
    return replace(main.spec, columns=tuple(columns), cuts_by=treatment if own_cuts else None)


def _crossed(column: Column, levels: list[ColumnPart]) -> list[Column]:
    """The column interacted with each level of the treatment, factors first as Stata names them."""
    factors = tuple(part for part in column.parts if part.level is not None)
    if any(part.source == levels[0].source for part in factors):
        return [column]
    continuous = tuple(part for part in column.parts if part.level is None)
    return [replace(column, parts=(*factors, level, *continuous)) for level in levels]


def without_redundant(
    equation: EquationSpec, treatment: Factor | None, sources: Sources, rows: Mask, note: Note
) -> EquationSpec:
    """The equation, with each column that earlier ones span on these rows marked as empty or omitted."""
    columns = list(equation.columns)
    constants = _constants(equation, treatment)
    tested = [p for p, column in enumerate(columns) if column.status == "estimated" and column not in constants]
    arrays = read_columns([columns[position] for position in tested], sources)
    levels = None
    if any(part.operator for position in tested for part in columns[position].parts):
        levels = (sources.column(columns[position].undifferenced) for position in tested)  # read only if needed
    found = redundant_columns([sources.column(column) for column in constants], arrays, rows, levels)
    redundant = {tested[place] for place in found}
    base_cells = {p for p, column in enumerate(columns) if column.status == "base" and len(_cell(column).parts) > 1}
    doubtful = sorted(redundant | base_cells)
    counts = nonzero_counts(read_columns([_cell(columns[position]) for position in doubtful], sources), rows)
    for position, count in zip(doubtful, counts, strict=True):
        column = columns[position]
        if not count:
            columns[position] = column.marked("empty")
            note(f"note: {replace(column, status='estimated').name} identifies no observations in the sample.")
        elif position in redundant:
            columns[position] = column.marked("omitted")
            note(f"note: {column.name} omitted because of collinearity.")
    return replace(equation, columns=tuple(columns))


def _constants(equation: EquationSpec, treatment: Factor | None) -> list[Column]:
    """The columns that are never omitted: _cons or the treatment levels' constants, or what cutpoints stand for."""
    if equation.shape.constant or (equation.kind is OutcomeKind.ORDERED and not equation.cuts_by):
        return [Column()]
    if treatment is None:
        return []
    levels = [Column((ColumnPart.of(treatment.source, level),)) for level in treatment.levels]
    return levels if equation.cuts_by or all(level in equation.columns for level in levels) else []


def _cell(column: Column) -> Column:
    """The indicator of the column's levels; the constant if it has none."""
    return Column(tuple(part for part in column.parts if part.level is not None))
