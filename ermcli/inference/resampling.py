"""Variances and intervals from replications: the bootstrap, the jackknife, and a survey's replicate weights.

Throughout, a table of replications has shape (replications, k), for k statistics. The intervals are those of Efron and
Tibshirani (1993, chapter 14), and the survey variances those of Wolter (2007).
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import ndtr, ndtri

from ermcli.arrays import Floats, Ints, Mask
from ermcli.errors import StataError
from ermcli.inference.covariance import replicate_covariance
from ermcli.inference.summary import critical_value
from ermcli.inference.survey import Design


@dataclass(frozen=True, eq=False)
class BootstrapDistribution:
    observed: Floats  # (k,): the statistics of the full sample
    exact: Floats  # the replications that succeeded
    keeps_doubles: bool  # Stata computes from its file of replications, which otherwise holds floats

    @cached_property
    def values(self) -> Floats:
        return self.exact if self.keeps_doubles else _as_float(self.exact)

    @property
    def mean(self) -> Floats:
        return self.values.mean(axis=0)

    def covariance(self, about_observed: bool) -> Floats:
        """Σ d·d′ / (B − 1), with d a replication's gap to their mean; or Σ d·d′ / B, with d its gap to `observed`."""
        gaps = self.values - (self.observed if about_observed else self.mean)
        # A statistic that differs from the observed one only by rounding to a float has no spread.
        varies = (np.ptp(self.exact, axis=0) > 0) | (self.values[0] != _as_float(self.observed))
        gaps *= varies
        return gaps.T @ gaps / (len(gaps) if about_observed else len(gaps) - 1)

    def median_bias(self, splits_ties: bool) -> Floats:
        """z₀ = Φ⁻¹(the share of replications at or below `observed`); NaN if they all lie on one side."""
        tied = (self.values == self.observed) | (self.values == _as_float(self.observed))
        below = np.where(tied, 0.5 if splits_ties else 1.0, self.values < self.observed)
        share = below.mean(axis=0)
        return np.where((share > 0) & (share < 1), ndtri(share), np.nan)


def critical_pair(level: float) -> Floats:
    """−z and z for an interval of `level` percent, shape (2, 1)."""
    return critical_value(level) * np.array([[-1.0], [1.0]])


def interval_probabilities(level: float, median_bias: Floats, acceleration: Floats | float = 0.0) -> Floats:
    """Where an interval ends in the bootstrap distribution: Φ(z₀ + (z₀ + z) / (1 − a·(z₀ + z))), shape (2, k).

    This is the BCa interval. With a = 0 it is the bias-corrected one, and with z₀ = 0 too the percentile one.
    """
    shifted = median_bias + critical_pair(level)
    return ndtr(median_bias + shifted / (1 - acceleration * shifted))


def _as_float(values: Floats) -> Floats:
    with np.errstate(over="ignore"):
        rounded = values.astype(np.float32).astype(np.float64)
    return np.where(np.isfinite(rounded), rounded, values)


@dataclass(frozen=True, eq=False)
class JackknifeDistribution:
    values: Floats  # a replication for each unit left out
    frequencies: Floats  # how many observations each stands for; 0 if its replication does not count
    failed: Mask

    @property
    def n(self) -> float:
        return float(self.frequencies.sum())

    @property
    def counted(self) -> Mask:
        return self.frequencies > 0

    @property
    def mean(self) -> Floats:
        return np.average(self.values[self.counted], axis=0, weights=self.frequencies[self.counted])

    def covariance(self, centre: Floats) -> Floats:
        """(n − 1)/n · Σ f·d·d′, with d a replication's gap to `centre`."""
        gaps = self.values[self.counted] - centre
        return (gaps.T * self.frequencies[self.counted]) @ gaps * (self.n - 1) / self.n

    def bias_corrected(self, observed: Floats) -> Floats:
        """The mean of the pseudovalues."""
        return observed + (self.n - 1) * (observed - self.mean)

    def pseudovalues(self, observed: Floats) -> Floats:
        """n·θ − (n − 1)·θ₍ᵢ₎, for the replications that count."""
        return observed + (self.n - 1) * (observed - self.values[self.counted])

    def acceleration(self) -> Floats:
        """The BCa interval's a = Σ f·d³ / (6·(Σ f·d²)^1.5), with d the mean less a replication; 0 if none moves."""
        gaps, frequencies = self.mean - self.values[self.counted], self.frequencies[self.counted]
        spread = 6 * (frequencies @ gaps**2) ** 1.5
        return np.divide(frequencies @ gaps**3, spread, out=np.zeros_like(spread), where=spread > 0)


@dataclass(frozen=True, eq=False)
class ReplicateDesign:
    """How a survey's replicates enter its variance, Σ multiplier·d·d′. Both arrays have shape (replicates,)."""

    multipliers: Floats
    strata: Ints

    @classmethod
    def delete_one(cls, design: Design) -> "ReplicateDesign":
        """The jackknife of first-stage units: (1 − f)·(n − 1)/n in a stratum of n, so a lone unit adds nothing."""
        stage = design.first
        multipliers = (1 - stage.rate) * (stage.sizes - 1) / stage.sizes
        if ((stage.sizes == 1) & (stage.rate < 1)).any():
            if design.single_unit == "centered":
                raise StataError(198, "singleunit(centered) needs the linearized variance")
            scaled = len(stage.sizes) / max(int((stage.sizes > 1).sum()), 1)
            multipliers = multipliers * {"missing": 0.0, "certainty": 1.0, "scaled": scaled}[design.single_unit]
        return cls(multipliers[stage.stratum], stage.stratum)

    @classmethod
    def supplied_jackknife(cls, strata: Ints, fpc: Floats, multipliers: Floats) -> "ReplicateDesign":
        """`fpc` is a sampling rate or, above 1, a number of units. A multiplier of NaN means (n − 1)/n."""
        sizes = np.bincount(strata)[strata]
        rates = np.where(fpc <= 1, fpc, sizes / np.maximum(fpc, sizes))
        return cls(np.where(np.isnan(multipliers), 1 - 1 / sizes, multipliers) * (1 - rates), strata)

    @classmethod
    def balanced(cls, count: int, fay: float) -> "ReplicateDesign":
        """Balanced repeated replication: 1 / (R·(1 − fay)²)."""
        return cls(np.full(count, 1 / (1 - fay) ** 2 / count), np.zeros(count, dtype=np.intp))

    @classmethod
    def bootstrap(cls, count: int, samples_per_weight: float) -> "ReplicateDesign":
        """b / R, where each weight is the mean of b bootstrap samples."""
        return cls(np.full(count, samples_per_weight / count), np.zeros(count, dtype=np.intp))

    def suffices(self, succeeded: Mask) -> bool:
        """Whether these replicates are at least two, and every stratum has one."""
        return bool(succeeded.sum() >= 2 and np.bincount(self.strata, succeeded).all())

    def covariance(self, table: Floats, succeeded: Mask, observed: Floats, about_observed: bool) -> Floats:
        # Those that succeeded stand in for the others of their stratum.
        left, sizes = np.bincount(self.strata, succeeded), np.bincount(self.strata)
        multipliers = self.multipliers * (sizes / left)[self.strata]
        # One that is left alone has no mean to deviate from.
        centred = about_observed | ((left == 1) & (sizes > 1))[self.strata]
        return replicate_covariance(
            table[succeeded], multipliers[succeeded], self.strata[succeeded], observed, centred[succeeded]
        )
