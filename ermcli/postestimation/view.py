"""A block of rows as a formula sees it: the data, with some variables set to other values."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.data.dataset import Dataset
from ermcli.data.sources import Sources
from ermcli.model.columns import Column, ColumnPart
from ermcli.postestimation.dual import IN_COVARIATES, Dual, Number
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.parameters import Parameters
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
            self._indexes[equation] = self._index(equation)
        return self._indexes[equation]

    def _index(self, equation: int) -> Number:
        spec = self.fit.specification.equations[equation]
        self._check_levels(spec)
        first = self.parameters.layout.coefficients(equation).start
        columns = {first + rank: column for rank, column in enumerate(spec.columns) if is_carried(column)}

        def slope(moved: ColumnPart) -> Number:
            holding = {position: column for position, column in columns.items() if _holds(column, moved)}
            return self._combination({position: self._slope(column, moved) for position, column in holding.items()})

        index = self._combination({position: self._product(column.parts) for position, column in columns.items()})
        return Dual.input(IN_COVARIATES, index, slope) if self.moving & {*spec.sources} else index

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
                parts = [part for column in spec.columns for part in column.parts if part.source == source]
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
