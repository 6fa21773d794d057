"""From a specification and data to the arrays of a model."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.data.sparse_columns import read_columns
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import ABSENT, Equation, Model
from ermcli.parallel import each, spans
from ermcli.specification.indicators import truncation_points
from ermcli.specification.sample import observed_rows, outcome_range, selected_rows
from ermcli.specification.specification import EquationSpec, Factor, Specification

FEW_LEVELS = 16
BLOCK_ROWS = 131072
_NO_POINTS = (-np.inf, np.inf)


def model_of(specification: Specification, sources: Sources, weights: Floats | None = None) -> Model:
    """`sources` and `weights` hold the rows of the estimation sample."""
    selected = selected_rows(specification.equations, sources)
    panel = specification.panel
    equations = tuple(_equation(equation, sources, selected) for equation in specification.equations)
    return Model(
        specification.layout,
        _with_product(equations) if specification.partial else equations,
        sources.n_rows,
        weights,
        regime=regimes_of(specification.regime_factors, sources),
        panel=Groups.of([sources.variable(panel).values]).codes if panel else None,
        quadrature=specification.quadrature,
        partial=specification.partial,
    )


def regimes_of(factors: tuple[Factor, ...], sources: Sources) -> Ints | None:
    """Each row's position among the combinations of the factors' levels; None if there are no factors."""
    if not factors:
        return None
    regime = np.zeros(sources.n_rows, dtype=np.intp)
    for factor in factors:
        regime = regime * len(factor.levels) + ranks(sources.variable(factor.source).values, factor.levels)
    return regime


def ranks(values: Array, levels: tuple[float, ...]) -> Ints:
    """The position of each value among the levels; some valid position for a value that is not one of them."""
    if len(levels) > FEW_LEVELS:
        return np.searchsorted(np.array(levels[:-1]), values).astype(np.int16)
    rank = np.zeros(len(values), dtype=np.int16)
    for level in levels[:-1]:  # a few comparisons beat a search for each row
        rank += values > (int(level) if level == int(level) else level)  # NumPy then keeps to the values' own type
    return rank


def _equation(spec: EquationSpec, sources: Sources, selected: Mask) -> Equation:
    columns = read_columns(_estimated(spec.columns), sources)
    scale_columns = read_columns(_estimated(spec.scale_columns), sources)
    offset = sources.floats(spec.offset) if spec.offset else None
    if offset is not None and spec.exposure:
        offset = np.log(np.where(offset > 0, offset, np.nan))
    observed = observed_rows(spec, spec.needed, sources, selected)
    hidden = not observed.all()
    if spec.kind in (OutcomeKind.CONTINUOUS, OutcomeKind.COUNT):
        lower, upper = _selected_range(spec, sources, observed) if hidden else outcome_range(spec, sources)
        points = np.where(observed[:, None], truncation_points(spec, sources), _NO_POINTS) if spec.truncation else None
        trials = _trials(spec, sources)
        return Equation(columns, None, lower, upper, offset, None, points, scale_columns, trials)

    if spec.purpose == "selection":
        level: Ints = selected.astype(np.int16)
    elif spec.kind is OutcomeKind.PROBIT:
        level = (sources.variable(spec.outcome).values != 0).astype(np.int16)
    else:
        level = ranks(sources.variable(spec.outcome).values, spec.levels)
    if hidden:
        level = (level - ABSENT) * observed + ABSENT  # ABSENT where not observed
    cut_set = regimes_of((spec.cuts_by,), sources) if spec.cuts_by else None
    return Equation(columns, level=level, offset=offset, cut_set=cut_set, scale_columns=scale_columns)


def _trials(spec: EquationSpec, sources: Sources) -> Floats | None:
    trials = spec.family.trials if spec.family else None
    if trials is None:
        return None
    return sources.floats(trials) if isinstance(trials, str) else np.full(sources.n_rows, trials)


def _estimated(columns: tuple[Column, ...]) -> list[Column | None]:
    return [column if column.status == "estimated" else None for column in columns]


def _with_product(equations: tuple[Equation, ...]) -> tuple[Equation, ...]:
    product = np.prod([np.asarray(equation.level) for equation in equations], axis=0, dtype=np.int16)
    return tuple(replace(equation, level=product) for equation in equations)


def _selected_range(spec: EquationSpec, sources: Sources, selected: Mask) -> tuple[Floats, Floats]:
    """Unbounded in the rows that are not selected. np.where would be several times as slow on so irregular a mask."""
    known = (
        outcome_range(spec, sources)
        if spec.is_censored or spec.indicator
        else (sources.variable(spec.outcome).values,) * 2
    )
    lower, upper = np.empty((2, sources.n_rows))

    def fill(span: slice) -> None:
        hidden = np.flatnonzero(~selected[span])
        for end, values, unbounded in zip((lower[span], upper[span]), known, (-np.inf, np.inf), strict=True):
            end[:] = values[span]
            end[hidden] = unbounded

    each(fill, spans(0, sources.n_rows, BLOCK_ROWS), sources.threads)
    return lower, upper
