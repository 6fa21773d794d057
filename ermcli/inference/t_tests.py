"""Student's t tests on means, from the size, mean and standard deviation of each sample."""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import stdtr

from ermcli.inference.summary import critical_value

# Equal variances, or unequal ones with the degrees of freedom of Satterthwaite (1946) or of Welch (1947).
Variances: TypeAlias = Literal["equal", "satterthwaite", "welch"]


class MeanEstimate(NamedTuple):
    """A mean or a difference of means, whose ratio to `se` has a t distribution."""

    value: float
    se: float
    df: float

    def limits(self, level: float) -> tuple[float, float]:
        margin = critical_value(level, self.df) * self.se
        return self.value - margin, self.value + margin

    def test(self, null: float = 0.0) -> tuple[float, float, float, float]:
        """t, and its p-values against a true value below `null`, different from it, and above it."""
        t = (self.value - null) / self.se if self.se > 0 else np.nan
        return t, stdtr(self.df, t), 2 * stdtr(self.df, -abs(t)), stdtr(self.df, -t)


class SampleMoments(NamedTuple):
    n: float
    mean: float
    sd: float

    @property
    def estimate(self) -> MeanEstimate:
        return MeanEstimate(self.mean, self.sd / np.sqrt(self.n), self.n - 1)

    @property
    def squares(self) -> float:
        """The sum of squared deviations from the mean."""
        return (self.n - 1) * self.sd**2 if self.n > 1 else 0.0


def combined(first: SampleMoments, second: SampleMoments) -> SampleMoments:
    """The two samples as one. Its squares are those within each and those between their means."""
    n = first.n + second.n
    mean = (first.n * first.mean + second.n * second.mean) / n
    between = (first.mean - second.mean) ** 2 * first.n * second.n / n
    return SampleMoments(n, mean, np.sqrt((first.squares + second.squares + between) / (n - 1)))


def mean_difference(first: SampleMoments, second: SampleMoments, variances: Variances) -> MeanEstimate:
    """The first mean less the second, in independent samples."""
    difference = first.mean - second.mean
    if variances == "equal":
        df = first.n + second.n - 2
        pooled = (first.squares + second.squares) / df
        return MeanEstimate(difference, np.sqrt(pooled * (1 / first.n + 1 / second.n)), df)
    a, b = first.estimate.se**2, second.estimate.se**2  # the variances of the two means
    if variances == "welch":
        df = (a + b) ** 2 / (a * a / (first.n + 1) + b * b / (second.n + 1)) - 2
    else:
        df = (a + b) ** 2 / (a * a / (first.n - 1) + b * b / (second.n - 1))
    return MeanEstimate(difference, np.sqrt(a + b), df)
