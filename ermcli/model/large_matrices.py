"""Products and inverses of matrices with a row for each parameter, which spend no time on zeros.

No row of the data is in two levels of a factor. So the cross products of its indicators are a diagonal block, and so
is their part of a Hessian and of nearly every matrix that is made from these. See docs/methods/indicators.md.
"""

from itertools import pairwise, product
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.parallel import spans

if TYPE_CHECKING:  # only a large model should wait for SciPy to load
    from scipy.sparse import csr_array

Compact: TypeAlias = "Floats | csr_array"  # either takes the operator @

MANY_COLUMNS = 100  # from this order on, eigenvectors and sweeps in Python take a notable share of a fit's time
PANEL = 128  # columns that are multiplied at once
_SPARSE_COST = 20  # of a product with one entry of a sparse matrix, in those with one entry of a dense one
_LONG_RUN = 16


def compact(matrix: Compact) -> Compact:
    """As a sparse matrix if it is large and mostly zeros, and otherwise as it is."""
    if not isinstance(matrix, np.ndarray) or max(matrix.shape) < MANY_COLUMNS:
        return matrix
    is_entry = matrix != 0
    if np.count_nonzero(is_entry) * _SPARSE_COST >= matrix.size:
        return matrix
    from scipy.sparse import csr_array

    rows, columns = np.divmod(np.flatnonzero(is_entry), matrix.shape[1])
    return csr_array((matrix[rows, columns], columns, np.searchsorted(rows, np.arange(len(matrix) + 1))), matrix.shape)


def expanded(matrix: Compact) -> Floats:
    return matrix if isinstance(matrix, np.ndarray) else np.asarray(matrix.toarray())


def times(left: Compact, right: Compact) -> Floats:
    """left·right. Full columns on the left and full rows on the right would fill a product of two sparse matrices."""
    left, entries = compact(left), compact(right)
    if not (isinstance(left, np.ndarray) or isinstance(entries, np.ndarray)):
        left, entries = left.tocsr(), entries.tocsr()
        if np.diff(entries.indptr)[left.indices].sum() > left.shape[0] * right.shape[1]:
            entries = expanded(right)
    return expanded(left @ entries)


def around(A: Compact, symmetric: Floats) -> Floats:
    """A′·symmetric·A. Of a dense A, which is often triangular, the last rows of zeros are skipped."""
    half = compact(symmetric) @ A
    if not isinstance(A, np.ndarray):
        return expanded(A.T @ half)
    result = np.empty((A.shape[1],) * 2)
    for own in spans(0, len(result), PANEL):
        last = np.flatnonzero(A[:, own].any(axis=1)).max(initial=0) + 1
        result[own, own.start :] = A[:last, own].T @ half[:last, own.start :]
        result[own.stop :, own] = result[own, own.stop :].T
    return result


def squared(root: Compact) -> Floats:
    """root·root′. Its few full columns are multiplied as a dense matrix, and the others as a sparse one."""
    entries = compact(root)
    if isinstance(entries, np.ndarray):
        return entries @ entries.T
    is_full = np.bincount(entries.indices, minlength=root.shape[1]) * _SPARSE_COST > root.shape[0]
    full, others = expanded(entries[:, is_full]), entries[:, ~is_full]
    result, added = full @ full.T, (others @ others.T).tocoo()
    result[added.row, added.col] += added.data
    return result


def inverted(matrix: Floats) -> Floats:
    """The inverse, whatever the sizes of the rows. A long diagonal block D is eliminated first.

    With the Schur complement F = E − C·D⁻¹·B, the inverse of [[D, B], [C, E]] is
    [[D⁻¹ + D⁻¹·B·F⁻¹·C·D⁻¹, −D⁻¹·B·F⁻¹], [−F⁻¹·C·D⁻¹, F⁻¹]].
    """
    run, rest = diagonal_block(matrix)
    diagonal = matrix.diagonal()[run]
    if not (len(diagonal) and diagonal.all()):
        sizes = np.abs(matrix).max(axis=1, initial=0.0)
        return np.linalg.inv(matrix / sizes[:, None]) / sizes
    above, below = matrix[run, rest] / diagonal[:, None], matrix[rest, run]
    inner = inverted(submatrix(matrix, rest) - times(below, above))
    inverse = np.zeros(matrix.shape)
    set_submatrix(inverse, rest, inner)
    inverse[run, rest] = -times(above, inner)
    if below.any():
        inverse[rest, run] = -times(inner, below / diagonal)
        inverse[run, run] = -times(above, inverse[rest, run])
    places = np.arange(run.start, run.stop)
    inverse[places, places] += 1 / diagonal
    return inverse


def diagonal_block(matrix: Floats) -> tuple[slice, Ints]:
    """A long run of positions whose block of the matrix is diagonal, which may be empty; and the other positions."""
    size = len(matrix)
    if size >= MANY_COLUMNS:
        is_coupled = (matrix.diagonal(1) != 0) | (matrix.diagonal(-1) != 0)
        edges = [0, *(np.flatnonzero(is_coupled) + 1).tolist(), size]
        start, stop = max(pairwise(edges), key=lambda ends: ends[1] - ends[0])
        is_entry = matrix[start:stop, start:stop] != 0
        np.fill_diagonal(is_entry, False)
        if is_entry.any():  # as where a second factor begins. A run must start after each of its rows' last entry.
            earlier = np.tril(is_entry | is_entry.T)
            firsts = np.maximum.accumulate((len(earlier) - earlier[:, ::-1].argmax(axis=1)) * earlier.any(axis=1))
            last = int(np.argmax(np.arange(len(earlier)) - firsts))
            start, stop = start + int(firsts[last]), start + last + 1
        if (stop - start) * _LONG_RUN >= size:
            return slice(start, stop), np.delete(np.arange(size), slice(start, stop))
    return slice(0, 0), np.arange(size)


def submatrix(matrix: Floats, chosen: Ints) -> Floats:
    """matrix[chosen][:, chosen]. Where the positions come in long runs, copying by slices is several times as fast."""
    if (runs := _runs(chosen)) is None:
        return matrix.take(chosen, axis=0).take(chosen, axis=1)
    result = np.empty((len(chosen),) * 2)
    for (rows, from_rows), (columns, from_columns) in product(runs, runs):
        result[rows, columns] = matrix[from_rows, from_columns]
    return result


def set_submatrix(matrix: Floats, chosen: Ints, values: Floats) -> None:
    if (runs := _runs(chosen)) is None:
        matrix[chosen[:, None], chosen] = values
        return
    for (rows, to_rows), (columns, to_columns) in product(runs, runs):
        matrix[to_rows, to_columns] = values[rows, columns]


def _runs(chosen: Ints) -> list[tuple[slice, slice]] | None:
    """Each run of consecutive positions, as its place in `chosen` and as those positions; None if they are short."""
    edges = [0, *(np.flatnonzero(np.diff(chosen) != 1) + 1).tolist(), len(chosen)]
    if len(edges) * _LONG_RUN > len(chosen):
        return None
    return [(slice(a, b), slice(chosen[a], chosen[a] + b - a)) for a, b in pairwise(edges)]
