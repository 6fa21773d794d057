"""The distribution of some standard normal variables, given the others."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats

_LEAST_VARIANCE = 1e-20  # rounding can leave none, or less
STRONGEST = 1 - 1e-15


class Conditional(NamedTuple):
    rest: list[int]
    slopes: Floats  # (rest, given)
    deviations: Floats  # (rest, 1)
    correlation: Floats

    def limits(self, lower: Floats, upper: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The rest's limits, standardized. Shapes: limits (rest, ..., rows), values (given, ..., rows)."""
        means = (self.slopes @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])
        scale = (1 / self.deviations).reshape(-1, *(1,) * (values.ndim - 1))
        flat = (len(self.rest), -1)
        return ((lower - means) * scale).reshape(flat), ((upper - means) * scale).reshape(flat)


def condition(correlation: Floats, given: Sequence[int]) -> Conditional:
    """Leading axes of `correlation` are kept in each array of the result."""
    size = correlation.shape[-1]
    rest = [j for j in range(size) if j not in given]
    covariance, weights = correlation, np.eye(size)
    for j in given:
        slopes = covariance[..., :, j, None] / np.maximum(covariance[..., j, j, None, None], _LEAST_VARIANCE)
        covariance = covariance - slopes * covariance[..., None, j, :]
        weights = weights - slopes * weights[..., None, j, :]
    covariance = covariance[..., rest, :][..., rest]
    deviations = np.sqrt(np.maximum(covariance.diagonal(axis1=-2, axis2=-1), _LEAST_VARIANCE))[..., None]
    partial = np.minimum(np.maximum(covariance / (deviations * deviations.mT), -STRONGEST), STRONGEST)
    return Conditional(rest, -weights[..., rest, :][..., given], deviations, partial)
