"""Tests that groups are alike: in their ranks, their proportions, their means and their variances."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc, ndtr

from ermcli.arrays import Floats, Mask
from ermcli.inference.multiplicity import adjusted_p


def normal_tails(z: float) -> dict[str, float]:
    """The p-values of the lower, the two-sided and the upper alternative, by Stata's names."""
    return {"p_l": ndtr(z), "p": 2 * ndtr(-abs(z)), "p_u": ndtr(-z)}


class ProportionTest(NamedTuple):
    estimates: list[tuple[float, float]]  # with standard errors: of each sample and, of two, their difference
    null_se: float  # of the last estimate, under the hypothesis
    z: float


def proportion_test(sizes: Sequence[float], shares: Sequence[float], null: float) -> ProportionTest:
    """That one sample's proportion is `null`, or that the difference of two is 0, by their pooled proportion."""
    estimates = [(p, math.sqrt(p * (1 - p) / n)) for n, p in zip(sizes, shares, strict=True)]
    common = null
    if len(sizes) == 2:
        common = float(np.average(shares, weights=sizes))
        estimates.append((shares[0] - shares[1], math.hypot(estimates[0][1], estimates[1][1])))
    null_se = math.sqrt(common * (1 - common) * sum(1 / n for n in sizes))
    return ProportionTest(estimates, null_se, (estimates[-1][0] - null) / null_se if null_se else math.nan)


class RankSum(NamedTuple):
    """Wilcoxon's statistic: the sum of the first group's ranks among all, with ties given their mean rank."""

    ranks: Floats
    in_first: Mask

    @property
    def sizes(self) -> tuple[int, int]:
        return int(self.in_first.sum()), int((~self.in_first).sum())

    @property
    def observed(self) -> float:
        return float(self.ranks[self.in_first].sum())

    @property
    def expected(self) -> float:
        return self.sizes[0] * (len(self.ranks) + 1) / 2

    @property
    def untied_variance(self) -> float:
        return self.sizes[0] * self.sizes[1] * (len(self.ranks) + 1) / 12

    @property
    def variance(self) -> float:
        return float(self.sizes[0] * self.sizes[1] * self.ranks.var(ddof=1) / len(self.ranks))

    def exact_tails(self) -> tuple[float, float]:
        """Pr(sum ≤ observed) and Pr(sum ≥ observed) over all ways to choose the first group."""
        if self.sizes[0] > self.sizes[1]:
            upper, lower = RankSum(self.ranks, ~self.in_first).exact_tails()
            return lower, upper
        doubled, size = np.sort(np.rint(2 * self.ranks).astype(np.intp)), self.sizes[0]
        ways = np.zeros((size + 1, doubled[-size:].sum() + 1))  # [k, s]: choices of k ranks whose doubles sum to s
        ways[0, 0] = 1
        for rank, reached in zip(doubled, np.minimum(doubled.cumsum() + 1, ways.shape[1]), strict=True):
            ways[1:, rank:reached] += ways[:-1, : reached - rank].copy()
        chances, at = ways[size] / ways[size].sum(), round(2 * self.observed)
        return chances[: at + 1].sum(), chances[at:].sum()


class OneWay(NamedTuple):
    """A one-way analysis of variance, from each group's figures. Analytic weights are scaled to sum to the rows."""

    counts: Floats
    weights: Floats  # their sums
    means: Floats
    squares: Floats  # Σ w (y − ȳ)² about the group's mean

    @property
    def df(self) -> tuple[float, float]:
        return len(self.counts) - 1, self.counts.sum() - len(self.counts)

    @property
    def sums_of_squares(self) -> tuple[float, float]:
        """Between the groups, and within them."""
        deviations = self.means - np.average(self.means, weights=self.weights)
        return float(self.weights @ deviations**2), self.squares.sum()

    def f_test(self) -> tuple[float, float]:
        between, within = np.divide(self.sums_of_squares, self.df)
        return between / within, fdtrc(*self.df, between / within)

    def bartlett(self) -> tuple[float, float, float]:
        """χ², its degrees of freedom and its p-value, for equal variances in the groups that vary at all."""
        varies = self.squares > 0
        df = self.counts[varies] - 1
        if len(df) < 2:
            return np.nan, np.nan, np.nan
        variances = (self.squares * self.counts / self.weights)[varies] / df
        chi2 = df.sum() * np.log(df @ variances / df.sum()) - df @ np.log(variances)
        chi2 /= 1 + (np.sum(1 / df) - 1 / df.sum()) / (3 * (len(df) - 1))
        return chi2, len(df) - 1, chdtrc(len(df) - 1, chi2)

    def pairwise(self, method: str) -> tuple[Floats, Floats]:
        """Each row's mean less each column's, and the p-values by "bonferroni", "sidak" or "scheffe"."""
        between, within = self.df
        differences = np.subtract.outer(self.means, self.means)
        F = differences**2 / (self.squares.sum() / within * np.add.outer(1 / self.weights, 1 / self.weights))
        if method == "scheffe":
            return differences, fdtrc(between, within, F / between)
        return differences, adjusted_p(method, fdtrc(1, within, F), math.comb(len(self.means), 2))
