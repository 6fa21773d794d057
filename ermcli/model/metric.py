"""The metric in which a command reports: `heckman` shows atanh ρ and ln σ where `eregress` shows ρ and σ²."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats


class Transform(NamedTuple):
    """Between a natural parameter and the reported one. The derivatives are of `natural`, at the reported value."""

    reported: Callable[[float], float]
    natural: Callable[[float], float]
    slope: Callable[[float], float]
    curvature: Callable[[float], float]


def _tanh_slope(b: float) -> float:
    return 1 - np.tanh(b) ** 2


def _tanh_curvature(b: float) -> float:
    return -2 * np.tanh(b) * _tanh_slope(b)


def _half_log(variance: float) -> float:
    return np.log(variance) / 2


def _exp_twice(factor: float, b: float) -> float:
    return factor * np.exp(2 * b)


def _twice(b: float) -> float:
    return 2 * b


def _two(b: float) -> float:
    return 2.0


# No lambdas: transforms are pickled on their way to worker processes.
TRANSFORMS = {
    "atanh": Transform(np.arctanh, np.tanh, _tanh_slope, _tanh_curvature),
    "ln variance": Transform(np.log, np.exp, np.exp, np.exp),
    "ln deviation": Transform(_half_log, partial(_exp_twice, 1), partial(_exp_twice, 2), partial(_exp_twice, 4)),
    "deviation": Transform(np.sqrt, np.square, _twice, _two),
}


@dataclass(frozen=True)
class Metric:
    """Maps e(b), here `b`, to the layout's `theta` and back, entry by entry."""

    positions: tuple[int, ...]  # in theta, of each entry of b; -1 for one the model lacks, such as a Mills ratio's
    transforms: tuple[str, ...]  # for each entry of b, a key of TRANSFORMS, or "" for none
    unreported: tuple[tuple[int, float], ...] = ()  # entries of theta outside b, such as the variance after regress

    @classmethod
    def natural(cls, size: int) -> "Metric":
        return cls(tuple(range(size)), ("",) * size)

    @property
    def n_natural(self) -> int:
        return sum(position >= 0 for position in self.positions) + len(self.unreported)

    def to_reported(self, theta: Floats) -> Floats:
        return self._applied("reported", theta[list(self.positions)])

    def to_natural(self, b: Floats) -> Floats:
        theta = np.empty(self.n_natural + 1)  # the spare last entry takes what the model lacks
        theta[list(self.positions)] = self._applied("natural", b)
        for position, value in self.unreported:
            theta[position] = value
        return theta[:-1]

    def jacobian(self, b: Floats) -> Floats:
        """∂theta/∂b, shape (natural, reported)."""
        slopes = np.where([bool(name) for name in self.transforms], self._applied("slope", b), 1.0)
        jacobian = np.zeros((self.n_natural + 1, len(b)))
        jacobian[list(self.positions), np.arange(len(b))] = slopes
        return jacobian[:-1]

    def _applied(self, function: str, values: Floats) -> Floats:
        result = np.array(values, dtype=np.float64)
        for entry, name in enumerate(self.transforms):
            if name:
                result[entry] = getattr(TRANSFORMS[name], function)(values[entry])
        return result
