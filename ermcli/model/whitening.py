"""Cholesky factors and their inverses, which do the work of slower factorizations where a matrix is clearly regular.

Each function gives None unless every diagonal entry keeps more than `least_share` of itself when those that were taken
before it are swept out.
"""

import numpy as np

from ermcli.arrays import Floats
from ermcli.model.large_matrices import PANEL, diagonal_block, set_submatrix, submatrix, times
from ermcli.parallel import spans

TRUSTED_SHARE = 1e-7  # of a column's sum of squares: if earlier columns leave less, cross products will not do
_SMALL_TRIANGLE = 48


def whitening_of(gram: Floats, least_share: float = TRUSTED_SHARE, spared: float = 0.0) -> Floats | None:
    """A matrix W with W·gram·W′ = I, so that W′W is the inverse of `gram`.

    The columns of a long diagonal block are taken first, which costs next to nothing and leaves W mostly zeros. The
    others follow in order, so that without such a block W is lower triangular. Some columns at one end of the block,
    which hold the share `spared` of its trace, are left among the others.
    """
    return _block_whitening(gram, least_share * gram.diagonal(), spared)


def _block_whitening(gram: Floats, floors: Floats, spared: float) -> Floats | None:
    """[[D, B′], [B, E]] is whitened by [[D^−½, 0], [−V·B·D⁻¹, V]], where V whitens E − B·D⁻¹·B′."""
    run, rest = diagonal_block(gram)
    if spared and run.stop:
        own = gram.diagonal()[run]
        first, last = (int(np.searchsorted(end.cumsum(), spared * own.sum())) + 1 for end in (own, own[::-1]))
        run = slice(run.start + first, run.stop) if first < last else slice(run.start, run.stop - last)
        rest = np.delete(np.arange(len(gram)), run)
    diagonal = gram.diagonal()[run]
    if not len(diagonal):
        lower = cholesky_in_place(gram.copy(), floors)
        if lower is not None:
            _invert(lower)
        return lower
    if not (diagonal > floors[run]).all():
        return None
    crossed = gram[rest, run]
    slopes = crossed / diagonal
    inner = _block_whitening(submatrix(gram, rest) - times(slopes, crossed.T), floors[rest], spared)
    if inner is None:
        return None
    whitening, places = np.zeros(gram.shape), np.arange(run.start, run.stop)
    whitening[places, places] = diagonal**-0.5
    set_submatrix(whitening, rest, inner)
    whitening[rest, run] = -times(inner, slopes)
    return whitening


def cholesky_in_place(gram: Floats, floors: Floats) -> Floats | None:
    """The lower factor, if each pivot exceeds its floor. NumPy's routine would make two copies of the matrix."""
    for own in spans(0, len(gram), PANEL):
        gram[own.start :, own] -= gram[own.start :, : own.start] @ gram[own, : own.start].T
        try:
            corner = np.linalg.cholesky(gram[own, own]).astype(np.float64, copy=False)
        except np.linalg.LinAlgError:
            return None
        if not (corner.diagonal() ** 2 > floors[own]).all():
            return None
        gram[own, own], gram[own, own.stop :] = corner, 0.0
        if own.stop < len(gram):
            _invert(corner)
            gram[own.stop :, own] = gram[own.stop :, own] @ corner.T
    return gram


def solve_lower(lower: Floats, values: Floats) -> Floats:
    """lower⁻¹·values, for a vector."""
    solution = np.empty(len(values))
    for row in range(len(values)):
        solution[row] = (values[row] - np.dot(lower[row, :row], solution[:row])) / lower[row, row]
    return solution


def _invert(lower: Floats) -> None:
    """In place, by halves: [[A, 0], [B, C]] has the inverse [[A⁻¹, 0], [−C⁻¹BA⁻¹, C⁻¹]]. NumPy has no such routine."""
    if len(lower) <= _SMALL_TRIANGLE:
        lower[:] = np.linalg.inv(lower.T).T  # an upper triangle needs no pivots, so its zeros stay exact
        return
    half = len(lower) // 2
    _invert(lower[:half, :half])
    _invert(lower[half:, half:])
    right = _times_triangle(lower[half:, :half], lower[:half, :half])
    for rows in spans(half, len(lower), PANEL):
        lower[rows, :half] = -lower[rows, half : rows.stop] @ right[: rows.stop - half]


def _times_triangle(matrix: Floats, lower: Floats) -> Floats:
    """matrix·lower, with no time spent on the zeros."""
    return np.hstack([matrix[:, own.start :] @ lower[own.start :, own] for own in spans(0, len(lower), PANEL)])
