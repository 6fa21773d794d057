"""Compiled passes over the entries of sparse columns, which are given as the three arrays of SciPy's CSR format.

Row i has the entries e from `bounds[i]` up to `bounds[i + 1]`, each with its column `columns[e]` and value `values[e]`.
Indexes are made unsigned, so that the compiler need not test whether they count from the end.
"""

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.normal.compiling import kernel, summing


@kernel
def subtract_index(bounds: Ints, columns: Ints, values: Floats, gamma: Floats, base: Floats, out: Floats) -> None:
    """out = base − S·γ."""
    for i in range(len(out)):
        total = base[i]
        for e in range(np.uintp(bounds[i]), np.uintp(bounds[i + 1])):
            total -= values[e] * gamma[np.uintp(columns[e])]
        out[i] = total


@kernel
def add_entry_sums(
    bounds: Ints,
    columns: Ints,
    values: Floats,
    factors: Floats,
    factor: Ints,
    data: Floats,
    variable: Ints,
    start: int,
    sums: Floats,
) -> None:
    """Add S′(factors[factor[t]] · data[variable[t]]) to column t of `sums`. The rows of `data` begin at `start`."""
    for i in range(factors.shape[1]):
        row = np.uintp(start + i)
        for e in range(np.uintp(bounds[i]), np.uintp(bounds[i + 1])):
            column, value = np.uintp(columns[e]), values[e]
            for t in range(len(factor)):
                sums[column, t] += value * factors[np.uintp(factor[t]), i] * data[np.uintp(variable[t]), row]


@kernel
def add_entry_products(
    left: tuple[Ints, Ints, Floats],
    right: tuple[Ints, Ints, Floats],
    weights: Floats,
    top: int,
    first: int,
    products: Floats,
) -> None:
    """Add left′·diag(weights)·right to the block of `products` whose corner is at [top, first]."""
    (bounds, columns, values), (other_bounds, other_columns, other_values) = left, right
    for i in range(len(weights)):
        for e in range(np.uintp(bounds[i]), np.uintp(bounds[i + 1])):
            row, value = np.uintp(top + columns[e]), weights[i] * values[e]
            for f in range(np.uintp(other_bounds[i]), np.uintp(other_bounds[i + 1])):
                products[row, np.uintp(first + other_columns[f])] += value * other_values[f]


@summing
def _inner_product(left: Floats, i: int, right: Floats, j: int) -> float:
    total = 0.0
    for q in range(left.shape[1]):
        total += left[i, q] * right[j, q]
    return total


@kernel
def add_panel_products(bounds: Ints, columns: Ints, sparse: Floats, dense: Floats, products: Floats) -> None:
    """Add each panel's F·F′ to `products`, but only in the rows of the sparse columns.

    Panel p's F has the rows `dense[p]`, for the first parameters; and the rows e of `sparse` from `bounds[p]` up to
    `bounds[p + 1]`, for the parameters `columns[e]`.
    """
    for p in range(len(dense)):
        own = dense[p]
        for e in range(bounds[p], bounds[p + 1]):
            row = np.uintp(columns[e])
            for k in range(len(own)):
                products[row, k] += _inner_product(sparse, e, own, k)
            products[row, row] += _inner_product(sparse, e, sparse, e)
            for f in range(bounds[p], e):
                product, other = _inner_product(sparse, e, sparse, f), np.uintp(columns[f])
                products[row, other] += product
                products[other, row] += product
