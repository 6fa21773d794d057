"""Sorting rows and numbering groups, in Stata's order: missing numbers last, strings by their bytes.

A key is a column of any dtype: a Variable's stored `values` (fastest), doubles in Stata's missing coding, or strings.
Keys are folded into one integer per row, so that many keys cost one sort and small integers cost none.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ermcli.arrays import Array, Ints, Mask
from ermcli.data.dataset import Dataset

_INTEGER_LIMIT = 2**62


@dataclass(frozen=True, eq=False)
class Groups:
    """Rows classed by their keys. Groups are numbered from 0 in sorted order; the rows need not be sorted."""

    codes: Ints  # each row's group
    count: int

    @classmethod
    def of(cls, keys: Sequence[Array]) -> "Groups":
        """One group for each combination that occurs; a missing value is a value like any other."""
        if in_order(keys):
            starts = run_starts(keys)
            return cls(np.repeat(np.arange(len(starts)), np.diff(starts, append=len(keys[0]))), len(starts))
        return cls(*_without_gaps(*_folded(keys)))

    @classmethod
    def by(cls, data: Dataset, names: Sequence[str]) -> "Groups":
        """The groups of these variables, or the whole dataset if there are none."""
        return cls.of([data[name].values for name in names]) if names else cls.whole(data.n_rows)

    @classmethod
    def whole(cls, n_rows: int) -> "Groups":
        return cls(np.zeros(n_rows, dtype=np.intp), 1)

    def take(self, rows: Ints | Mask) -> "Groups":
        """The same groups over fewer rows; some may be left empty."""
        return Groups(self.codes[rows], self.count)

    @cached_property
    def sizes(self) -> Ints:
        return np.bincount(self.codes, minlength=self.count)

    @cached_property
    def order(self) -> Ints:
        """Row positions, group by group, each group in its rows' order."""
        return _stable_order(self.codes, self.count)

    @cached_property
    def bounds(self) -> Ints:
        """Group g is order[bounds[g]:bounds[g + 1]]."""
        return np.concatenate([[0], np.cumsum(self.sizes)])

    @cached_property
    def firsts(self) -> Ints:
        """The first row of each group that has rows."""
        return self.order[self.bounds[:-1][self.sizes > 0]]

    @cached_property
    def lasts(self) -> Ints:
        """The last row of each group that has rows."""
        return self.order[self.bounds[1:][self.sizes > 0] - 1]

    @cached_property
    def places(self) -> Ints:
        """Each row's place in its group, from 0."""
        places = np.empty(len(self.codes), dtype=np.intp)
        places[self.order] = np.arange(len(self.codes)) - np.repeat(self.bounds[:-1], self.sizes)
        return places


def sort_order(keys: Sequence[Array], descending: Sequence[bool] = ()) -> Ints:
    """Row positions in sorted order; ties keep their order. A descending key puts its missing values first."""
    if not any(descending) and in_order(keys):
        return np.arange(len(keys[0]))
    return _stable_order(*_folded(keys, descending))


def sorted_data(data: Dataset, names: Sequence[str]) -> Dataset:
    """The data in the order of these variables, and marked so."""
    keys = [data[name].values for name in names]
    if not in_order(keys):
        data = replace(data.take(_stable_order(*_folded(keys))), changed=data.changed)
    elif _marked(data, names):
        return data
    return replace(data, sorted_by=tuple(names))


def is_sorted_by(data: Dataset, names: Sequence[str]) -> bool:
    """Whether the data are marked as sorted by these variables, and are: other programs write false marks."""
    return _marked(data, names) and in_order([data[name].values for name in names])


def in_order(keys: Sequence[Array]) -> bool:
    if len(keys) == 1:
        return not np.any(keys[0][1:] < keys[0][:-1])
    tied: Mask | bool = True
    for key in keys:
        if np.any(tied & (key[1:] < key[:-1])):
            return False
        tied = tied & (key[1:] == key[:-1])
    return True


