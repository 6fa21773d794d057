"""Inverse Cholesky factors, which do the work of slower factorizations where a matrix is clearly regular."""

from itertools import combinations_with_replacement, pairwise, product

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.parallel import each, spans

MANY_COLUMNS = 100  # from this order on, eigenvectors and sweeps in Python take a notable share of a fit's time
TRUSTED_SHARE = 1e-7  # of a column's sum of squares: if earlier columns leave less, cross products will not do
_SMALL_TRIANGLE = 48
_LONG_RUN = 16
_PANEL = 128  # columns of a triangle that are multiplied at once


def whitening_of(gram: Floats, least_share: float = TRUSTED_SHARE) -> Floats | None:
    """The lower triangular W with W·gram·W′ = I, so that W′W is the inverse of `gram`.

    None unless each diagonal entry keeps more than `least_share` of itself when the earlier ones are swept out.
    """
    try:
        lower = np.linalg.cholesky(gram).astype(np.float64, copy=False)
    except np.linalg.LinAlgError:
        return None
    if not (lower.diagonal() ** 2 > least_share * gram.diagonal()).all():
        return None
    _invert(lower)
    return lower


def _invert(lower: Floats) -> None:
    """In place, by halves: [[A, 0], [B, C]] has the inverse [[A⁻¹, 0], [−C⁻¹BA⁻¹, C⁻¹]]. NumPy has no such routine."""
    if len(lower) <= _SMALL_TRIANGLE:
        lower[:] = np.linalg.inv(lower.T).T  # an upper triangle needs no pivots, so its zeros stay exact
        return
    half = len(lower) // 2
    _invert(lower[:half, :half])
    _invert(lower[half:, half:])
    right = _times_triangle(lower[half:, :half], lower[:half, :half])
    for rows in spans(half, len(lower), _PANEL):
        lower[rows, :half] = -lower[rows, half : rows.stop] @ right[: rows.stop - half]


def _times_triangle(matrix: Floats, lower: Floats) -> Floats:
    """matrix·lower, with no time spent on the zeros."""
    return np.hstack([matrix[:, own.start :] @ lower[own.start :, own] for own in spans(0, len(lower), _PANEL)])


class Triangles:
    """A square matrix A that is block diagonal, with upper triangular blocks, once its `groups` are put in turn."""

    def __init__(self, matrix: Floats, groups: list[Ints]) -> None:
        self._order = np.concatenate(groups)
        self._blocks = [submatrix(matrix, own) for own in groups]
        ends = np.cumsum([len(own) for own in groups]).tolist()
        self._spans = [slice(end - len(own), end) for own, end in zip(groups, ends, strict=True)]

    def inverse(self) -> Floats:
        inverse = np.zeros((len(self._order),) * 2)
        for span, block in zip(self._spans, self._blocks, strict=True):
            lower = block.T.copy()
            _invert(lower)
            inverse[span, span] = lower.T
        return self._restored(inverse)

    def around(self, symmetric: Floats, threads: int) -> Floats:
        """A′·symmetric·A. Only its upper triangle is computed, in pieces that do not depend on the threads."""
        result = submatrix(symmetric, self._order)
        pairs = list(combinations_with_replacement(range(len(self._blocks)), 2))

        def on_right(pair: tuple[int, int]) -> Floats:
            return _sparse_times(result[self._spans[pair[0]], self._spans[pair[1]]], self._blocks[pair[1]])

        def on_left(task: tuple[int, int, slice]) -> None:
            j, k, own = task
            skipped = own.start if j == k else 0
            piece = self._blocks[j][: own.stop, own].T @ halves[j, k][: own.stop, skipped:]
            if j == k:
                square = piece[:, : len(piece)]
                square[:] = 0.5 * (square + square.T)
            result[self._spans[j], self._spans[k]][own, skipped:] = piece
            result[self._spans[k], self._spans[j]][skipped:, own] = piece.T

        halves = dict(zip(pairs, each(on_right, pairs, threads), strict=True))
        each(on_left, [(j, k, own) for j, k in pairs for own in spans(0, len(self._blocks[j]), _PANEL)], threads)
        return self._restored(result)

    def _restored(self, matrix: Floats) -> Floats:
        return submatrix(matrix, np.argsort(self._order))


def submatrix(matrix: Floats, chosen: Ints) -> Floats:
    """matrix[chosen][:, chosen]. Where the positions come in long runs, copying by slices is several times as fast."""
    edges = [0, *(np.flatnonzero(np.diff(chosen) != 1) + 1).tolist(), len(chosen)]
    if len(edges) * _LONG_RUN > len(chosen):
        return matrix.take(chosen, axis=0).take(chosen, axis=1)
    runs = [(slice(a, b), slice(chosen[a], chosen[a] + b - a)) for a, b in pairwise(edges)]
    result = np.empty((len(chosen),) * 2)
    for (rows, from_rows), (columns, from_columns) in product(runs, runs):
        result[rows, columns] = matrix[from_rows, from_columns]
    return result


def _sparse_times(left: Floats, right: Floats) -> Floats:
    """A matrix product. One factor leaves a Hessian mostly zeros, but two crossed ones fill it."""
    from scipy.sparse import csr_array

    is_entry = left != 0
    if np.count_nonzero(is_entry) * 20 > left.size:
        return left @ right
    places = np.divmod(np.flatnonzero(is_entry), left.shape[1])
    return np.asarray(csr_array((left[places], places), shape=left.shape) @ right)
