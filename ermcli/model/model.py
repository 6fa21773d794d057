"""A model with its data, as arrays: equations whose errors are jointly normal."""

from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.model.layout import ParameterLayout, Regime
from ermcli.model.sparse import Columns, SparseColumns, present, rows_of
from ermcli.parallel import each, threads_for

ABSENT = -1  # the level of a discrete outcome that was not observed


@dataclass(frozen=True, eq=False)
class Equation:
    """One equation's data. Every array has an entry for each row of the estimation sample.

    The columns are often the dataset's own arrays, so they may be of any numeric or boolean dtype and must not be
    written to. In rows where the outcome is not observed, they, the offset and the cut set hold arbitrary values.
    """

    columns: Columns  # one for each coefficient, _cons included; None fixes the coefficient at 0
    level: Ints | None = None  # discrete outcome: 0, 1, ... or ABSENT
    lower: Floats | None = None  # continuous outcome: equal ends are an exact value, and (-inf, inf) is not observed
    upper: Floats | None = None
    offset: Floats | None = None
    cut_set: Ints | None = None  # None when there is one set of cutpoints
    truncation: Floats | None = None  # (rows, 2): a row was sampled only because its outcome lay between these
    scale_columns: Columns = ()  # z, like `columns`, if the error is multiplied by exp(zγ)
    trials: Floats | None = None  # of a binomial outcome

    def observed(self) -> Mask:
        if self.level is not None:
            return self.level != ABSENT
        assert self.lower is not None and self.upper is not None
        return (self.lower > -np.inf) | (self.upper < np.inf)

    def commonest_value(self) -> tuple[float, float]:
        """The exact outcome that is most often repeated, and its share of them; 0 if none is repeated."""
        assert self.lower is not None and self.upper is not None
        values, counts = np.unique(self.lower[self.lower == self.upper], return_counts=True)
        if counts.max(initial=0) < 2:
            return np.nan, 0.0
        return float(values[counts.argmax()]), float(counts.max() / counts.sum())

    def take(self, rows: Ints | Mask | slice, threads: int = 1) -> "Equation":
        arrays = (self.level, self.lower, self.upper, self.offset, self.cut_set, self.truncation)
        level, lower, upper, offset, cut_set, truncation = each(lambda values: _take(values, rows), arrays, threads)
        columns, scale_columns = rows_of(self.columns, rows, threads), rows_of(self.scale_columns, rows, threads)
        trials = _take(self.trials, rows)
        return Equation(columns, level, lower, upper, offset, cut_set, truncation, scale_columns, trials)


@dataclass(frozen=True)
class Quadrature:
    points: int = 128  # intpoints(): rectangles of four or more dimensions
    trivariate_points: int = 10  # triintpoints()
    effect_points: int = 7  # reintpoints(), for each dimension
    adaptive: bool = True  # reintmethod(mvaghermite)

    def finer(self) -> "Quadrature":
        """The rule against which one for random effects is checked."""
        return replace(self, effect_points=self.effect_points * 7 // 4 + 1, adaptive=True)


@dataclass(frozen=True, eq=False)
class Model:
    layout: ParameterLayout
    equations: tuple[Equation, ...]
    n_rows: int
    weights: Floats | None = None  # with random effects, constant within each panel, which they then weigh
    regime: Ints | None = None  # each row's position in layout.regimes; None when there is one
    panel: Ints | None = None  # with random effects: codes 0, 1, ... with no gaps, rows in any order
    quadrature: Quadrature = Quadrature()
    partial: bool = False  # two probits of which only the product is seen; each has that product as its level

    def free_parameters(self) -> Mask:
        """Those that are not fixed at 0 for want of a column."""
        have_columns = np.concatenate([present(columns) for columns in self._column_lists()])
        return np.append(have_columns, np.ones(self.layout.size - len(have_columns), dtype=bool))

    @property
    def is_sparse(self) -> bool:
        return any(isinstance(columns, SparseColumns) for columns in self._column_lists())

    def _column_lists(self) -> list[Columns]:
        return [*(each.columns for each in self.equations), *(each.scale_columns for each in self.equations)]

    def take(self, rows: Ints | Mask, threads: int = 1) -> "Model":
        """The model on these rows, which may repeat. Panels are renumbered; copies of a row stay in its panel."""
        return replace(
            self,
            equations=tuple(equation.take(rows, threads_for(len(rows), threads)) for equation in self.equations),
            n_rows=int(np.count_nonzero(rows)) if rows.dtype == bool else len(rows),
            weights=_take(self.weights, rows),
            regime=_take(self.regime, rows),
            panel=None if self.panel is None else np.unique(self.panel[rows], return_inverse=True)[1],
        )

    def alone(self, equation: int) -> "Model":
        """One equation as a model of its own, with one variance; it keeps its random effect, if it has one."""
        shape = self.layout.shapes[equation]
        return replace(
            self,
            layout=ParameterLayout((shape,), (Regime(),)),
            equations=(self.equations[equation],),
            regime=None,
            partial=False,
            panel=self.panel if shape.random_effect else None,
        )


def _take(values: Array | None, rows: Ints | Mask | slice) -> Array | None:
    return None if values is None else values[rows]
