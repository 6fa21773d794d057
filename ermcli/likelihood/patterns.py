"""The one copy of the design, with rows grouped so that all in a group have the same formula.

In a row, an equation is *exact* if its outcome gives its error's value, *bounded* if the outcome confines the error to
a range, and *absent* if the outcome is not observed. A *pattern* is the rows that agree in this for every equation,
and in their regime. A row's data d are the constant 1 and then, for each equation that is not absent, the variables
that `EquationVariables` lists.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.likelihood.products import cross_products
from ermcli.model.layout import EquationShape, OutcomeKind
from ermcli.model.model import Equation, Model
from ermcli.parallel import block_length, each, in_order, spans, threads_for

ONE = 0  # the row of a pattern's data that holds the constant
UPPER, LOWER, BOTH = 0, 1, 2  # the ends that an error's range has
_ABSENT, _EXACT, _BOUNDED = 0, 1, 2
BLOCK = 8192  # rows
NARROW = 32  # data with at most so many variables


class EquationVariables(NamedTuple):
    """Where one equation's variables lie in d, that is, along the first axis of a pattern's data."""

    scale: range  # the columns of z, if the error is multiplied by exp(zγ)
    columns: range  # of the coefficients that are not fixed at 0
    known: range  # none or one: the outcome's value, limit or midpoint, less the offset
    gap: range  # none or one: an interval's lower limit less its upper
    cells: range  # indicators of an ordered outcome's level and cut set
    levels: Ints  # of each cell
    cut_sets: Ints


@dataclass(frozen=True, eq=False)
class RowPattern:
    """Rows that share one formula for their likelihood. `scaling.standardize` transforms `data` in place."""

    regime: int
    exact: tuple[int, ...]  # equations
    bounded: tuple[int, ...]
    two_sided: tuple[int, ...]  # those bounded on both sides in some row
    rows: Ints  # positions in the model, in the order of the panels if there are any
    variables: dict[int, EquationVariables]
    data: Floats  # (variables, rows)
    sides: Array  # (bounded, rows): UPPER, LOWER or BOTH

    def blocks(self) -> list[slice]:
        """For products with all the data. Narrow data take longer blocks, so that each is worth handing out."""
        return spans(0, len(self.rows), block_length(BLOCK, len(self.rows)) if len(self.data) <= NARROW else BLOCK)

    def gram(self, weights: Floats | None, threads: int) -> Floats:
        """Σ weight · d d′, of shape (variables, variables). `weights` are for all the model's rows."""

        def block_gram(span: slice) -> Floats:
            own = None if weights is None else weights[self.rows[span]].astype(np.float64)
            if len(self.data) <= NARROW:
                return cross_products(self.data, span, own)
            block = np.ascontiguousarray(self.data[:, span])
            return np.dot(block if own is None else block * own, block.T)

        return sum(in_order(block_gram, self.blocks(), threads), np.zeros((len(self.data),) * 2))

    def alone(self, equation: int) -> "RowPattern":
        """The pattern of `Model.alone`, on the same data."""
        exact = (0,) if equation in self.exact else ()
        bounded = (0,) if equation in self.bounded else ()
        two_sided = (0,) if equation in self.two_sided else ()
        sides = self.sides[[place for place, j in enumerate(self.bounded) if j == equation]]
        return RowPattern(0, exact, bounded, two_sided, self.rows, {0: self.variables[equation]}, self.data, sides)


def find_patterns(model: Model, threads: int) -> list[RowPattern]:
    """Group the model's rows, and copy each group's data."""
    threads = threads_for(model.n_rows, threads)
    states = each(_states, model.equations, threads)
    patterns = []
    for rows in _groups(model, states, threads):
        regime = 0 if model.regime is None else int(model.regime[rows[0]])
        patterns.append(_gather(model, rows, regime, [int(state[rows[0]]) for state in states], threads))
    return patterns


def _states(equation: Equation) -> Array:
    """_ABSENT, _EXACT or _BOUNDED, for each row."""
    states = equation.observed().view(np.int8) * np.int8(_BOUNDED)
    if equation.level is None:
        states -= equation.lower == equation.upper  # _EXACT is one less than _BOUNDED
    return states


def _groups(model: Model, states: list[Array], threads: int) -> list[Ints]:
    """The rows of each pattern, sorted by panel: all the rows, split by the regime and by each equation's state."""
    panel = model.panel
    groups: list[Ints | None] = [None]  # all the rows, as they come
    if panel is not None and (panel[1:] < panel[:-1]).any():
        groups = [np.argsort(panel, kind="stable")]
    for key in states if model.regime is None else [model.regime, *states]:
        values = range(int(key.min()), int(key.max()) + 1)
        if len(values) > 1:
            keyed = [(rows, key if rows is None else key.take(rows)) for rows in groups]
            parts = in_order(
                lambda task: _where(*task), [(*pair, value) for pair in keyed for value in values], threads
            )
            groups = [part for part in parts if len(part)]
    return [np.arange(model.n_rows) if rows is None else rows for rows in groups]


def _where(rows: Ints | None, keys: Array, value: int) -> Ints:
    chosen = np.flatnonzero(keys == value)  # several times as fast as a mask when the choice is irregular
    return chosen if rows is None else rows.take(chosen)


