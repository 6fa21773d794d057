"""Running a formula over the data, a block of rows at a time, with some variables set to other values.

A `View` is such a block. A `Predictor` cuts the data into views, and gives each row's value or an `Average`.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.sources import Sources
from ermcli.data.sparse_columns import TermCells, factor_terms, is_wide
from ermcli.model.columns import Column, ColumnPart
from ermcli.parallel import serial_blas
from ermcli.postestimation.dual import IN_COVARIATES, Dual, Number, add, beneath, partials_of, plain, times
from ermcli.postestimation.fitted import Fitted, Parameters, row_gradients, total_gradient
from ermcli.specification.panel_means import with_panel_means
from ermcli.specification.specification import EquationSpec


@dataclass(frozen=True)
class Shares:
    """A factor held between its levels, as `atmeans` holds it."""

    of_level: Mapping[int, float]

    @property
    def mean(self) -> float:
        return sum(level * share for level, share in self.of_level.items())


Setting: TypeAlias = float | Floats | Shares  # an array has a value for every row of the data
Settings: TypeAlias = Mapping[str, Setting]


class Mixed(Exception):
    """A formula needs rows that agree on something, such as a level. Whoever runs it splits them and tries again."""

    def __init__(self, values: Floats) -> None:
        self.values = values  # for every row of the data


class Undefined(Exception):
    """The model has no prediction for these rows."""


class NotEstimable(Undefined):
    """A factor was set to a level for which an equation has no coefficient."""


class Values:
    """The data as floats, with NaN for missing. Each variable is converted once."""

    def __init__(self, data: Dataset) -> None:
        self.sources = Sources(data)
        self._columns: dict[str, Array] = {}
        self.terms: dict[int, tuple[tuple[Column, ...], list[TermCells]]] = {}  # by the id of a list of columns

    def __getitem__(self, source: str) -> Floats:
        return self.derived(source, lambda: self.sources.floats(source))

    def derived(self, name: str, compute: Callable[[], Array]) -> Array:
        """A column that takes all the rows to compute, and that each block then reads."""
        if name not in self._columns:
            self._columns[name] = compute()
        return self._columns[name]


@dataclass(frozen=True, eq=False)
class View:
    """A missing value is NaN, and makes NaN of whatever it enters."""

    fit: Fitted
    parameters: Parameters
    data: Values
    rows: Ints
    settings: Settings = field(default_factory=dict)
    moving: frozenset[str] = frozenset()  # the variables in which derivatives are wanted
    _indexes: dict[int, Number] = field(default_factory=dict, init=False)
    _parts: dict[tuple[str, int | None], Floats | float] = field(default_factory=dict, init=False)

    def setting(self, settings: Settings) -> "View":
        """With these variables held at other values too."""
        if not settings:
            return self
        return replace(self, settings={**self.settings, **settings}, moving=self.moving - {*settings})

    def observed(self) -> "View":
        return replace(self, settings={}, moving=frozenset())

    def whole(self, source: str) -> Setting:
        return self.settings[source] if source in self.settings else self.data[source]

    def values(self, source: str, level: int | None = None) -> Floats | float:
        """A variable, or the indicator of one of its levels."""
        if (source, level) not in self._parts:
            whole = self.whole(source)
            if isinstance(whole, Shares):
                found: Floats | float = whole.mean if level is None else whole.of_level.get(level, 0.0)
            elif level is None:
                found = whole[self.rows] if isinstance(whole, np.ndarray) else whole
            else:
                found = (self.values(source) == level) + 0.0 * self.values(source)
            self._parts[source, level] = found
        return self._parts[source, level]

    def variable(self, source: str) -> Number:
        if source not in self.moving:
            return self.values(source)
        return Dual.input(IN_COVARIATES, self.values(source), lambda part: float(part == ColumnPart.of(source)))

    def common(self, source: str, feature: Callable[[Any], Any] = np.positive) -> float:
        """The one value that these rows have of a discrete variable, or of a discrete feature of any variable."""
        own = np.ravel(feature(self.values(source)))
        if not (np.isnan(own).all() if np.isnan(own[0]) else (own == own[0]).all()):
            raise Mixed(feature(self.whole(source)))
        return float(own[0])

    def rank_shares(self, source: str, levels: tuple[float, ...]) -> dict[int, float]:
        """The weight of each of a discrete variable's levels, by rank; for real rows, 1 for the level they have."""
        whole = self.whole(source)
        shares = whole.of_level.items() if isinstance(whole, Shares) else [(self.common(source), 1.0)]
        if any(level not in levels for level, share in shares if share):
            raise Undefined
        return {levels.index(level): share for level, share in shares if share}

    def index(self, equation: int) -> Number:
        """An equation's xβ, without its offset."""
        if equation not in self._indexes:
            spec = self.fit.specification.equations[equation]
            self._indexes[equation] = self._index(spec, spec.columns, self.parameters.layout.coefficients(equation))
        return self._indexes[equation]

    def log_scale(self, equation: int) -> Number:
        """zγ, the log of the factor by which het() multiplies an equation's error."""
        spec = self.fit.specification.equations[equation]
        return self._index(spec, spec.scale_columns, self.parameters.layout.scale_coefficients(equation))

    def _index(self, spec: EquationSpec, listed: tuple[Column, ...], positions: slice) -> Number:
        self._check_levels(spec)
        columns, terms = self._carried(listed, positions.start)

        def slope(moved: ColumnPart) -> Number:
            holding = {position: column for position, column in columns.items() if _holds(column, moved)}
            sparse = [term for term in terms if _holds(term.continuous, moved)]
            for term in (term for term in terms if moved.source in term.levels):
                holding |= {p + positions.start: each for p, each in term.columns.items() if _holds(each, moved)}
            dense = self._combination({position: self._slope(column, moved) for position, column in holding.items()})
            cells = (self._cells(term, positions.start, self._slope(term.continuous, moved)) for term in sparse)
            return sum(cells, dense)

        index = self._combination({position: self._product(column.parts) for position, column in columns.items()})
        index = sum((self._cells(term, positions.start, self._product(term.continuous.parts)) for term in terms), index)
        return Dual.input(IN_COVARIATES, index, slope) if self.moving & {*spec.sources} else index

    def _carried(self, listed: tuple[Column, ...], first: int) -> tuple[dict[int, Column], list[TermCells]]:
        """The columns to expand, by their positions; and the terms to keep sparse, since a row is in one cell."""
        if not is_wide(len(listed), self.data.sources.n_rows):
            return {position: column for position, column in enumerate(listed, first) if is_carried(column)}, []
        if id(listed) not in self.data.terms:
            carried = [column if is_carried(column) else None for column in listed]
            self.data.terms[id(listed)] = (listed, factor_terms(carried))
        terms = self.data.terms[id(listed)][1]
        terms = [term for term in terms if not any(isinstance(self.whole(each), Shares) for each in term.levels)]
        rest = np.setdiff1d(np.arange(len(listed)), [p for term in terms for p in term.columns]).tolist()
        return {first + p: listed[p] for p in rest if is_carried(listed[p])}, terms

    def _cells(self, term: TermCells, first: int, values: Floats | float) -> Number:
        """Each row's `values` times the coefficient of its cell."""
        from scipy.sparse import csc_array

        cells = term.cell_of_rows(lambda source: np.atleast_1d(self.values(source)))
        entries = (cells >= 0) * values + sum(0.0 * self.values(source) for source in term.levels)  # NaN spreads
        places = np.maximum(cells, np.zeros(len(entries), dtype=np.intp))
        matrix = csc_array((entries, places, np.arange(len(entries) + 1)), shape=(len(term.columns), len(entries)))
        return self.parameters.combination(first + term.positions, matrix if len(entries) > 1 else matrix.toarray())

    def _combination(self, columns: Mapping[int, Floats | float]) -> Number:
        if not columns:
            return 0.0
        matrix = np.array(np.broadcast_arrays(*columns.values())).reshape(len(columns), -1)
        return self.parameters.combination(np.array([*columns]), matrix)

    def _product(self, parts: Iterable[ColumnPart]) -> Floats | float:
        factors = [self.values(part.source, part.level) for part in parts]
        return reduce(np.multiply, factors) if factors else 1.0

    def _slope(self, column: Column, moved: ColumnPart) -> Floats | float:
        parts = column.parts
        places = [place for place, part in enumerate(parts) if _is(part, moved)]
        return len(places) * self._product(parts[: places[0]] + parts[places[0] + 1 :])

    def _check_levels(self, spec: EquationSpec) -> None:
        """A level seen only in nonselected rows has no coefficient in the main equation, and is not its base."""
        treatment = self.fit.specification.treatment
        if treatment and spec.purpose == "outcome" and treatment.source in spec.sources:
            self.rank_shares(treatment.source, treatment.levels)  # no prediction at a level that the fit never saw
        for source, value in self.settings.items():
            if isinstance(value, float):
                parts = [part for column in spec.all_columns for part in column.parts if part.source == source]
                if any(part.base == "b" for part in parts) and all(part.level != value for part in parts):
                    raise NotEstimable


