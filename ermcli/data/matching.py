"""Pairing the rows of the data in memory (the master) with those of another dataset, and joining the pairs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Array, Ints, Mask
from ermcli.data.combining import NO_ROW, check_room, common_type, gathered, row_ids_of, stacked
from ermcli.data.conversion import converted
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.errors import StataError


class MatchResult(IntEnum):
    MASTER = 1
    USING = 2
    MATCH = 3
    MATCH_UPDATE = 4
    MATCH_CONFLICT = 5


class PairedRows(NamedTuple):
    """For each row of the result, its row in either dataset or NO_ROW."""

    master: Ints
    using: Ints

    def take(self, rows: Ints | Mask) -> "PairedRows":
        return PairedRows(self.master[rows], self.using[rows])


@dataclass(frozen=True)
class KeyMatches:
    """The rows of both datasets, in one numbering of their keys."""

    master: Groups
    using: Groups

    @classmethod
    def on(cls, master: Dataset, using: Dataset, keys: Sequence[str]) -> "KeyMatches":
        """With no keys, rows match by their position."""
        columns = [stacked([master[key], using[key]]).values for key in keys]
        groups = Groups.of(columns or [np.concatenate([np.arange(master.n_rows), np.arange(using.n_rows)])])
        return cls(*(Groups(codes, groups.count) for codes in np.split(groups.codes, [master.n_rows])))

    def in_turn(self) -> PairedRows:
        """Rows with one key pair off in order, and the shorter side's last row repeats.

        The master's rows come first, sorted by key; then the using rows left over, sorted by key.
        """
        first = self.master.order
        extra = self.using.order
        extra = extra[_places_in_order(self.using) >= self.master.sizes[self.using.codes[extra]]]
        partners = _nth(self.using, self.master.codes[first], _places_in_order(self.master))
        repeated = _nth(self.master, self.using.codes[extra], len(first))
        return PairedRows(np.concatenate([first, repeated]), np.concatenate([partners, extra]))

    def every_pair(self, master: Dataset, using: Dataset) -> PairedRows:
        """Each row with each row of its key, sorted by key; a row without any stands alone."""
        across = np.maximum(self.using.sizes, 1)
        sizes = np.maximum(self.master.sizes, 1) * across
        check_room(sizes.sum(), master, using)
        keys = np.repeat(np.arange(len(sizes)), sizes)
        master_place, using_place = np.divmod(np.arange(len(keys)) - (np.cumsum(sizes) - sizes)[keys], across[keys])
        return PairedRows(_nth(self.master, keys, master_place), _nth(self.using, keys, using_place))


def _places_in_order(groups: Groups) -> Ints:
    return np.arange(len(groups.codes)) - np.repeat(groups.bounds[:-1], groups.sizes)


def _nth(groups: Groups, keys: Ints, places: Ints | int) -> Ints:
    """The row at each place in each key's group: its last if it is shorter, NO_ROW if it is empty."""
    sizes = groups.sizes[keys]
    positions = np.where(sizes > 0, groups.bounds[keys] + np.minimum(places, sizes - 1), NO_ROW)
    return np.append(groups.order, NO_ROW)[positions]


def results_of(master: Dataset, using: Dataset, pairs: PairedRows, update: bool) -> Array:
    """The Result of each pair, as bytes."""
    results = np.full(len(pairs.master), MatchResult.MATCH, np.int8)
    results[pairs.using == NO_ROW] = MatchResult.MASTER
    results[pairs.master == NO_ROW] = MatchResult.USING
    matched = results == MatchResult.MATCH
    for name in master.variables.keys() & using.variables.keys() if update else ():
        old, new = _aligned(master[name], using[name], pairs)
        differs = matched & ~new.missing() & (old.values != new.values)
        results[differs & old.missing() & (results == MatchResult.MATCH)] = MatchResult.MATCH_UPDATE
        results[differs & ~old.missing()] = MatchResult.MATCH_CONFLICT
    return results


def joined(
    master: Dataset, using: Dataset, pairs: PairedRows, update: bool = False, overwrite: bool = False
) -> Dataset:
    """In a shared variable the master's value stands, unless it is missing (`update`) or in any case (`overwrite`)."""
    variables = {}
    for name, variable in master.variables.items():
        if name not in using:
            variables[name] = gathered(variable, pairs.master)
            continue
        old, new = _aligned(variable, using[name], pairs)
        from_using = pairs.master == NO_ROW
        if update:
            from_using |= ~new.missing() & (old.missing() | overwrite)
        variables[name] = replace(old, values=np.where(from_using, new.values, old.values))
    variables |= {name: gathered(new, pairs.using) for name, new in using.variables.items() if name not in master}
    return replace(master, variables=variables, row_ids=row_ids_of(master, pairs.master), sorted_by=(), changed=True)


def _aligned(old: Variable, new: Variable, pairs: PairedRows) -> tuple[Variable, Variable]:
    storage = common_type([old, new])
    return gathered(converted(old, storage), pairs.master), gathered(converted(new, storage), pairs.using)


def check_unique(data: Dataset, keys: Sequence[str], groups: Groups, code: int, what: str) -> None:
    """`what` ends the sentence "variable id does not uniquely identify"."""
    if groups.sizes.max(initial=0) > 1:
        row = int(np.argmax(groups.sizes[groups.codes] > 1))
        subject = f"variable {keys[0]} does" if len(keys) == 1 else f"variables {' '.join(keys)} do"
        times = groups.sizes[groups.codes[row]]
        raise StataError(
            code, f"{subject} not uniquely identify {what}\n({key_text(data, keys, row)} in {times:,} rows)"
        )


def key_text(data: Dataset, keys: Sequence[str], row: int) -> str:
    def value(variable: Variable) -> str:
        one = replace(variable, values=variable.values[row : row + 1])
        return f'"{one.values[0]}"' if one.is_string else figure_text(one.doubles()[0], "%18.0g")

    return " & ".join(f"{key} == {value(data[key])}" for key in keys)
