"""The columns of a coefficient table: standard errors, test statistics, p-values and confidence limits."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Floats

Scale: TypeAlias = Literal["plain", "variance", "correlation"]


class CoefficientSummary(NamedTuple):
    """Each array is NaN where the estimate has no standard error."""

    b: Floats
    se: Floats
    statistic: Floats  # z, or t where there are degrees of freedom
    p: Floats
    lower: Floats
    upper: Floats
    critical: float


def summarize(
    b: Floats, variances: Floats, level: float = 95.0, df: float | None = None, kinds: Sequence[Scale] | None = None
) -> CoefficientSummary:
    """`variances` is the diagonal of V, and `level` a percentage.

    The limits of a variance are symmetric in its logarithm, and those of a correlation in its atanh.
    """
    se = np.sqrt(np.where(variances > 0, variances, np.nan))
    critical = critical_value(level, df)
    kind = np.array(["plain"] * len(b) if kinds is None else kinds, dtype=str)
    reach = np.outer([-critical, critical], se)
    with np.errstate(all="ignore"):  # each formula is also evaluated for the entries of the other kinds
        limits = np.where(kind == "variance", b * np.exp(reach / b), b + reach)
        limits = np.where(kind == "correlation", np.tanh(np.arctanh(b) + reach / (1 - b**2)), limits)
        statistic = b / se
    lower, upper = np.where(np.isfinite(limits), limits, np.nan)
    return CoefficientSummary(b, se, statistic, two_sided_p(statistic, df), lower, upper, critical)


def critical_value(level: float, df: float | None = None) -> float:
    tail = (100 - level) / 200
    if df is None:
        return -NormalDist().inv_cdf(tail)
    from scipy.special import stdtrit  # slow to load, and most tables do without it

    return -float(stdtrit(df, tail))


def two_sided_p(statistics: Floats, df: float | None = None) -> Floats:
    if df is None:
        return np.array([math.erfc(abs(z) / math.sqrt(2)) for z in statistics])
    from scipy.special import stdtr

    return 2 * stdtr(df, -np.abs(statistics))


def logit_limits(p: Floats, se: Floats, critical: float) -> tuple[Floats, Floats]:
    """Confidence limits of proportions that are symmetric in ln(p / (1 − p)), and so lie between 0 and 1."""
    with np.errstate(all="ignore"):
        factor = np.exp(critical * se / (p * (1 - p)))
        return p / (p + (1 - p) * factor), p / (p + (1 - p) / factor)
