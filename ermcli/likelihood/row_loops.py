"""The two compiled passes over a block of a pattern's rows: from data to limits, and from derivatives to sums."""

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.likelihood.indexes import Indexes, IndexStructure, IndexTerms
from ermcli.likelihood.patterns import LOWER, UPPER
from ermcli.likelihood.products import ProductSums, add_cross_products
from ermcli.normal.compiling import kernel
from ermcli.normal.lanes import WIDTH, load, store, stream, where


def limits(indexes: Indexes, span: slice) -> tuple[Floats, Floats]:
    """The standardized lower and upper limits, each of shape (bounded, rows), at ψ = 0."""
    structure = indexes.structure
    values = indexes.to_limits.times(structure.pattern.data, span)
    return rectangle_ends(structure, values, span)


def rectangle_ends(structure: IndexStructure, values: Floats, span: slice) -> tuple[Floats, Floats]:
    """The same from these rows' limits and gaps, which are overwritten. An end that a row lacks is infinite."""
    lower = np.empty((structure.n_bounded, values.shape[1]))
    _fill_ends(values, structure.pattern.sides, span.start, structure.gaps, lower)
    return lower, values[: structure.n_bounded]


def term_sums(
    data: Floats, span: slice, weights: Floats, terms: IndexTerms, gradient: Floats, hessian: Floats, order: int
) -> Floats:
    """The gradient and Hessian of Σ weight · ln P in the entries of C that `terms` lists; shape (terms, terms + 1).

    `gradient` (indexes, rows) and `hessian` (indexes, indexes, rows) are those of ln P in the indexes. For the terms
    s = (k, f) and t = (m, g), entry [s, t] is Σ weight · hessian[k, m] · d_f d_g, and entry [s, −1] is
    Σ weight · gradient[k] · d_f. Only that last column is computed if `order` is 1.
    """
    space = ProductSums(len(terms.indexes), extra=True)
    add_term_sums(data, span.start, weights, *terms, gradient, hessian, order == 2, *space.arrays)
    return space.total()


def add_by_pattern(totals: dict[int, Floats], parts: dict[int, Floats]) -> None:
    for pattern, part in parts.items():
        totals[pattern] = totals[pattern] + part if pattern in totals else part


@kernel
def _fill_ends(values: Floats, sides: Array, start: int, gaps: Ints, lower: Floats) -> None:
    """From the limits and gaps in `values`, write the lower ends in `lower`, and the upper ones over the limits."""
    for j in range(len(lower)):
        low, limit, gap, side = lower[j], values[j], values[gaps[j]], sides[j, start:]
        for i in range(len(low)):
            low[i] = where(side[i] == UPPER, -np.inf, limit[i] + where(side[i] == LOWER, 0.0, gap[i]))
        for i in range(len(low)):
            limit[i] = where(side[i] == LOWER, np.inf, limit[i])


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
    for first in range(0, len(weights), WIDTH * left.shape[1]):
        count = min(left.shape[1], (len(weights) - first + WIDTH - 1) // WIDTH)
        for t in range(size):
            f = variable[t]
            for i in range(count):
                store(stream(data, f, start + first + WIDTH * i), left, t, i)
        begin = 0
        while begin < size:  # the terms of one index, against its own and all later ones
            k, end = index[begin], begin
            while end < size and index[end] == k:
                end += 1
            for t in range(begin if second_order else size, size):
                if t == begin or index[t] != index[t - 1]:  # the gradient's place holds the weighted curvature for now
                    m = index[t]
                    for i in range(count):
                        store(load(weights, first + WIDTH * i) * load(hessian, k, m, first + WIDTH * i), right, size, i)
                for i in range(count):
                    store(load(right, size, i) * load(left, t, i), right, t, i)
            for i in range(count):
                store(load(weights, first + WIDTH * i) * load(gradient, k, first + WIDTH * i), right, size, i)
            for a in range(begin, end, 2):
                add_cross_products(left, right, sums, a, a + 1 < end, a if second_order else size, count)
            begin = end