def run_starts(keys: Sequence[Array]) -> Ints:
    """The rows at which any key differs from the row before: in sorted data, where the groups begin."""
    begins = np.zeros(len(keys[0]), dtype=bool)
    begins[:1] = True
    for key in keys:
        begins[1:] |= key[1:] != key[:-1]
    return np.flatnonzero(begins)


def _marked(data: Dataset, names: Sequence[str]) -> bool:
    return data.sorted_by[: len(names)] == tuple(names)


def _folded(keys: Sequence[Array], descending: Sequence[bool] = ()) -> tuple[Ints, int]:
    """One integer per row that sorts as the keys do, and a bound above them all."""
    folded: Ints = np.zeros(len(keys[0]), dtype=np.int64)
    if not len(folded):
        return folded, 0
    span = 1
    for key, reverse in zip(keys, descending or [False] * len(keys), strict=True):
        ranks, width = _ranks(key)
        if reverse:
            ranks = width - 1 - ranks
        if span * width >= _INTEGER_LIMIT:
            folded, span = _without_gaps(folded, span)
            if span == len(folded):
                break  # no ties are left for later keys to settle
        folded, span = (folded * width + ranks if span > 1 else ranks), span * width
    return folded, span


def _ranks(key: Array) -> tuple[Ints, int]:
    """Integers from 0 that sort as the key does, perhaps with gaps, and a bound above them."""
    if key.dtype == object:
        return _string_ranks(key)
    lowest, highest = key.min(), key.max()
    if lowest > -(2**31) and highest < 2**31:
        whole = key.astype(np.int64)
        if key.dtype.kind != "f" or np.array_equal(whole, key):
            whole -= int(lowest)
            return whole, int(highest) - int(lowest) + 1
    if key.dtype == np.float32:
        # The bits of a float's magnitude sort as the magnitude does.
        bits = key.view(np.int32).astype(np.int64)
        return np.where(bits < 0, -bits, bits + 2**31), 2**32
    order = np.argsort(key)
    return _numbered(key[order], order)


def _string_ranks(key: Array) -> tuple[Ints, int]:
    strings = key.tolist()
    distinct = sorted(set(strings), key=lambda text: text.encode("utf-8", "surrogateescape"))
    rank_of = {text: rank for rank, text in enumerate(distinct)}
    return np.fromiter(map(rank_of.__getitem__, strings), np.int64, len(strings)), len(distinct)


def _without_gaps(ranks: Ints, span: int) -> tuple[Ints, int]:
    if span > 4 * len(ranks):
        order = _stable_order(ranks, span)
        return _numbered(ranks[order], order)
    occurs = np.zeros(span, dtype=bool)
    occurs[ranks] = True
    return (np.cumsum(occurs) - 1)[ranks], int(occurs.sum())


def _numbered(ordered: Array, order: Ints) -> tuple[Ints, int]:
    """Number the distinct values, given them sorted and the positions they came from."""
    steps = np.concatenate([[0], np.cumsum(ordered[1:] != ordered[:-1])])
    ranks = np.empty(len(order), dtype=np.int64)
    ranks[order] = steps
    return ranks, int(steps[-1]) + 1


def _stable_order(ranks: Ints, span: int) -> Ints:
    if in_order([ranks]):
        return np.arange(len(ranks))
    if span <= 2**8:
        return np.argsort(ranks.astype(np.uint8), kind="stable")  # a counting sort
    row_bits = len(ranks).bit_length()
    if span << row_bits > _INTEGER_LIMIT:
        order = np.argsort(ranks)
        ranks, _ = _numbered(ranks[order], order)
    # With its row number in the low bits no value ties, so NumPy's vectorized, unstable sort will do.
    packed = ranks.astype(np.int64) << row_bits
    packed |= np.arange(len(ranks))
    packed.sort()
    packed &= (1 << row_bits) - 1
    return packed
