"""Tests and confidence limits that hold for a whole family of comparisons at once."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.inference.summary import critical_value, two_sided_p
from ermcli.inference.wald import chi2_tail, f_tail

METHODS = {"bonferroni": "Bonferroni", "sidak": "Sidak", "scheffe": "Scheffe"}


def adjusted(method: str, statistics: Floats, rank: int, level: float, df: float | None) -> tuple[Floats, float]:
    """The p-values of a family's z or t statistics, and its critical value. `rank` is the number of free ones."""
    count, risk = len(statistics), 1 - level / 100
    if method == "bonferroni":
        return np.minimum(count * two_sided_p(statistics, df), 1), critical_value(100 * (1 - risk / count), df)
    if method == "sidak":
        with np.errstate(divide="ignore"):  # a p-value of 1
            p = -np.expm1(count * np.log1p(-two_sided_p(statistics, df)))
        return p, critical_value(100 * (1 - risk) ** (1 / count), df)

    from scipy.special import chdtri, fdtri

    if df is None:
        return np.array([chi2_tail(z**2, rank) for z in statistics]), float(np.sqrt(chdtri(rank, risk)))
    p = np.array([f_tail(t**2 / rank, rank, df) for t in statistics])
    return p, float(np.sqrt(rank * fdtri(rank, df, 1 - risk)))
