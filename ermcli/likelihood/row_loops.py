"""The two compiled passes over a block of a pattern's rows: from data to limits, and from derivatives to sums."""

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.likelihood.indexes import Indexes, IndexTerms
from ermcli.likelihood.patterns import LOWER, UPPER
from ermcli.normal.compiling import called, kernel
from ermcli.normal.lanes import WIDTH, filled, load, n_sets, scratch_lanes, store, totals

_CHUNK = 384  # rows that stay in the first-level cache


def limits(indexes: Indexes, span: slice) -> tuple[Floats, Floats]:
    """The standardized lower and upper limits, each of shape (bounded, rows), at ψ = 0."""
    structure = indexes.structure
    out = np.empty((2, structure.n_bounded, span.stop - span.start))
    pattern, coefficients = structure.pattern, indexes.term_coefficients
    fill_limits(pattern.data, pattern.sides, span.start, *structure.terms, coefficients, structure.gaps, out[0], out[1])
    return out[0], out[1]


def term_sums(
    data: Floats, span: slice, weights: Floats, terms: IndexTerms, gradient: Floats, hessian: Floats, order: int
) -> Floats:
    """The gradient and Hessian of Σ weight · ln P in the entries of C that `terms` lists; shape (terms, terms + 1).

    `gradient` (indexes, rows) and `hessian` (indexes, indexes, rows) are those of ln P in the indexes. For the terms
    s = (k, f) and t = (m, g), entry [s, t] is Σ weight · hessian[k, m] · d_f d_g, and entry [s, −1] is
    Σ weight · gradient[k] · d_f. Only that last column is computed if `order` is 1.
    """
    size = len(terms.indexes)
    sums, scratch = np.zeros((size, size + 1)), scratch_lanes(2, size + 4, n_sets(_CHUNK) + 1)
    add_term_sums(data, span.start, weights, *terms, gradient, hessian, order == 2, scratch[0], scratch[1], sums)
    return sums


def add_by_pattern(totals: dict[int, Floats], parts: dict[int, Floats]) -> None:
    for pattern, part in parts.items():
        totals[pattern] = totals[pattern] + part if pattern in totals else part


@kernel
def fill_limits(
    data: Floats,
    sides: Array,
    start: int,
    index: Ints,
    variable: Ints,
    coefficients: Floats,
    gaps: Ints,
    lower: Floats,
    upper: Floats,
) -> None:
    """Compute each limit and gap as C d, and from them the two ends, of which `sides` says which are infinite."""
    for j in range(len(lower)):
        for first in range(0, lower.shape[1], 4 * _CHUNK):
            last = min(first + 4 * _CHUNK, lower.shape[1])
            gap, limit, side = lower[j, first:last], upper[j, first:last], sides[j, start + first : start + last]
            for i in range(len(limit)):
                gap[i] = limit[i] = 0.0
            for t in range(len(index)):
                if index[t] == j or index[t] == gaps[j]:
                    target, coefficient = limit if index[t] == j else gap, coefficients[t]
                    values = data[variable[t], start + first : start + last]
                    for i in range(len(target)):
                        target[i] += coefficient * values[i]
            for i in range(len(limit)):
                value, end = limit[i], limit[i] + gap[i]
                gap[i] = -np.inf if side[i] == UPPER else end
                limit[i] = np.inf if side[i] == LOWER else value


@called
def add_cross_products(left: Floats, right: Floats, a: int, both: bool, first: int, count: int, sums: Floats) -> None:
    """sums[a, b] += left[a] · right[b] for each b from `first` on; and if `both`, likewise for a + 1.

    Both are from `scratch_lanes`, and `count` sets of lanes are summed. Two rows meet four at once, so that each number
    loaded is used several times. Hence `left` has one row to spare, and `right` three.
    """
    for b in range(first, len(right) - 3, 4):
        s00 = s01 = s02 = s03 = s10 = s11 = s12 = s13 = filled(0.0)
        for i in range(count):
            x0, x1 = load(left, a, i), load(left, a + 1, i)
            y0, y1, y2, y3 = load(right, b, i), load(right, b + 1, i), load(right, b + 2, i), load(right, b + 3, i)
            s00, s01, s02, s03 = s00 + x0 * y0, s01 + x0 * y1, s02 + x0 * y2, s03 + x0 * y3
            s10, s11, s12, s13 = s10 + x1 * y0, s11 + x1 * y1, s12 + x1 * y2, s13 + x1 * y3
        store(load(sums, a, b) + totals(s00, s01, s02, s03), sums, a, b)
        if both:
            store(load(sums, a + 1, b) + totals(s10, s11, s12, s13), sums, a + 1, b)


@called
def mirror(sums: Floats) -> None:
    """Copy the upper triangle into the lower."""
    for a in range(len(sums)):
        for b in range(a):
            sums[a, b] = sums[b, a]


@kernel
def add_term_sums(
    data: Floats,
    start: int,
    weights: Floats,
    index: Ints,
    variable: Ints,
    gradient: Floats,
    hessian: Floats,
    second_order: bool,
    left: Floats,
    right: Floats,
    sums: Floats,
) -> None:
    """The loop of `term_sums`. `left` holds a chunk of the terms' data, and `right` those times derivatives."""
    size = len(index)
    for first in range(0, len(weights), _CHUNK):
        count = (min(_CHUNK, len(weights) - first) + WIDTH - 1) // WIDTH
        for t in range(size):
            f = variable[t]
            for i in range(count):
                store(load(data, f, start + first + WIDTH * i), left, t, i)
        begin = 0
        while begin < size:  # the terms of one index, against its own and all later ones
            k, end = index[begin], begin
            while end < size and index[end] == k:
                end += 1
            for i in range(count):
                store(load(weights, first + WIDTH * i) * load(gradient, k, first + WIDTH * i), right, size, i)
            for t in range(begin if second_order else size, size):
                m = index[t]
                for i in range(count):
                    row = first + WIDTH * i
                    store(load(weights, row) * load(hessian, k, m, row) * load(left, t, i), right, t, i)
            for a in range(begin, end, 2):
                add_cross_products(left, right, a, a + 1 < end, a if second_order else size, count, sums)
            begin = end
    mirror(sums)
