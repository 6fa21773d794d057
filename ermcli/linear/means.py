"""Weighted means within groups of rows, and their sampling errors."""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask


@dataclass(frozen=True, eq=False)
class GroupMeans:
    """The m means ȳⱼ = Σ wᵢ·dᵢⱼ·yᵢⱼ / Σ wᵢ·dᵢⱼ, where dᵢⱼ is 1 if row i is in the group of mean j."""

    values: Floats  # y; (n, m)
    members: Mask  # d; (n, m)
    weights: Floats  # (n,)

    def estimate(self, weights: Floats) -> Floats:
        """The means under these weights, such as a replicate's. Shape (m,); NaN for a group with no weight."""
        with np.errstate(invalid="ignore"):
            return weights @ (self.values * self.members) / (weights @ self.members)

    def weighted_influences(self) -> Floats:
        """Each row's share in the sampling error of each mean, wᵢ·dᵢⱼ·(yᵢⱼ − ȳⱼ) / Σ w·d. Shape (n, m)."""
        deviations = self.members * (self.values - self.estimate(self.weights))
        return deviations * self.weights[:, None] / (self.weights @ self.members)

    def analytic_covariance(self, sizes: Floats) -> Floats:
        """The covariance with s²/n on its diagonal, where `sizes` (m,) holds the n of each mean's group."""
        influences = self.weighted_influences()
        scale = np.sqrt((self.weights @ self.members) / np.maximum(sizes - 1, 1))
        return (influences.T / self.weights) @ influences * np.outer(scale, scale)
