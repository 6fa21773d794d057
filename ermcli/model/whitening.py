"""Cholesky factors and their inverses, which do the work of slower factorizations where a matrix is clearly regular.

A column's *pivot* is what it keeps of its sum of squares when those that were taken before it are swept out.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.model.large_matrices import PANEL, diagonal_block, set_submatrix, submatrix, times
from ermcli.parallel import spans

TRUSTED_SHARE = 1e-7  # of a column's sum of squares: if earlier columns leave less, cross products will not do
SPANNED_SHARE = 1e-12  # one that keeps less has only rounding left
_SMALL_TRIANGLE = 48


class _PivotRule(NamedTuple):
    """Which pivots will do, for columns with these sums of squares."""

    squares: Floats
    floors: Floats
    allows_spanned: bool = False

    def of(self, columns: Ints | slice) -> "_PivotRule":
        return _PivotRule(self.squares[columns], self.floors[columns], self.allows_spanned)

    def checked(self, pivots: Floats) -> Floats | None:
        if self.allows_spanned:
            pivots = np.where(np.abs(pivots) <= SPANNED_SHARE * self.squares, self.squares, pivots)
        return pivots if (pivots > self.floors).all() else None


def whitening_of(
    gram: Floats, least_share: float = TRUSTED_SHARE, spared: float = 0.0, allows_spanned: bool = False
) -> Floats | None:
    """A matrix W with W·gram·W′ = I, so that W′W is the inverse of `gram`; None if a pivot is below `least_share`.

    The columns of a long diagonal block are taken first, which costs next to nothing and leaves W mostly zeros. The
    others follow in order, so that without such a block W is lower triangular. Some columns at one end of the block,
    which hold the share `spared` of its trace, are left among the others.

    With `allows_spanned`, a column that the earlier ones span is no obstacle. W then turns it into a column of zeros.
    """
    return _block_whitening(gram, _PivotRule(gram.diagonal(), least_share * gram.diagonal(), allows_spanned), spared)


def _block_whitening(gram: Floats, rule: _PivotRule, spared: float) -> Floats | None:
    """[[D, B′], [B, E]] is whitened by [[D^−½, 0], [−V·B·D⁻¹, V]], where V whitens E − B·D⁻¹·B′."""
    run, rest = diagonal_block(gram)
    if spared and run.stop:
        own = gram.diagonal()[run]
        first, last = (int(np.searchsorted(end.cumsum(), spared * own.sum())) + 1 for end in (own, own[::-1]))
        run = slice(run.start + first, run.stop) if first < last else slice(run.start, run.stop - last)
        rest = np.delete(np.arange(len(gram)), run)
    if len(rest) == len(gram):
        lower = _cholesky(gram.copy(), rule)
        if lower is not None:
            _invert(lower)
        return lower
    if (diagonal := rule.of(run).checked(gram.diagonal()[run])) is None:
        return None
    crossed = gram[rest, run]
    slopes = crossed / diagonal
    inner = _block_whitening(submatrix(gram, rest) - times(slopes, crossed.T), rule.of(rest), spared)
    if inner is None:
        return None
    whitening, places = np.zeros(gram.shape), np.arange(run.start, run.stop)
    whitening[places, places] = diagonal**-0.5
    set_submatrix(whitening, rest, inner)
    whitening[rest, run] = -times(inner, slopes)
    return whitening


def cholesky_in_place(gram: Floats, floors: Floats) -> Floats | None:
    """The lower factor, if each pivot exceeds its floor. NumPy's routine would make two copies of the matrix."""
    return _cholesky(gram, _PivotRule(floors, floors))


def _cholesky(gram: Floats, rule: _PivotRule) -> Floats | None:
    for own in spans(0, len(gram), PANEL):
        gram[own.start :, own] -= gram[own.start :, : own.start] @ gram[own, : own.start].T
        if (corner := _small_cholesky(gram[own, own], rule.of(own))) is None:
            return None
        gram[own, own], gram[own, own.stop :] = corner, 0.0
        if own.stop < len(gram):
            _invert(corner)
            gram[own.stop :, own] = gram[own.stop :, own] @ corner.T
    return gram


def _small_cholesky(gram: Floats, rule: _PivotRule) -> Floats | None:
    with suppress(np.linalg.LinAlgError):
        lower = np.linalg.cholesky(gram).astype(np.float64, copy=False)
        if (lower.diagonal() ** 2 > rule.floors).all():
            return lower
    if not rule.allows_spanned:
        return None
    lower = np.zeros(gram.shape)
    for c in range(len(gram)):
        remaining = gram[c:, c] - lower[c:, :c] @ lower[c, :c]
        if (pivot := rule.of(slice(c, c + 1)).checked(remaining[:1])) is None:
            return None
        lower[c:, c] = np.append(pivot, remaining[1:]) / np.sqrt(pivot)
    return lower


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
