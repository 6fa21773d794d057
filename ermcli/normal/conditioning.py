"""The distribution of some standard normal variables, given the others."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.caching import within_fit
from ermcli.normal.compiling import kernel
from ermcli.normal.lanes import WIDTH, filled, load, store

_LEAST_VARIANCE = 1e-20  # rounding can leave none, or less
STRONGEST = 1 - 1e-15


class ConditionalNormal(NamedTuple):
    """Given the values x, the rest have means `slopes @ x`, deviations 1 / `precisions`, and this `correlation`."""

    rest: list[int]
    whitening: Floats  # (given, given), lower triangular: the inverse Cholesky factor of their correlations
    slopes: Floats  # (rest, given)
    precisions: Floats  # reciprocals of the rest's standard deviations
    correlation: Floats

    def limits(self, lower: Floats, upper: Floats, values: Floats) -> tuple[Floats, Floats]:
        """The rest's limits, standardized, from those of all (size, rows) and the values (given, repeats × rows)."""
        values = values.reshape(len(values), -1, lower.shape[1])
        out = np.empty((2, len(self.rest), *values.shape[1:]))
        _limits(lower, upper, np.array(self.rest, np.intp), self.slopes.copy(), self.precisions, values, out)
        rest_lower, rest_upper = out.reshape(2, len(self.rest), values[0].size)
        return rest_lower, rest_upper


def condition(correlation: Floats, given: Sequence[int]) -> ConditionalNormal:
    """Condition standard normal variables with this (D, D) correlation matrix on those in `given`.

    A leading axis of `correlation` is kept in each array of the result. The arrays are shared: do not change them.
    """
    return _condition(correlation.tobytes(), correlation.shape, tuple(given))


@within_fit(128)  # every block of rows in a pass has the same correlations
def _condition(entries: bytes, shape: tuple[int, ...], given: tuple[int, ...]) -> ConditionalNormal:
    correlation = np.frombuffer(entries).reshape(shape)
    size, known = correlation.shape[-1], len(given)
    rest = [j for j in range(size) if j not in given]
    order = [*given, *rest]
    covariance = correlation.take(order, axis=-1).take(order, axis=-2)
    weights = np.zeros(correlation.shape)
    _eliminate(covariance.reshape(-1, size, size), known, weights.reshape(-1, size, size))
    precisions = weights.diagonal(0, -2, -1)[..., known:]
    return ConditionalNormal(
        rest,
        weights[..., :known, :known],
        weights[..., known:, :known],
        precisions.copy(),
        covariance[..., known:, known:],
    )


@kernel
def _eliminate(covariances: Floats, known: int, results: Floats) -> None:
    """Leave the whitening, slopes and precisions in `results`, and the rest's correlations in `covariances`."""
    size = covariances.shape[1]
    for place in range(len(covariances)):
        covariance, weights = covariances[place], results[place]
        for c in range(size):
            weights[c, c] = 1 / math.sqrt(max(covariance[c, c], _LEAST_VARIANCE))
            if c >= known:
                continue
            for j in range(c + 1, size):
                slope = covariance[j, c] * weights[c, c] ** 2
                for i in range(c):
                    weights[j, i] -= slope * weights[c, i]
                weights[j, c] = slope
                for i in range(c + 1, size):
                    covariance[j, i] -= slope * covariance[c, i]
            for i in range(c):
                weights[c, i] *= -weights[c, c]
        for j in range(known, size):
            covariance[j, j] = 1.0
            for i in range(known, j):
                rho = covariance[j, i] * weights[j, j] * weights[i, i]
                covariance[j, i] = covariance[i, j] = min(max(rho, -STRONGEST), STRONGEST)


@kernel
def _limits(
    lower: Floats, upper: Floats, rest: Ints, slopes: Floats, precisions: Floats, values: Floats, out: Floats
) -> None:
    """out[0] and out[1] = precisions × (lower or upper limit − slopes @ values), for the variables in `rest`."""
    for j in range(len(rest)):
        for turn in range(values.shape[1]):
            for i in range(0, values.shape[2], WIDTH):
                mean = filled(0.0)
                for k in range(len(values)):
                    mean += slopes[j, k] * load(values, k, turn, i)
                store(precisions[j] * (load(lower, rest[j], i) - mean), out, 0, j, turn, i)
                store(precisions[j] * (load(upper, rest[j], i) - mean), out, 1, j, turn, i)
