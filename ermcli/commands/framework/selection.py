"""The rows and weights that a descriptive command works on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.groups import Groups
from ermcli.data.labelled import labelled_texts
from ermcli.data.sources import Sources
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import Call


class Levels(NamedTuple):
    """The distinct values of a variable, in order."""

    variable: Variable  # with one row for each
    groups: Groups

    def texts(self, data: Dataset, use_labels: bool = True) -> list[str]:
        return labelled_texts(self.variable, data.labels_of(self.variable.name) if use_labels else {})


@dataclass(frozen=True, eq=False)
class Selection:
    data: Dataset
    rows: Mask
    weights: Floats | None = None  # of those rows
    weight_type: str = ""

    @classmethod
    def of(cls, session: Session, call: Call) -> "Selection":
        """The rows of `if`, `in` and the by-group, less those whose weight is 0 or missing."""
        rows = session.rows(call)
        if call.weight is None:
            return cls(session.data, rows)
        weights, rows = session.weights(call.weight, rows)
        return cls(session.data, rows, weights[rows], call.weight.type)

    @cached_property
    def sources(self) -> Sources:
        return Sources(self.data, self.rows)

    @property
    def n_rows(self) -> int:
        return self.sources.n_rows

    def where(self, kept: Mask) -> "Selection":
        """Only some of the selected rows."""
        if kept.all():
            return self
        rows = self.rows.copy()
        rows[self.rows] = kept
        return replace(self, rows=rows, weights=None if self.weights is None else self.weights[kept])

    def complete(self, names: Sequence[str]) -> "Selection":
        """The rows in which none of these is missing."""
        absent = np.zeros(self.n_rows, dtype=bool)
        for name in names:
            absent |= self.variable(name).missing()
        return self.where(~absent)

    def require_rows(self) -> "Selection":
        if not self.n_rows:
            raise StataError(2000, "no observations")
        return self

    def variable(self, name: str) -> Variable:
        """A variable, or a lag such as `L.x`, on the selected rows."""
        if name not in self.data:
            return self.sources.variable(name)
        return replace(self.data[name], values=self.sources.restricted(self.data[name].values))

    def doubles(self, name: str) -> Floats:
        return self.variable(name).doubles()

    def levels(self, name: str) -> Levels:
        variable = self.variable(name)
        groups = Groups.of([variable.values])
        return Levels(replace(variable, values=variable.values[groups.firsts]), groups)

    def statistics(self, values: Floats, groups: Groups | None = None) -> Statistics:
        return Statistics(values, groups, self.weights, self.weight_type)

    def frequencies(self, codes: Ints, n_codes: int) -> Floats:
        """The weighted count of each code. Analytic weights are scaled to sum to the number of rows."""
        counts = np.bincount(codes, self.weights, n_codes).astype(np.float64)
        return counts * (self.n_rows / counts.sum()) if self.weight_type == "aweight" else counts

    def spread(self, values: Array) -> Floats:
        """From a value for each selected row to a column that is missing elsewhere."""
        column = np.full(self.data.n_rows, MISSING)
        column[self.rows] = values
        return column


def title_of(variable: Variable) -> str:
    return variable.label or variable.name
