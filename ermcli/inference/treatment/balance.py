"""How alike the covariates of two treatment groups are."""

import numpy as np

from ermcli.arrays import Floats


def balance(X: Floats, control: Floats, treated: Floats) -> tuple[Floats, Floats]:
    """The standardized differences (m₁ − m₀)/√((v₁ + v₀)/2) and the variance ratios v₁/v₀ of X's columns.

    `control` and `treated` weigh the rows, and are 0 outside their group.
    """
    (m0, v0), (m1, v1) = moments(X, control), moments(X, treated)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (m1 - m0) / np.sqrt((v0 + v1) / 2), np.where(v0 > 0, v1 / v0, np.nan)


def moments(X: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Each column's mean, and its variance with the divisor Σw − 1."""
    total = weights.sum()
    means = weights @ X / total
    return means, weights @ (X - means) ** 2 / (total - 1 if total > 1 else np.nan)
