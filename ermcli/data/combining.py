"""Building columns from the rows of others, for merge, append, reshape and their kin.

A list of rows may hold NO_ROW, which gives a missing value.
"""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce

import numpy as np

from ermcli.arrays import Array, Ints
from ermcli.data.conversion import converted
from ermcli.data.dataset import Dataset, Variable, new_row_ids
from ermcli.data.groups import Groups, is_sorted_by
from ermcli.data.storage import MOST_ROWS, NUMERIC_TYPES, wider_string_type
from ermcli.errors import StataError

NO_ROW = -1


def common_type(variables: Sequence[Variable]) -> str:
    """The narrowest type that holds the values of all, which are all strings or all numbers."""
    types = {variable.type for variable in variables}
    if variables[0].is_string:
        return reduce(wider_string_type, types)
    return "double" if {"long", "float"} <= types else max(types, key=list(NUMERIC_TYPES).index)


def missing_values(variable: Variable, count: int) -> Array:
    return np.full(count, "" if variable.is_string else NUMERIC_TYPES[variable.type].missing, variable.values.dtype)


def gathered(variable: Variable, rows: Ints) -> Variable:
    return replace(variable, values=np.concatenate([variable.values, missing_values(variable, 1)]).take(rows))


def stacked(parts: Sequence[Variable | int]) -> Variable:
    """The parts end to end, described as the first variable is. A number stands for that many missing values."""
    variables = [part for part in parts if isinstance(part, Variable)]
    first = converted(variables[0], common_type(variables))
    pieces = [converted(p, first.type).values if isinstance(p, Variable) else missing_values(first, p) for p in parts]
    return replace(first, values=np.concatenate(pieces))


def row_ids_of(data: Dataset, rows: Ints) -> Ints:
    """The first use of a row keeps its identity, and so its place in e(sample); copies and new rows get their own."""
    ids = new_row_ids(len(rows))
    first_use = np.full(data.n_rows + 1, NO_ROW)
    first_use[rows[::-1]] = np.arange(len(rows))[::-1]
    used = first_use[:-1] != NO_ROW
    ids[first_use[:-1][used]] = data.row_ids[used]
    return ids


def with_rows(data: Dataset, rows: Ints) -> Dataset:
    """Like `Dataset.take`, for rows that may repeat or be NO_ROW."""
    variables = {name: gathered(variable, rows) for name, variable in data.variables.items()}
    return replace(data, variables=variables, row_ids=row_ids_of(data, rows), sorted_by=(), changed=True)


def filled_in(data: Dataset, names: Sequence[str]) -> tuple[Dataset, Array]:
    """The data with a row for each combination of these variables' values, sorted by them, and which rows are new."""
    levels = [Groups.by(data, [name]) for name in names]
    shape = [groups.count for groups in levels]
    check_room(math.prod(shape), data)
    cells = np.ravel_multi_index([groups.codes for groups in levels], shape)
    absent = np.flatnonzero(np.bincount(cells, minlength=math.prod(shape)) == 0)
    cells = np.concatenate([cells, absent])
    order = np.argsort(cells, kind="stable")
    added = order >= data.n_rows
    keys = [
        gathered(data[name], groups.firsts[codes])
        for name, groups, codes in zip(names, levels, np.unravel_index(cells[order], shape), strict=True)
    ]
    filled = with_rows(data, np.where(added, NO_ROW, order)).with_variables(*keys)
    return replace(filled, sorted_by=tuple(names)), added


def check_room(n_rows: float, *sources: Dataset) -> None:
    """Refuse a result that cannot fit, before the system is asked for it and stalls."""
    width = 24 + sum(variable.values.itemsize for data in sources for variable in data.variables.values())
    try:
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError, OSError):
        memory = MOST_ROWS * width
    if n_rows > MOST_ROWS or n_rows * width > memory:
        count = f"{int(n_rows):,}" if n_rows < 1e18 else "too many"
        raise StataError(901, f"no room to add more observations: the result would have {count}")


def lengthened(data: Dataset, extra: int) -> Dataset:
    """The data followed by so many rows of missing values."""
    check_room(data.n_rows + extra, data)
    variables = {
        name: replace(old, values=np.concatenate([old.values, missing_values(old, extra)]))
        for name, old in data.variables.items()
    }
    data = replace(data, variables=variables, row_ids=np.concatenate([data.row_ids, new_row_ids(extra)]), changed=True)
    return data if is_sorted_by(data, data.sorted_by) else replace(data, sorted_by=())
