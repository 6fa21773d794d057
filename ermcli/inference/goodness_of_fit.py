"""How well a binary model's probabilities fit: the table of classification, grouped χ² tests and the ROC curve.

The outcomes `y` are 0 or 1. They, the probabilities `p` and the frequencies `weights` have shape (rows,).
Source: Hosmer and Lemeshow (2000), Applied Logistic Regression, chapter 5.
"""

from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints


def classification_table(y: Floats, p: Floats, weights: Floats, cutoff: float) -> Floats:
    """The counts of those classified as positive and negative (rows), by outcome 1 and 0 (columns)."""
    return np.bincount(2 * (p < cutoff) + (y == 0), weights, 4).astype(np.float64).reshape(2, 2)


class GroupedFit(NamedTuple):
    """Each has shape (groups,)."""

    total: Floats
    observed: Floats  # successes
    expected: Floats
    highest: Floats  # probability

    @classmethod
    def of(cls, y: Floats, p: Floats, weights: Floats, groups: Ints) -> "GroupedFit":
        total, observed, expected = (np.bincount(groups, weights * each).astype(np.float64) for each in (1.0, y, p))
        highest = np.zeros(len(total))
        np.maximum.at(highest, groups, p)
        return cls(total, observed, expected, highest)

    @property
    def chi2(self) -> float:
        """Pearson's."""
        variance = self.expected * (1 - self.expected / self.total)
        return float(np.sum((self.observed - self.expected) ** 2 / np.maximum(variance, np.finfo(float).tiny)))


def quantile_groups(p: Floats, weights: Floats, count: int) -> Ints:
    """Tied probabilities stay together, so there may be fewer groups than `count`."""
    codes = np.unique(p, return_inverse=True)[1]
    counts = np.bincount(codes, weights)
    below = counts.cumsum() - counts
    return np.unique((below * count // counts.sum())[codes], return_inverse=True)[1]


class RocCurve(NamedTuple):
    """The shares of the failures and of the successes that count as positive, as the cutoff falls from 1 to 0."""

    false: Floats
    true: Floats

    @classmethod
    def of(cls, y: Floats, p: Floats, weights: Floats) -> "RocCurve":
        codes = np.unique(-p, return_inverse=True)[1]
        false, true = (np.append(0.0, np.bincount(codes, weights * each).cumsum()) for each in (1 - y, y))
        return cls(false / false[-1], true / true[-1])

    @property
    def area(self) -> float:
        return float(np.diff(self.false) @ (self.true[1:] + self.true[:-1]) / 2)
