"""Tests and confidence limits that hold for a whole family of comparisons at once."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.summary import critical_value, two_sided_p
from ermcli.inference.wald import chi2_tail, f_tail

METHODS = {"bonferroni": "Bonferroni", "sidak": "Sidak", "scheffe": "Scheffe"}


def adjusted_p(method: str | bool | None, p: Floats, count: int) -> Floats:
    """p-values of `count` tests, by "bonferroni", "sidak" or "holm". Any other method leaves them as they are."""
    if method == "sidak":
        with np.errstate(divide="ignore"):  # a p-value of 1
            return -np.expm1(count * np.log1p(-p))
    if method == "holm":
        order, stepped = np.argsort(p), np.empty(len(p))
        stepped[order] = np.maximum.accumulate(p[order] * (count - np.arange(len(p))))
        return np.minimum(stepped, 1)
    return np.minimum(count * p, 1) if method == "bonferroni" else p


def adjusted(method: str, statistics: Floats, rank: int, level: float, df: float | None) -> tuple[Floats, float]:
    """The p-values of a family's z or t statistics, and its critical value. `rank` is the number of free ones."""
    count, risk = len(statistics), 1 - level / 100
    if method != "scheffe":
        coverage = 1 - risk / count if method == "bonferroni" else (1 - risk) ** (1 / count)
        return adjusted_p(method, two_sided_p(statistics, df), count), critical_value(100 * coverage, df)

    from scipy.special import chdtri, fdtri

    if df is None:
        return np.array([chi2_tail(z**2, rank) for z in statistics]), float(np.sqrt(chdtri(rank, risk)))
    p = np.array([f_tail(t**2 / rank, rank, df) for t in statistics])
    return p, float(np.sqrt(rank * fdtri(rank, df, 1 - risk)))
