"""Weighted means, ratios and totals within groups of rows, and their sampling errors."""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class GroupMeans:
    """The m means ȳⱼ = Σ wᵢ·dᵢⱼ·yᵢⱼ / Σ wᵢ·dᵢⱼ, where dᵢⱼ is 1 if row i is in the group of mean j.

    With `denominators` x they are the ratios Σ w·d·y / Σ w·d·x, of which a mean is the case x = 1.
    """

    values: Floats  # y; (n, m)
    members: Mask  # d; (n, m)
    weights: Floats  # (n,)
    denominators: Floats | None = None  # (n, m)

    def estimate(self, weights: Floats) -> Floats:
        """The means under these weights, such as a replicate's. Shape (m,); NaN for a group with no weight."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return weights @ (self.values * self.members) / (weights @ self._bases)

    def weighted_influences(self) -> Floats:
        """Each row's share in the sampling error of each mean, wᵢ·dᵢⱼ·(yᵢⱼ − ȳⱼ·xᵢⱼ) / Σ w·d·x. Shape (n, m)."""
        deviations = self.members * self.values - self._bases * self.estimate(self.weights)
        return deviations * self.weights[:, None] / (self.weights @ self._bases)

    def analytic_covariance(self, sizes: Floats) -> Floats:
        """The covariance with s²/n on its diagonal, where `sizes` (m,) holds the n of each mean's group."""
        influences = self.weighted_influences()
        scale = np.sqrt((self.weights @ self.members) / np.maximum(sizes - 1, 1))
        return (influences.T / self.weights) @ influences * np.outer(scale, scale)

    @property
    def _bases(self) -> Floats | Mask:
        return self.members if self.denominators is None else self.members * self.denominators


class GroupTotals(GroupMeans):
    """The totals Σ wᵢ·dᵢⱼ·yᵢⱼ."""

    def estimate(self, weights: Floats) -> Floats:
        return weights @ (self.values * self.members)

    def weighted_influences(self) -> Floats:
        """Each row's term of the sum. Unlike a mean's these do not add up to 0, so a variance must centre them."""
        return self.values * self.members * self.weights[:, None]

    def analytic_covariance(self, sizes: Floats) -> Floats:
        """Each group's size is taken as fixed."""
        weights = self.weights @ self.members
        means = GroupMeans(self.values, self.members, self.weights)
        return means.analytic_covariance(sizes) * np.outer(weights, weights)


def summing_to_zero(influences: Floats, shares: Floats) -> Floats:
    """The influences less their sum, which is taken from the rows in proportion to `shares`."""
    return influences - np.outer(shares / shares.sum(), influences.sum(axis=0))
