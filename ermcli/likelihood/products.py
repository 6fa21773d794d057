"""Products of matrices that have few rows and very many columns, for which BLAS is several times slower than these."""

from functools import cache
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.normal.compiling import called, kernel
from ermcli.normal.lanes import WIDTH, filled, load, scratch_lanes, store, store_four, stream

_CACHED_SETS = 1536  # of lanes, for all the variables: fewer would fit the cache better, but make the loops short


class SparseMap(NamedTuple):
    """A small matrix without its zeros. Row k has the entries from ends[k] to ends[k + 1]."""

    entries: Floats
    columns: Ints
    ends: Ints

    @classmethod
    def of(cls, matrix: Floats) -> "SparseMap":
        rows, columns = matrix.nonzero()
        return cls(matrix[rows, columns], np.ascontiguousarray(columns), rows.searchsorted(np.arange(len(matrix) + 1)))

    def times(self, data: Floats, span: slice) -> Floats:
        """matrix @ data[:, span]"""
        out = np.empty((len(self.ends) - 1, span.stop - span.start))
        _combine(*self, data, span.start, out)
        return out


@kernel
def _combine(coefficients: Floats, variables: Ints, ends: Ints, data: Floats, start: int, out: Floats) -> None:
    """The loop of `SparseMap.times`. Four sets of lanes are summed side by side."""
    for i in range(0, out.shape[1], 4 * WIDTH):
        for k in range(len(out)):
            s0 = s1 = s2 = s3 = filled(0.0)
            for entry in range(ends[k], ends[k + 1]):
                f, factor, at = variables[entry], coefficients[entry], start + i
                s0, s1 = s0 + factor * stream(data, f, at), s1 + factor * stream(data, f, at + WIDTH)
                s2, s3 = s2 + factor * stream(data, f, at + 2 * WIDTH), s3 + factor * stream(data, f, at + 3 * WIDTH)
            store(s0, out, k, i)
            store(s1, out, k, i + WIDTH)
            store(s2, out, k, i + 2 * WIDTH)
            store(s3, out, k, i + 3 * WIDTH)


class ProductSums:
    """Space in which a kernel sums the products of `size` variables, over a few sets of lanes at a time.

    The kernel fills `left` and `right`, of shape (variables, sets, lanes), and calls `add_cross_products`. With
    `extra`, `right` has one variable more.
    """

    def __init__(self, size: int, extra: bool = False) -> None:
        self._shape = size, size + extra
        n_sets = max(_CACHED_SETS // (2 * size + 8), 15) | 1  # odd, so that variables do not compete for the cache
        left, right = scratch_lanes(2, size + extra + 3, n_sets)
        self.arrays = left, right, scratch_lanes(size + 1, size + extra + 3)

    def total(self) -> Floats:
        """The sums, of shape (size, size + extra). Only those on and above the diagonal were computed."""
        size, n_columns = self._shape
        sums: Floats = self.arrays[2][:size, :n_columns] @ np.ones(WIDTH)
        square = sums[:, :size]
        np.copyto(square, square.T, where=_below_diagonal(size))
        return sums


@cache
def _below_diagonal(size: int) -> Mask:
    return np.tri(size, k=-1, dtype=bool)


@called
def add_cross_products(left: Floats, right: Floats, sums: Floats, a: int, both: bool, first: int, count: int) -> None:
    """sums[a, b] += left[a] · right[b] for each b from `first` on, over `count` sets; and if `both`, for a + 1 too.

    Two variables meet four at once, so that each number loaded is used several times. Hence the arrays' spare rows.
    """
    c = a + 1 if both else len(sums) - 1
    for b in range(first, len(right) - 3, 4):
        s00, s01, s02, s03 = load(sums, a, b), load(sums, a, b + 1), load(sums, a, b + 2), load(sums, a, b + 3)
        s10, s11, s12, s13 = load(sums, c, b), load(sums, c, b + 1), load(sums, c, b + 2), load(sums, c, b + 3)
        for i in range(count):
            x0, x1 = load(left, a, i), load(left, a + 1, i)
            y0, y1, y2, y3 = load(right, b, i), load(right, b + 1, i), load(right, b + 2, i), load(right, b + 3, i)
            s00, s01, s02, s03 = s00 + x0 * y0, s01 + x0 * y1, s02 + x0 * y2, s03 + x0 * y3
            s10, s11, s12, s13 = s10 + x1 * y0, s11 + x1 * y1, s12 + x1 * y2, s13 + x1 * y3
        store_four(s00, s01, s02, s03, sums, a, b)
        store_four(s10, s11, s12, s13, sums, c, b)


def cross_products(data: Floats, span: slice, weights: Floats | None) -> Floats:
    """Σ weight · d d′ over data[:, span]."""
    space = ProductSums(len(data))
    _cross_products(data, span.start, np.ones(span.stop - span.start) if weights is None else weights, *space.arrays)
    return space.total()


@kernel
def _cross_products(data: Floats, start: int, weights: Floats, left: Floats, right: Floats, sums: Floats) -> None:
    for first in range(0, len(weights), WIDTH * left.shape[1]):
        count = min(left.shape[1], (len(weights) - first + WIDTH - 1) // WIDTH)
        for f in range(len(data)):
            for i in range(count):
                values = stream(data, f, start + first + WIDTH * i)
                store(values, left, f, i)
                store(values * load(weights, first + WIDTH * i), right, f, i)
        for a in range(0, len(data), 2):
            add_cross_products(left, right, sums, a, a + 1 < len(data), a, count)
