"""A survey's sampling design: its stages, strata and poststrata. `covariance` has the variance that it implies."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Stage:
    """One stage of sampling. Strata of later stages lie within the units of the stage before."""

    unit: Ints  # of each row, coded 0, 1, ...
    stratum: Ints  # of each unit, likewise
    rate: Floats  # of each stratum: the share of its units that was sampled, or 0 if it is not known

    @cached_property
    def sizes(self) -> Ints:
        """The number of units in each stratum."""
        return np.bincount(self.stratum)


@dataclass(frozen=True, eq=False)
class Poststrata:
    """Groups whose sizes in the population are known, and to which the weights are made to add up."""

    codes: Ints  # of each row
    sizes: Floats  # of each group
    weights: Floats  # of each row, as sampled

    def adjusted(self, weights: Floats) -> Floats:
        totals = np.bincount(self.codes, weights)
        return weights * (self.sizes / np.where(totals > 0, totals, 1.0))[self.codes]


@dataclass(frozen=True, eq=False)
class Design:
    stages: tuple[Stage, ...]
    single_unit: str = "missing"  # or certainty, scaled or centered
    poststrata: Poststrata | None = None

    @property
    def first(self) -> Stage:
        return self.stages[0]

    @property
    def has_singleton(self) -> bool:
        return any(((stage.sizes == 1) & (share > 0)).any() for stage, share in self.stage_shares())

    def adjusted(self, weights: Floats) -> Floats:
        """Sampling or replicate weights, as the fit takes them."""
        return self.poststrata.adjusted(weights) if self.poststrata else weights

    def jackknife_factors(self) -> Iterator[Floats]:
        """For each first-stage unit, what dropping it does to every row's weight."""
        stage = self.first
        row_stratum = stage.stratum[stage.unit]
        for unit, stratum in enumerate(stage.stratum):
            size = stage.sizes[stratum]
            factors = np.where(row_stratum == stratum, size / max(size - 1, 1), 1.0)
            yield factors if size == 1 else np.where(stage.unit == unit, 0.0, factors)

    def stage_shares(self) -> Iterator[tuple[Stage, Floats]]:
        """Each stage, with each stratum's 1 − f times the sampling rates of the stages before."""
        earlier = np.ones(len(self.first.unit))
        for stage in self.stages:
            row_stratum = stage.stratum[stage.unit]
            reach = np.empty(len(stage.rate))
            reach[row_stratum] = earlier
            yield stage, reach * (1 - stage.rate)
            earlier = earlier * stage.rate[row_stratum]


def group_sums(values: Floats, codes: Ints) -> Floats:
    """The totals of the rows of `values` that share a code, shape (groups, columns)."""
    return np.column_stack([np.bincount(codes, column) for column in values.T])