class _Outcome(NamedTuple):
    """An equation's outcome in a block of a pattern's rows."""

    known: Floats | None
    gap: Floats | None = None
    sides: Array | None = None
    cells: Ints | None = None  # level * cut sets + cut set
    counts: Ints | int = 0  # of each cell


def _outcome(equation: Equation, shape: EquationShape, rows: Ints, exact: bool) -> _Outcome:
    """Read an outcome as the variables of `EquationVariables`, and the ends that its error's range has."""
    offset = None if equation.offset is None else equation.offset[rows].astype(np.float64)
    if equation.level is not None:
        level = equation.level[rows]
        known = None if offset is None else -offset
        if shape.kind is OutcomeKind.PROBIT:
            return _Outcome(known, sides=level)  # 0 bounds the error from above, and 1 from below
        sides = np.array([UPPER, *[BOTH] * (shape.n_levels - 2), LOWER], dtype=np.int8).take(level)
        cut_set = 0 if equation.cut_set is None else equation.cut_set[rows]
        cells = level.astype(np.int32) * shape.n_cut_sets + cut_set
        return _Outcome(known, None, sides, cells, np.bincount(cells, minlength=shape.n_levels * shape.n_cut_sets))
    assert equation.lower is not None and equation.upper is not None
    upper = equation.upper[rows].astype(np.float64, copy=False)
    if shape.poisson:  # a stand-in for the log mean; see `counts`
        upper = np.log(upper + 0.5)
    if exact:
        return _Outcome(upper if offset is None else upper - offset)
    lower = equation.lower[rows].astype(np.float64, copy=False)
    sides = np.where(upper == np.inf, LOWER, np.where(lower == -np.inf, UPPER, BOTH))
    gap = np.where(sides == BOTH, lower - upper, 0.0)
    known = np.where(sides == LOWER, lower, upper) + gap / 2
    return _Outcome(known if offset is None else known - offset, gap if gap.any() else None, sides)


def _gather(model: Model, rows: Ints, regime: int, states: list[int], threads: int) -> RowPattern:
    """Build one pattern. The outcomes are read first, since they decide which variables it needs."""
    exact = tuple(j for j, state in enumerate(states) if state == _EXACT)
    bounded = tuple(j for j, state in enumerate(states) if state == _BOUNDED)
    equations, shapes = model.equations, model.layout.shapes
    blocks = spans(0, len(rows), 4 * BLOCK)

    def read(span: slice) -> dict[int, _Outcome]:
        return {j: _outcome(equations[j], shapes[j], rows[span], j in exact) for j in exact + bounded}

    outcomes = each(read, blocks, threads)
    variables, size = {}, 1
    for j in exact + bounded:
        variables[j] = _place_variables(equations[j], shapes[j], [block[j] for block in outcomes], size)
        size = variables[j].cells.stop
    data = np.empty((size, len(rows)))
    sides = np.empty((len(bounded), len(rows)), dtype=np.int8)

    def fill(block: int) -> None:
        span = blocks[block]
        data[ONE, span] = 1.0
        for j, outcome in outcomes[block].items():
            _fill(data[:, span], variables[j], equations[j], shapes[j], outcome, rows[span])
        for side, j in zip(sides, bounded, strict=True):
            side[span] = np.asarray(outcomes[block][j].sides)

    each(fill, range(len(blocks)), threads)
    two_sided = tuple(j for j, side in zip(bounded, sides, strict=True) if side.max() == BOTH)
    return RowPattern(regime, exact, bounded, two_sided, rows, variables, data, sides)


def _place_variables(
    equation: Equation, shape: EquationShape, outcomes: list[_Outcome], first: int
) -> EquationVariables:
    """Lay out one equation's variables from position `first` on."""
    cells = np.flatnonzero(sum(outcome.counts for outcome in outcomes))
    scale = range(first, first + sum(column is not None for column in equation.scale_columns))
    columns = range(scale.stop, scale.stop + sum(column is not None for column in equation.columns))
    known = range(columns.stop, columns.stop + (outcomes[0].known is not None))
    gap = range(known.stop, known.stop + any(outcome.gap is not None for outcome in outcomes))
    return EquationVariables(
        scale, columns, known, gap, range(gap.stop, gap.stop + len(cells)), *np.divmod(cells, shape.n_cut_sets)
    )


def _fill(
    block: Floats, variables: EquationVariables, equation: Equation, shape: EquationShape, outcome: _Outcome, rows: Ints
) -> None:
    """Copy one equation's variables for these rows into `block`, of shape (variables, rows)."""
    unbroken = rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all()
    columns = [column for column in (*equation.scale_columns, *equation.columns) if column is not None]
    for variable, column in zip((*variables.scale, *variables.columns), columns, strict=True):
        block[variable] = column[rows[0] : rows[-1] + 1] if unbroken else column[rows]
    for place, values in ((variables.known, outcome.known), (variables.gap, outcome.gap)):
        block[place.start : place.stop] = 0.0 if values is None else values
    for variable, cell in zip(variables.cells, variables.levels * shape.n_cut_sets + variables.cut_sets, strict=True):
        block[variable] = outcome.cells == cell