def is_carried(column: Column) -> bool:
    """Whether formulas carry the column. An empty or omitted cell is carried, to learn which margins rest on it."""
    is_cell = any(part.level is not None for part in column.parts)
    return column.status == "estimated" or (column.status != "base" and is_cell)


def _is(part: ColumnPart, moved: ColumnPart) -> bool:
    return (part.source, part.level) == (moved.source, moved.level)


def _holds(column: Column, moved: ColumnPart) -> bool:
    return any(_is(part, moved) for part in column.parts)


# Averages


ESTIMABLE_TOLERANCE = 1e-5  # above the rounding of float variables that are collinear
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Average:
    """m = Σ w h / W, for a response h, weights w and their total W."""

    value: float
    gradient: Floats  # ∂m/∂parameters, shape (parameters,)
    deviations: Floats | float = 0.0  # each row's (h − m) / W, and 0 outside the average; if they were kept
    identified: bool = True

    @classmethod
    def zero(cls, size: int) -> "Average":
        return cls(0.0, np.zeros(size))

    @classmethod
    def not_estimable(cls, size: int) -> "Average":
        return cls(0.0, np.zeros(size), identified=False)

    def is_estimable(self, undetermined: Floats) -> bool:
        """Whether it stays the same along each of these directions, in which the data leave the parameters free."""
        size = np.abs(self.gradient)
        tolerance = ESTIMABLE_TOLERANCE * (np.abs(undetermined) @ size) + ROUNDING * size.max()
        return self.identified and not (np.abs(undetermined @ self.gradient) > tolerance).any()


