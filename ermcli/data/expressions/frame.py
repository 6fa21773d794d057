"""The rows on which an expression is evaluated, and their by-groups."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise
from typing import Any

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.groups import run_starts
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.missing import MISSING


class RowFrame:
    """Chosen rows of data that are sorted by `by`. Each result has a value for each chosen row."""

    def __init__(self, data: Dataset, rows: Ints | None = None, by: Sequence[str] = ()) -> None:
        self.data, self.rows, self.by = data, rows, by
        self.count = data.n_rows if rows is None else len(rows)

    @cached_property
    def positions(self) -> Ints:
        return np.arange(self.count) if self.rows is None else self.rows

    @cached_property
    def group_bounds(self) -> tuple[Any, Any]:
        """The first row of each row's group, and the group's size; without groups, two integers."""
        if not self.by:
            return 0, self.data.n_rows
        starts = run_starts([self.data[name].values for name in self.by])
        sizes = np.diff(starts, append=self.data.n_rows)
        return self.chosen(np.repeat(starts, sizes)), self.chosen(np.repeat(sizes, sizes))

    def one_row(self, place: int) -> "RowFrame":
        """The frame of one of the chosen rows."""
        only = slice(place, place + 1)
        frame = RowFrame(self.data, self.positions[only], self.by)
        if self.by:
            frame.group_bounds = self.group_bounds[0][only], self.group_bounds[1][only]
        return frame

    def chosen(self, column: Array) -> Array:
        return column if self.rows is None else column[self.rows]

    def values(self, variable: Variable) -> Array:
        return _widened(variable, self.chosen(variable.values))

    def row_numbers(self) -> Floats:
        return self.positions - self.group_bounds[0] + 1.0

    def group_sizes(self) -> Any:
        return self.group_bounds[1] * 1.0

    def subscript_rows(self, index: Any) -> Array:
        """The rows that `[index]` names within each group, or -1. One row for all gives an array of no dimensions."""
        first, size = self.group_bounds
        inside = (index >= 1) & (index < size + 1)
        return np.where(inside, first + np.where(inside, index, 1).astype(np.intp) - 1, -1)

    def subscripted(self, variable: Variable, index: Any) -> Any:
        rows = self.subscript_rows(index)
        found = np.full(rows.size, "" if variable.is_string else MISSING, object if variable.is_string else float)
        inside = rows.ravel() >= 0
        found[inside] = _widened(variable, variable.values[rows.ravel()[inside]])
        return found if rows.ndim else found.item()

    def running_sum(self, values: Any) -> Floats:
        terms = np.where(values < MISSING, values, np.zeros(self.count))
        with np.errstate(over="ignore", invalid="ignore"):
            totals = _sums_within(terms, run_starts([self.group_bounds[0]])) if self.by else np.cumsum(terms)
        return np.where(np.abs(totals) < MISSING, totals, MISSING)


def _widened(variable: Variable, stored: Array) -> Array:
    return stored if variable.is_string else NUMERIC_TYPES[variable.type].widen(stored)


def _sums_within(terms: Floats, starts: Ints) -> Floats:
    """Running sums that start afresh in each group. Subtracting from one long sum would round differently."""
    sizes = np.diff(starts, append=len(terms))
    if len(starts) <= sizes.max(initial=0):
        for start, stop in pairwise([*starts, len(terms)]):
            np.cumsum(terms[start:stop], out=terms[start:stop])
        return terms
    for place in range(1, sizes.max(initial=0)):
        starts, sizes = starts[sizes > place], sizes[sizes > place]
        terms[starts + place] += terms[starts + place - 1]
    return terms
