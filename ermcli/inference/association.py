"""Tests and measures of association in a table of counts with no empty row or column."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError

_TIED = 1e-7  # log probabilities this close are equal
_EXACT_STEPS = 5_000_000


def expected_counts(counts: Floats) -> Floats:
    return np.outer(counts.sum(axis=1), counts.sum(axis=0)) / counts.sum()


def pearson_terms(counts: Floats) -> Floats:
    expected = expected_counts(counts)
    return (counts - expected) ** 2 / expected


def likelihood_ratio_terms(counts: Floats) -> Floats:
    return 2 * counts * np.log(np.where(counts > 0, counts / expected_counts(counts), 1))


def independence_test(terms: Floats) -> tuple[float, float]:
    """χ², the sum of the cells' terms, and its p-value on (rows − 1)(columns − 1) degrees of freedom."""
    from scipy.special import chdtrc

    chi2 = max(terms.sum(), 0.0)
    return chi2, chdtrc((terms.shape[0] - 1) * (terms.shape[1] - 1), chi2)


def cramers_v(counts: Floats) -> float:
    """Signed in a 2 × 2 table."""
    size = math.sqrt(pearson_terms(counts).sum() / counts.sum() / (min(counts.shape) - 1))
    is_negative = counts.shape == (2, 2) and counts[0, 0] * counts[1, 1] < counts[0, 1] * counts[1, 0]
    return -size if is_negative else size


def _pairs(counts: Floats) -> tuple[Floats, Floats]:
    """For each cell, the number of observations ordered the same way on both sides, and the opposite way."""
    above, left = np.tri(counts.shape[0], k=-1), np.tri(counts.shape[1], k=-1)
    return above @ counts @ left.T + above.T @ counts @ left, above @ counts @ left + above.T @ counts @ left.T


def gamma(counts: Floats) -> tuple[float, float]:
    """Goodman and Kruskal's gamma, and its asymptotic standard error."""
    concordant, discordant = _pairs(counts)
    p, q = np.sum(counts * concordant), np.sum(counts * discordant)
    return (p - q) / (p + q), 4 * math.sqrt(np.sum(counts * (q * concordant - p * discordant) ** 2)) / (p + q) ** 2


def tau_b(counts: Floats) -> tuple[float, float]:
    """Kendall's tau-b, and its asymptotic standard error (Brown and Benedetti 1977)."""
    concordant, discordant = _pairs(counts)
    n, rows, columns = counts.sum(), counts.sum(axis=1), counts.sum(axis=0)
    untied_rows, untied_columns = n * n - rows @ rows, n * n - columns @ columns
    untied = math.sqrt(untied_rows * untied_columns)
    tau = np.sum(counts * (concordant - discordant)) / untied
    influence = 2 * untied * (concordant - discordant) + tau * np.add.outer(
        rows * untied_columns, columns * untied_rows
    )
    return tau, math.sqrt(np.sum(counts * (influence - np.sum(counts * influence) / n) ** 2)) / untied**2


def fisher_one_sided(counts: Floats) -> float:
    """The smaller tail of a 2 × 2 table."""
    masses, observed = _hypergeometric(counts)
    return min(masses[: observed + 1].sum(), masses[observed:].sum(), 1.0)


def fisher(counts: Floats, effort: int = 1) -> float:
    """The probability, given the margins, of the tables no likelier than this one."""
    if counts.shape == (2, 2):
        masses, observed = _hypergeometric(counts)
        return min(masses[masses <= masses[observed] * (1 + _TIED)].sum(), 1.0)
    return _Network(counts if counts.shape[0] <= counts.shape[1] else counts.T, effort * _EXACT_STEPS).p_value()


def _hypergeometric(counts: Floats) -> tuple[Floats, int]:
    """The probability of each possible 2 × 2 table, and the position of this one."""
    from scipy.special import gammaln

    (a, b), (c, d) = counts
    shift = np.arange(-min(a, d), min(b, c) + 1)
    logs = -(gammaln(a + shift + 1) + gammaln(b - shift + 1) + gammaln(c - shift + 1) + gammaln(d + shift + 1))
    masses = np.exp(logs - logs.max())
    return masses / masses.sum(), int(min(a, d))


class _Network:
    """Mehta and Patel (1983). Columns are filled in turn; a node is the row totals still to be placed.

    A table's weight is the sum of −ln(count!) over its cells. Paths whose every completion, or none, is as unlikely
    as the observed table are settled without being followed.
    """

    def __init__(self, counts: Floats, steps: int) -> None:
        self.rows = tuple(sorted(map(int, counts.sum(axis=1))))
        self.columns = sorted(map(int, counts.sum(axis=0)))
        self.observed = -sum(math.lgamma(count + 1) for count in counts.flat) + _TIED
        self.steps_left = steps
        self.arcs, self.bounds = cache(self._arcs), cache(self._bounds)

    def p_value(self) -> float:
        total = 0.0
        paths: dict[tuple[int, ...], dict[float, float]] = {self.rows: {0.0: 1.0}}  # node → weight so far → chance
        for stage in range(len(self.columns)):
            following: dict[tuple[int, ...], dict[float, float]] = defaultdict(lambda: defaultdict(float))
            for node, pasts in paths.items():
                for child, weight in self.arcs(stage, node):
                    self._spend(len(pasts))
                    chance = math.exp(weight + self._log_mass(stage + 1, child) - self._log_mass(stage, node))
                    lightest, heaviest = self.bounds(stage + 1, child)
                    for past, reached in pasts.items():
                        if past + weight + heaviest <= self.observed:
                            total += reached * chance
                        elif past + weight + lightest <= self.observed:
                            following[child][round(past + weight, 9)] += reached * chance
            paths = following
        return min(total, 1.0)

    def _arcs(self, stage: int, node: tuple[int, ...]) -> list[tuple[tuple[int, ...], float]]:
        arcs = []
        for column in _splits(self.columns[stage], node):
            self._spend(len(node))
            child = tuple(sorted(total - used for total, used in zip(node, column, strict=True)))
            arcs.append((child, -sum(math.lgamma(count + 1) for count in column)))
        return arcs

    def _bounds(self, stage: int, node: tuple[int, ...]) -> tuple[float, float]:
        """The least and the greatest weight of the remaining columns."""
        if stage == len(self.columns):
            return 0.0, 0.0
        ends = [(weight, self.bounds(stage + 1, child)) for child, weight in self.arcs(stage, node)]
        return min(weight + low for weight, (low, _) in ends), max(weight + high for weight, (_, high) in ends)

    def _log_mass(self, stage: int, node: tuple[int, ...]) -> float:
        """The log of the sum of exp(weight) over all ways to fill the remaining columns."""
        return math.lgamma(sum(node) + 1) - sum(math.lgamma(total + 1) for total in (*node, *self.columns[stage:]))

    def _spend(self, steps: int) -> None:
        self.steps_left -= steps
        if self.steps_left < 0 or len(self.columns) > 100:
            raise StataError(910, "too many tables for Fisher's exact test; try exact(2) or larger, or use chi2")


def _splits(total: int, limits: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    """The ways to split a total into parts no larger than these."""
    if len(limits) == 1:
        yield (total,)
        return
    for first in range(max(total - sum(limits[1:]), 0), min(total, limits[0]) + 1):
        for rest in _splits(total - first, limits[1:]):
            yield first, *rest
