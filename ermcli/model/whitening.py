"""The inverse of a Cholesky factor, which does the work of slower factorizations where a matrix is clearly regular."""

import numpy as np

from ermcli.arrays import Floats

MANY_COLUMNS = 100  # from this order on, eigenvectors and sweeps in Python take a notable share of a fit's time
TRUSTED_SHARE = 1e-7  # of a column's sum of squares: if earlier columns leave less, cross products will not do
_SMALL_TRIANGLE = 48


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
    lower[half:, :half] = -lower[half:, half:] @ (lower[half:, :half] @ lower[:half, :half])
