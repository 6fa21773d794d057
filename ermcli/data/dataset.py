"""The data in memory, as an immutable value.

No array is written to once it is in a Variable. A command builds a new Dataset, which shares the columns it left
alone, and assigns it last; so a failure changes nothing, and `preserve` costs nothing.
"""

import os
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.data.storage import MOST_VARIABLES, NUMERIC_TYPES, default_format, string_type
from ermcli.errors import StataError, suggestion

MARKER_LABEL = "esample() from estimates store"  # Stata's label of _est_NAME
LONGEST_LABEL = 80  # characters, of a variable or of the dataset


@dataclass(frozen=True, eq=False)
class Variable:
    name: str
    type: str  # byte, int, long, float, double, str# or strL
    values: Array  # in the type's own dtype and missing codes; strings are Python objects
    format: str
    label: str = ""
    value_label: str = ""
    characteristics: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(cls, name: str, values: Array, type: str = "float", label: str = "") -> "Variable":
        """Store doubles in Stata's missing coding as `type`, or strings (dtype object) as narrowly as they fit."""
        if values.dtype == object:
            type = string_type(values)
        else:
            values = NUMERIC_TYPES[type].narrow(np.asarray(values, dtype=np.float64))
        return cls(name, type, values, default_format(type), label)

    @property
    def is_string(self) -> bool:
        return self.type not in NUMERIC_TYPES

    def doubles(self) -> Floats:
        """The values in Stata's missing coding."""
        if self.is_string:
            raise StataError(109, f"type mismatch: {self.name} is a string variable")
        return NUMERIC_TYPES[self.type].widen(self.values)

    def strings_or_doubles(self) -> Array:
        return self.values if self.is_string else self.doubles()

    def floats(self) -> Floats:
        """The values with NaN for every missing one."""
        floats = self.doubles().copy()
        floats[np.flatnonzero(self.missing())] = np.nan
        return floats

    def missing(self) -> Mask:
        return self.values == "" if self.is_string else self.values >= NUMERIC_TYPES[self.type].missing


def is_sample_marker(variable: Variable) -> bool:
    """Whether this is an _est_NAME that `estimates store` made, and not a variable of the user's own."""
    return variable.name.startswith("_est_") and variable.label == MARKER_LABEL


def new_row_ids(count: int) -> Ints:
    """Identities that no other row has, in this process or another."""
    first = int.from_bytes(os.urandom(8)) >> 2
    return np.arange(first, first + count, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Dataset:
    variables: Mapping[str, Variable] = field(default_factory=dict)  # in the dataset's order
    row_ids: Ints = field(default_factory=lambda: new_row_ids(0))  # lets e(sample) follow rows through sorts and drops
    label: str = ""
    value_labels: Mapping[str, Mapping[float, str]] = field(default_factory=dict)  # .a to .z in Stata's coding
    characteristics: Mapping[str, str] = field(default_factory=dict)  # those of _dta
    sorted_by: tuple[str, ...] = ()
    filename: str = ""
    timestamp: str = ""
    changed: bool = False

    @classmethod
    def of(cls, variables: Iterable[Variable]) -> "Dataset":
        by_name = {variable.name: variable for variable in variables}
        check_variable_count(len(by_name))
        rows = max((len(variable.values) for variable in by_name.values()), default=0)
        return cls(by_name, new_row_ids(rows), changed=True)

    @property
    def n_rows(self) -> int:
        return len(self.row_ids)

    def __contains__(self, name: str) -> bool:
        return name in self.variables

    def __getitem__(self, name: str) -> Variable:
        """The variable with exactly this name."""
        if name not in self.variables:
            raise StataError(111, f"variable {name} not found{suggestion(name, self.variables)}")
        return self.variables[name]

    def with_variables(self, *variables: Variable) -> "Dataset":
        """Append new variables, and replace those of the same name in place."""
        rewritten = {new.name for new in variables if new.name in self and new.values is not self[new.name].values}
        merged = {**self.variables, **{variable.name: variable for variable in variables}}
        check_variable_count(len(merged))
        return replace(self, variables=merged, sorted_by=self._order_without(rewritten), changed=True)

    def without(self, names: Iterable[str]) -> "Dataset":
        dropped = set(names)
        kept = {name: variable for name, variable in self.variables.items() if name not in dropped}
        row_ids = self.row_ids if kept else new_row_ids(0)
        return replace(self, variables=kept, row_ids=row_ids, sorted_by=self._order_without(dropped), changed=True)

    def take(self, rows: Ints | Mask) -> "Dataset":
        """These rows, in this order. A mask keeps the sort order; positions clear it."""
        positions = np.flatnonzero(rows) if rows.dtype == bool else rows  # a mask would be searched for each column
        return replace(
            self,
            variables={name: replace(old, values=old.values.take(positions)) for name, old in self.variables.items()},
            row_ids=self.row_ids.take(positions),
            sorted_by=self.sorted_by if rows.dtype == bool else (),
            changed=True,
        )

    def with_value_label(self, name: str, table: Mapping[float, str]) -> "Dataset":
        return replace(self, value_labels={**self.value_labels, name: dict(sorted(table.items()))}, changed=True)

    def labels_of(self, name: str) -> Mapping[float, str]:
        return self.value_labels.get(self[name].value_label, {})

    def _order_without(self, names: set[str]) -> tuple[str, ...]:
        return tuple(takewhile(lambda key: key not in names, self.sorted_by))


def check_variable_count(count: int) -> None:
    if count > MOST_VARIABLES:
        raise StataError(900, f"no room to add more variables: the limit is {MOST_VARIABLES:,}")
