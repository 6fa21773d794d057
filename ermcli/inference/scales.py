"""Indexes made of several items: the reliability of their mean, and their principal components."""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.inference.correlations import correlations_from, pairwise_moments


def principal_components(matrix: Floats) -> tuple[Floats, Floats]:
    """Eigenvalues from the largest, and unit eigenvectors in columns, each signed so that its sum is positive."""
    values, vectors = np.linalg.eigh(matrix)
    values, vectors = values[::-1], vectors[:, ::-1]
    sums = vectors.sum(axis=0)
    signs = np.where(np.abs(sums) > 1e-12, sums, vectors[0])
    return np.where(np.abs(values) > 1e-13 * values[0], values, 0.0), vectors * np.where(signs < 0, -1, 1)


def multiple_correlations(correlations: Floats) -> Floats:
    """Each variable's R² on the others; 1 throughout if the matrix is not positive definite."""
    if np.linalg.eigvalsh(correlations)[0] < 1e-10:
        return np.ones(len(correlations))
    return 1 - 1 / np.diag(np.linalg.inv(correlations))


def sampling_adequacy(correlations: Floats) -> tuple[Floats, float]:
    """Kaiser, Meyer and Olkin's Σr² / (Σr² + Σa²), with a the partial correlations: by variable, and overall."""
    apart = 1 - np.eye(len(correlations))
    plain = np.sum(apart * correlations**2, axis=0)
    partial = np.sum(apart * correlations_from(np.linalg.inv(correlations).astype(np.float64)) ** 2, axis=0)
    return plain / (plain + partial), plain.sum() / (plain.sum() + partial.sum())


def item_signs(correlations: Floats) -> Floats:
    """−1 for the items that load negatively on the first principal factor, and otherwise 1."""
    reduced = np.nan_to_num(correlations)
    np.fill_diagonal(reduced, multiple_correlations(reduced))
    return np.where(principal_components(reduced)[1][:, 0] < 0, -1.0, 1.0)


@dataclass(frozen=True)
class SummativeScale:
    """The mean of some items, each already signed and, if wanted, standardized."""

    items: Floats  # (items, rows), NaN where missing
    counts: Floats  # (items, items)
    covariances: Floats  # of the signed items, or their correlations

    def without(self, item: int) -> "SummativeScale":
        kept: Mask = np.arange(len(self.items)) != item
        return SummativeScale(self.items[kept], self.counts[kept][:, kept], self.covariances[kept][:, kept])

    def reliability(self) -> tuple[float, float]:
        """The mean covariance c between items, and Cronbach's α = kc / (v + (k − 1)c) with v their mean variance.

        Both means weight each pair by its number of rows.
        """
        k, weighted = len(self.items), np.nan_to_num(self.covariances) * self.counts
        counts = np.where(np.isnan(self.covariances), 0, self.counts)
        if k < 2:
            return np.nan, np.nan
        between = (weighted.sum() - np.trace(weighted)) / (counts.sum() - np.trace(counts))
        return between, k * between / (np.trace(weighted) / np.trace(counts) + (k - 1) * between)

    def scores(self) -> Floats:
        """Each row's mean of the items that it has."""
        answered = np.sum(~np.isnan(self.items), axis=0)
        return np.nansum(self.items, axis=0) / np.where(answered, answered, np.nan)

    def correlation_with(self, values: Floats) -> float:
        return float(pairwise_moments(np.array([self.scores(), values])).correlations[0, 1])
