"""The variance of totals under a complex survey design."""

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
class Design:
    stages: tuple[Stage, ...]
    single_unit: str = "missing"  # or certainty, scaled or centered

    @property
    def first(self) -> Stage:
        return self.stages[0]

    @property
    def has_singleton(self) -> bool:
        return any(((stage.sizes == 1) & (share > 0)).any() for stage, share in self._shares())

    def variance(self, values: Floats) -> Floats:
        """Of the column totals of `values`, which are weighted and have a row for each row. Zero if it is unknown."""
        total = np.zeros((values.shape[1],) * 2)
        if self.has_singleton and self.single_unit == "missing":
            return total
        for stage, share in self._shares():
            totals, sizes = _sums(values, stage.unit), stage.sizes
            means = _sums(totals, stage.stratum) / sizes[:, None]
            factors = share * sizes / np.maximum(sizes - 1, 1)
            if self.single_unit == "centered":
                means[sizes == 1] = totals.mean(axis=0)
            elif self.single_unit == "scaled" and (sizes > 1).any():
                factors = factors * len(sizes) / np.count_nonzero(sizes > 1)
            deviations = totals - means[stage.stratum]
            total += (deviations.T * factors[stage.stratum]) @ deviations
        return total

    def jackknife_factors(self) -> Iterator[Floats]:
        """For each first-stage unit, what dropping it does to every row's weight."""
        stage = self.first
        row_stratum = stage.stratum[stage.unit]
        for unit, stratum in enumerate(stage.stratum):
            size = stage.sizes[stratum]
            factors = np.where(row_stratum == stratum, size / max(size - 1, 1), 1.0)
            yield factors if size == 1 else np.where(stage.unit == unit, 0.0, factors)

    def _shares(self) -> Iterator[tuple[Stage, Floats]]:
        """Each stage, with each stratum's 1 − f times the sampling rates of the stages before."""
        earlier = np.ones(len(self.first.unit))
        for stage in self.stages:
            row_stratum = stage.stratum[stage.unit]
            reach = np.empty(len(stage.rate))
            reach[row_stratum] = earlier
            yield stage, reach * (1 - stage.rate)
            earlier = earlier * stage.rate[row_stratum]


def replicate_variance(estimates: Floats, multipliers: Floats, strata: Ints, centre: Floats | None = None) -> Floats:
    """Σ multiplier·d·d′ over replicates, where d is the gap to `centre`, or else to the mean of the stratum."""
    codes = np.unique(strata, return_inverse=True)[1]
    deviations = estimates - (
        centre if centre is not None else (_sums(estimates, codes) / np.bincount(codes)[:, None])[codes]
    )
    return (deviations.T * multipliers) @ deviations


def _sums(values: Floats, codes: Ints) -> Floats:
    return np.column_stack([np.bincount(codes, column) for column in values.T])
