"""The values behind a model's columns: variables and their lags, on chosen rows."""

from collections.abc import Iterable
from functools import reduce
from itertools import compress

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.expressions.data_only import evaluate_on
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.data.timeseries import shifted
from ermcli.errors import StataError
from ermcli.model.columns import Column, ColumnPart
from ermcli.parallel import each, threads_for

HIGHEST_LEVEL = 2_147_483_619
FACTOR_DESIGN = "_fv_design"  # the characteristic that fvset design writes


class Sources:
    """Reads each source once. A source is a variable's full name, with its time-series operator if any: `L2.x`."""

    def __init__(self, data: Dataset, rows: Mask | None = None, threads: int = 1) -> None:
        self.data = data
        self._rows = None if rows is None or rows.all() else np.flatnonzero(rows)
        self.n_rows = data.n_rows if self._rows is None else len(self._rows)
        self.threads = threads_for(self.n_rows, threads)
        self._variables: dict[str, Variable] = {}
        self._extremes: dict[str, tuple[float, float]] = {}
        self._evaluated: dict[str, Floats] = {}

    def variable(self, source: str) -> Variable:
        if source not in self._variables:
            operator, _, name = source.rpartition(".")
            variable = self.data[name]
            if variable.is_string:
                raise StataError(109, f"{name}: string variables not allowed")
            if operator:
                variable = Variable.of(source, shifted(self.data, name, operator), "double")
            self._variables[source] = Variable(source, variable.type, self.restricted(variable.values), "")
        return self._variables[source]

    def evaluated(self, expression: str) -> Floats:
        """An expression in the data alone, with NaN for missing."""
        if expression not in self._evaluated:
            self._evaluated[expression] = self.restricted(evaluate_on(self.data, expression))
        return self._evaluated[expression]

    def restricted(self, values: Array) -> Array:
        """From a value for each row of the data to one for each chosen row."""
        return values if self._rows is None else values[self._rows]

    def values(self, source: str, rows: Mask) -> Array:
        """As stored, in some of the chosen rows."""
        values = self.variable(source).values
        return values if rows.all() else values.take(np.flatnonzero(rows))  # values[rows] is slow on an irregular mask

    def extremes(self, source: str) -> tuple[float, float]:
        """The least and the greatest stored value, missing codes included."""
        if source not in self._extremes:
            values = self.variable(source).values
            self._extremes[source] = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        return self._extremes[source]

    def has_missing(self, source: str) -> bool:
        return not self.extremes(source)[1] < NUMERIC_TYPES[self.variable(source).type].missing

    def floats(self, source: str) -> Floats:
        """With NaN for missing. They may be the dataset's own array, so must not be written to."""
        variable = self.variable(source)
        return variable.floats() if self.has_missing(source) else variable.values.astype(np.float64, copy=False)

    def complete(self, sources: Iterable[str]) -> Mask:
        """The rows in which none of these is missing."""
        missing = np.zeros(self.n_rows, dtype=bool)
        names = list(dict.fromkeys(sources))
        for source in compress(names, each(self.has_missing, names, self.threads)):
            missing |= self.variable(source).missing()
        return ~missing

    def column(self, column: Column) -> Array:
        """In the narrowest type, and not copied if it is a plain variable. Arbitrary where a part is missing."""
        if not column.parts:
            return np.broadcast_to(1.0, self.n_rows)
        with np.errstate(over="ignore", invalid="ignore"):  # products of missing codes
            return reduce(_product, map(self._part, column.parts))

    def levels(self, source: str, rows: Mask) -> tuple[tuple[int, ...], Ints]:
        """The levels that a factor variable takes in these rows, and the number of rows at each."""
        values, counts = distinct(self.values(source, rows))
        if len(values) and values[0] < 0:
            raise StataError(452, f"{source}: factor variables may not contain negative values")
        if (values != np.floor(values)).any():
            raise StataError(452, f"{source}: factor variables may not contain noninteger values")
        if len(values) and values[-1] > HIGHEST_LEVEL:
            raise StataError(452, f"{source}: factor variables may not contain values above {HIGHEST_LEVEL:,}")
        return tuple(map(int, values)), counts

    def _part(self, part: ColumnPart) -> Array:
        values = self.variable(part.source).values
        return values if part.level is None else values == np.int64(part.level)


def distinct(values: Array) -> tuple[Array, Ints]:
    """The distinct values in order, with their counts."""
    if values.dtype.itemsize > 2 or not len(values):
        return np.unique(values, return_counts=True)
    lowest = int(values.min())
    counts = np.bincount(np.subtract(values, lowest, dtype=np.intp))  # far quicker than sorting
    present = np.flatnonzero(counts)
    return present + lowest, counts[present]


def _product(left: Array, right: Array) -> Array:
    if left.dtype == bool and right.dtype == bool:
        return left & right
    if left.dtype == bool or right.dtype == bool:
        return left * right
    return np.multiply(left, right, dtype=np.float64)
