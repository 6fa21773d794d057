"""Averages of predictions, their linear combinations, and their covariance."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats

ESTIMABLE_TOLERANCE = 1e-5  # above the rounding of float variables that are collinear
ROUNDING = 1e-10


@dataclass(frozen=True, eq=False)
class Average:
    value: float
    gradient: Floats  # in the parameters
    deviations: Floats | float = 0.0  # each row's (h − m) / W, and 0 outside the average; if they were kept
    identified: bool = True

    @classmethod
    def zero(cls, size: int) -> "Average":
        return cls(0.0, np.zeros(size))

    @classmethod
    def not_estimable(cls, size: int) -> "Average":
        return cls(0.0, np.zeros(size), identified=False)

    def is_estimable(self, undetermined: Floats) -> bool:
        """Whether it stays the same along each of these directions, in which the data leave the parameters free."""
        size = np.abs(self.gradient)
        tolerance = ESTIMABLE_TOLERANCE * (np.abs(undetermined) @ size) + ROUNDING * size.max()
        return self.identified and not (np.abs(undetermined @ self.gradient) > tolerance).any()


def combination(weights: Iterable[float], averages: Sequence[Average]) -> Average:
    terms = [(weight, average) for weight, average in zip(weights, averages, strict=True) if weight]
    return Average(
        sum(weight * average.value for weight, average in terms),
        sum((weight * average.gradient for weight, average in terms), start=np.zeros_like(averages[0].gradient)),
        sum(weight * average.deviations for weight, average in terms),
        all(average.identified for _, average in terms),
    )


def delta_variance(jacobian: Floats, variance: Floats) -> Floats:
    """J·V·J′. A parameter whose variance is missing spoils only what depends on it."""
    unknown = np.isnan(np.diag(variance))
    result = jacobian @ np.nan_to_num(variance) @ jacobian.T
    spoiled = (jacobian[:, unknown] != 0).any(axis=1)
    result[spoiled] = result[:, spoiled] = np.nan
    return (result + result.T) / 2
