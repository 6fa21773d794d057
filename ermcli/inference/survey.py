"""The variance of totals under a sampling design, from independent rows to a complex survey."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ermcli.arrays import Floats, Ints, Mask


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

    def residuals(self, values: Floats) -> Floats:
        """Weighted values about their group's mean, since the groups' shares do not vary from sample to sample."""
        means = _sums(values, self.codes) / self.sizes[:, None]
        return values - self.adjusted(self.weights)[:, None] * means[self.codes]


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
        return any(((stage.sizes == 1) & (share > 0)).any() for stage, share in self._shares())

    def adjusted(self, weights: Floats) -> Floats:
        """Sampling or replicate weights, as the fit takes them."""
        return self.poststrata.adjusted(weights) if self.poststrata else weights

    def variance(self, values: Floats) -> Floats:
        """Of the column totals of `values`, which are weighted and have a row for each row. Zero if it is unknown."""
        total = np.zeros((values.shape[1],) * 2)
        if self.has_singleton and self.single_unit == "missing":
            return total
        values = self.poststrata.residuals(values) if self.poststrata else values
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


def sample_variance(values: Floats, clusters: Ints | None = None, counts: Floats | None = None) -> Floats:
    """The robust variance of the totals of weighted `values` that sum to 0. A row may stand for `counts` rows."""
    totals = values if clusters is None else _sums(values, clusters)
    counts = np.ones(len(totals)) if counts is None or clusters is not None else counts
    return (totals.T / counts) @ totals * (counts.sum() / max(counts.sum() - 1, 1))


def replicate_variance(estimates: Floats, multipliers: Floats, strata: Ints, centre: Floats, centred: Mask) -> Floats:
    """Σ multiplier·d·d′ over replicates, where d is the gap to `centre` if `centred`, or else to the stratum's mean."""
    means = _sums(estimates, strata) / np.bincount(strata)[:, None]
    deviations = estimates - np.where(centred[:, None], centre, means[strata])
    return (deviations.T * multipliers) @ deviations


def _sums(values: Floats, codes: Ints) -> Floats:
    return np.column_stack([np.bincount(codes, column) for column in values.T])