def combination(weights: Iterable[float], averages: Sequence[Average]) -> Average:
    terms = [(weight, average) for weight, average in zip(weights, averages, strict=True) if weight]
    return Average(
        sum(weight * average.value for weight, average in terms),
        sum((weight * average.gradient for weight, average in terms), start=np.zeros_like(averages[0].gradient)),
        sum(weight * average.deviations for weight, average in terms),
        all(average.identified for _, average in terms),
    )


def delta_variance(jacobian: Floats, variance: Floats) -> Floats:
    """J V J′, with J of shape (results, e(b)). A missing variance spoils only what depends on it."""
    unknown = np.isnan(np.diag(variance))
    result = jacobian @ np.nan_to_num(variance) @ jacobian.T
    spoiled = (jacobian[:, unknown] != 0).any(axis=1)
    result[spoiled] = result[:, spoiled] = np.nan
    return (result + result.T) / 2


# Running a formula


BLOCK_ROWS = 16_384  # a formula's intermediate arrays then stay in the cache

Response: TypeAlias = Callable[[View], Number]  # a Prediction, or an expression in several


class Slope(NamedTuple):
    """The derivative in a covariate, or an elasticity."""

    moved: ColumnPart
    log_response: bool = False
    log_covariate: bool = False


@dataclass(frozen=True, eq=False)
class Predictor:
    """Runs responses on the data: for each row's value, or for a weighted mean with its gradient."""

    fit: Fitted
    data: Values
    weights: Floats | None = None  # of averages, for every row of the data
    keep_deviations: bool = False

    @classmethod
    def on(cls, fit: Fitted, data: Dataset) -> "Predictor":
        return cls(fit, Values(with_panel_means(fit.estimates, data)))

    @property
    def n_rows(self) -> int:
        return self.data.sources.n_rows

    def values(self, response: Response, rows: Mask) -> Floats:
        """A value for every row of the data; NaN outside `rows`, and where there is no prediction."""
        values = np.full(self.n_rows, np.nan)
        with np.errstate(all="ignore"), serial_blas():
            for view, number in self._pieces(response, self._view(np.flatnonzero(rows), differentiated=False)):
                values[view.rows] = plain(number)
        return np.where(np.isfinite(values), values, np.nan)

    def with_jacobian(self, response: Response, rows: Mask) -> tuple[Floats, Floats]:
        """The same, and each row's derivative in e(b), of shape (rows of the data, parameters)."""
        values = np.full(self.n_rows, np.nan)
        jacobian = np.full((self.n_rows, self.fit.to_reported.shape[1]), np.nan)
        with np.errstate(all="ignore"), serial_blas():
            for view, number in self._pieces(response, self._view(np.flatnonzero(rows), differentiated=True)):
                values[view.rows] = plain(number)
                gradients = row_gradients(number, len(view.rows), len(self.fit.parameters))
                jacobian[view.rows] = gradients @ self.fit.to_reported
        jacobian[~np.isfinite(values)] = np.nan
        return np.where(np.isfinite(values), values, np.nan), jacobian

    def averages(
        self, response: Response, rows: Ints, settings: Settings, slopes: Sequence[Slope] = ()
    ) -> list[Average]:
        """The response's weighted mean over these rows, or else that of each of its slopes."""
        size, count = len(self.fit.parameters), len(slopes) or 1
        if not len(rows):
            return [Average.not_estimable(size)] * count
        totals, gradients = np.zeros(count), np.zeros((count, size))
        kept = np.zeros((count, self.n_rows)) if self.keep_deviations else None
        moving = frozenset(slope.moved.source for slope in slopes)
        with np.errstate(all="ignore"), serial_blas():
            try:
                for view, number in self._pieces(response, self._view(rows, True, settings, moving), strict=True):
                    weights = np.ones(len(view.rows)) if self.weights is None else self.weights[view.rows]
                    results = (_slope(number, slope, view) for slope in slopes) if slopes else [number]
                    for k, result in enumerate(results):
                        totals[k] += weights @ np.broadcast_to(plain(result), weights.shape)
                        gradients[k] += total_gradient(result, weights, size)
                        if kept is not None:
                            kept[k, view.rows] = plain(result)
            except NotEstimable:
                return [Average.not_estimable(size)] * count
            weight = len(rows) if self.weights is None else self.weights[rows].sum()
            means = totals / weight
            if kept is not None:
                kept[:, rows] = (kept[:, rows] - means[:, None]) / weight
            return [Average(means[k], gradients[k] / weight, 0.0 if kept is None else kept[k]) for k in range(count)]

    def _view(
        self, rows: Ints, differentiated: bool, settings: Settings | None = None, moving: frozenset[str] = frozenset()
    ) -> View:
        parameters = Parameters(self.fit.specification.layout, self.fit.parameters, differentiated)
        return View(self.fit, parameters, self.data, rows, settings or {}, moving)

    def _pieces(self, response: Response, whole: View, strict: bool = False) -> Iterator[tuple[View, Number]]:
        """The response in blocks of rows that agree on all that it branches on."""
        for first in range(0, len(whole.rows), BLOCK_ROWS):
            view = replace(whole, rows=whole.rows[first : first + BLOCK_ROWS])
            try:
                number = response(view)
            except Mixed as mixed:
                for rows in groups_of(whole.rows[first:], mixed.values):
                    yield from self._pieces(response, replace(whole, rows=rows), strict)
                return
            except Undefined as undefined:
                if strict and isinstance(undefined, NotEstimable):
                    raise
                number = np.nan
            yield view, number


def groups_of(rows: Ints, values: Floats) -> Iterator[Ints]:
    """The rows at each value of a discrete quantity, of which NaN is one."""
    while len(rows):
        own = values[rows]
        alike = np.isnan(own) if np.isnan(own[0]) else own == own[0]
        yield rows[alike]
        rows = rows[~alike]


def _slope(response: Number, slope: Slope, view: View) -> Number:
    """∂y/∂x, times x if the covariate is in logarithms, and over y if the response is."""
    partials = partials_of(response, IN_COVARIATES)
    result = add(times(partial, inner(slope.moved)) for inner, partial in partials.items())
    if slope.log_covariate:
        result = result * view.values(slope.moved.source)
    return result / beneath(response, IN_COVARIATES) if slope.log_response else result
