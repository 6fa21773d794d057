"""Wald tests of linear restrictions, and the χ² or F statistic in which any test ends."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.model.large_matrices import MANY_COLUMNS, compact, squared, submatrix
from ermcli.model.whitening import cholesky_in_place, solve_lower
from ermcli.wording import plain_number

REDUNDANT = 1e-12  # the share of a restriction's variance that must be its own, beyond the earlier restrictions'
CANCELLED = 1e-14  # a variance this small beside the terms summed to make it is rounding error
_CLEAR = 1e-5  # a share of that variance at which its cross products lose no digit that is shown


class Wald(NamedTuple):
    statistic: float  # NaN if no restriction is left
    rank: int
    dropped: tuple[int, ...]  # rows of R, from 0, that have no variance or follow from the earlier ones


class TestStatistic(NamedTuple):
    """A χ² on df degrees of freedom or, given df_r, an F on (df, df_r)."""

    statistic: float
    df: float
    df_r: float | None = None

    @property
    def p(self) -> float:
        return chi2_tail(self.statistic, self.df) if self.df_r is None else f_tail(self.statistic, self.df, self.df_r)

    @property
    def name(self) -> str:
        return "chi2" if self.df_r is None else "F"

    @property
    def label(self) -> str:
        """Such as chi2(2) or F(2, 40)."""
        return f"{self.name}({', '.join(plain_number(df) for df in (self.df, self.df_r) if df is not None)})"


def wald(b: Floats, V: Floats, R: Floats, r: Floats | None = None) -> Wald:
    """Test R·b = r, by default R·b = 0. The result does not depend on the units of b or of the restrictions."""
    used = R.any(axis=0)  # a missing value elsewhere in b or V must not spread
    R, V = compact(R)[:, used], submatrix(V, np.flatnonzero(used))
    gaps = R @ b[used] - (0.0 if r is None else r)
    return _test(gaps, R @ V @ R.T, abs(R) @ np.sqrt(np.abs(V.diagonal())))


def wald_of_entries(b: Floats, V: Floats, tested: Ints) -> Wald:
    """Test that these entries of b are zero."""
    V = submatrix(V, tested)
    return _test(b[tested], V, np.sqrt(np.abs(V.diagonal())))


def _test(gaps: Floats, covariance: Floats, sizes: Floats) -> Wald:
    """`sizes` are the deviations that the gaps would have if none of their terms cancelled."""
    if not (np.isfinite(covariance).all() and np.isfinite(gaps).all()):
        return Wald(np.nan, len(gaps), ())
    floors = np.maximum(REDUNDANT * covariance.diagonal(), CANCELLED * sizes**2)

    kept = covariance.diagonal() > 0
    if kept.sum() >= MANY_COLUMNS and (
        clear := _clearly_regular(gaps, kept, submatrix(covariance, np.flatnonzero(kept)), floors[kept])
    ):
        return clear

    statistic, rank, dropped, root = 0.0, 0, [], np.zeros_like(covariance, order="F")
    for row, floor in enumerate(floors):  # sweep in the order given, so that the later of two equals is dropped
        if covariance[row, row] - root[row, :rank] @ root[row, :rank] <= floor:
            dropped.append(row)
            continue
        remaining = covariance[row:, row] - root[row:, :rank] @ root[row, :rank]
        variance = remaining[0]
        statistic += gaps[row] ** 2 / variance
        gaps[row:] -= remaining / variance * gaps[row]
        root[row:, rank] = remaining / np.sqrt(variance)
        rank += 1
    return Wald(float(statistic) if rank else np.nan, rank, tuple(dropped))


def wald_by_root(b: Floats, root: Floats, tested: Ints | None = None) -> Wald:
    """Test that these entries of b, by default all, are zero, given V = root·root′.

    This keeps twice the digits, which the constant needs beside a calendar year and its square.
    """
    tested = np.arange(len(b)) if tested is None else tested
    b, kept = b[tested], np.asarray(root.any(axis=1))[tested]
    if not (np.isfinite(root[tested]).all() and np.isfinite(b).all()):
        return Wald(np.nan, len(b), ())
    is_large = root.shape[1] >= kept.sum() >= MANY_COLUMNS
    if is_large and (clear := _clearly_regular(b, kept, squared(compact(root)[tested[kept]]), 0.0)):
        return clear
    root = root[tested]
    basis, whitened = np.zeros_like(root), np.zeros(len(b))
    rank, dropped = 0, []
    for row, (own, gap) in enumerate(zip(root, b, strict=True)):
        for _ in range(2):  # the second pass removes the rounding of the first
            shares = basis[:rank] @ own
            own, gap = own - shares @ basis[:rank], gap - shares @ whitened[:rank]
        size = np.linalg.norm(own)
        if rank == root.shape[1] or size <= REDUNDANT * np.linalg.norm(root[row]):
            dropped.append(row)
        else:
            basis[rank], whitened[rank] = own / size, gap / size
            rank += 1
    return Wald(float(whitened @ whitened) if rank else np.nan, rank, tuple(dropped))


def _clearly_regular(gaps: Floats, kept: Mask, covariance: Floats, floors: Floats | float) -> Wald | None:
    """The test of many restrictions by one factorization, if each of those `kept` has much variance of its own.

    `covariance` is theirs alone, and is overwritten.
    """
    lower = cholesky_in_place(covariance, np.maximum(_CLEAR * covariance.diagonal(), floors))
    if lower is None:
        return None
    whitened = solve_lower(lower, gaps[kept])
    return Wald(float(whitened @ whitened), len(whitened), tuple(np.flatnonzero(~kept).tolist()))


def chi2_tail(statistic: float, df: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, max(statistic, 0.0))) if df > 0 else np.nan


def f_tail(statistic: float, df: float, df_r: float) -> float:
    from scipy.special import fdtrc

    return float(fdtrc(df, df_r, max(statistic, 0.0))) if df > 0 else np.nan
