"""Wald tests of linear restrictions."""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats

REDUNDANT = 1e-12  # the share of a restriction's variance that must be its own, beyond the earlier restrictions'
CANCELLED = 1e-14  # a variance this small beside the terms summed to make it is rounding error


class Wald(NamedTuple):
    statistic: float  # NaN if no restriction is left
    rank: int
    dropped: tuple[int, ...]  # rows of R, from 0, that have no variance or follow from the earlier ones


def wald(b: Floats, V: Floats, R: Floats, r: Floats | None = None) -> Wald:
    """Test R·b = r, by default R·b = 0. The result does not depend on the units of b or of the restrictions."""
    used = R.any(axis=0)  # a missing value elsewhere in b or V must not spread
    R, V = R[:, used], V[np.ix_(used, used)]
    gaps = R @ b[used] - (0.0 if r is None else r)
    remaining = R @ V @ R.T
    if not (np.isfinite(remaining).all() and np.isfinite(gaps).all()):
        return Wald(np.nan, len(R), ())
    floors = np.maximum(REDUNDANT * np.diag(remaining), CANCELLED * (np.abs(R) @ np.sqrt(np.abs(np.diag(V)))) ** 2)

    statistic, dropped = 0.0, []
    for row, floor in enumerate(floors):  # sweep in the order given, so that the later of two equals is dropped
        variance = remaining[row, row]
        if variance <= floor:
            dropped.append(row)
            continue
        statistic += gaps[row] ** 2 / variance
        slopes = remaining[row:, row] / variance
        gaps[row:] -= slopes * gaps[row]
        remaining[row:, row:] -= np.outer(slopes, remaining[row, row:])
    rank = len(R) - len(dropped)
    return Wald(float(statistic) if rank else np.nan, rank, tuple(dropped))


def chi2_tail(statistic: float, df: float) -> float:
    from scipy.special import chdtrc

    return float(chdtrc(df, max(statistic, 0.0))) if df > 0 else np.nan


def f_tail(statistic: float, df: float, df_r: float) -> float:
    from scipy.special import fdtrc

    return float(fdtrc(df, df_r, max(statistic, 0.0))) if df > 0 else np.nan
