"""Every covariance that is estimated from scores: outer product, robust, clustered, survey and replicated.

An estimator solves Σ wᵢ·sᵢ(b) = 0 over units i, which are rows or, with random effects, panels. With the bread
B = (−Σ wᵢ·∂sᵢ/∂b′)⁻¹, its error is about Σ wᵢ·B·sᵢ, and B·sᵢ is unit i's influence function. The estimator's
covariance is therefore that of a weighted total, and the estimators below differ only in which units they take to be
independent. Whether the scores come from a likelihood, from least squares or from stacked equations does not matter.

Sources: Huber (1967), White (1980) and Liang and Zeger (1986) for the sandwich; MacKinnon and White (1985) for the
leverage corrections; Cameron, Gelbach and Miller (2011) for multiway clusters; Binder (1983) for survey designs.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ermcli.arrays import Floats, Ints, Mask
from ermcli.inference.survey import Design, Poststrata, Stage, group_sums
from ermcli.model.influences import Influences, scaled_basis
from ermcli.model.large_matrices import MANY_COLUMNS, around, compact, expanded, times
from ermcli.model.regressors import Basis
from ermcli.model.sparse import FactoredScores, SparseBasis, SplitMatrix
from ermcli.model.whitening import whitening_of
from ermcli.optimize.fit import Fit
from ermcli.parallel import CACHED_ROWS, spans

_NEGLIGIBLE_EIGENVALUE = 1e-13  # relative to the largest: below this, an eigenvalue is rounding error
_BLOCK_ENTRIES = 1 << 21


@dataclass(frozen=True, eq=False)
class Scores:
    """The unweighted scores or influence functions of every unit: a matrix (units, columns), read in blocks of rows.

    A large model's scores are thus never held all at once. `Scores.of` wraps a matrix that is in memory.
    """

    read: Callable[[], Iterable[tuple[Ints | slice, Floats]]]  # gives some units and their rows; each unit comes once
    shape: tuple[int, int]  # of the matrix that `read` gives
    weights: Floats | None = None  # (units,)
    frequency: bool = False  # whether a weight of w stands for w independent units, and not for one
    transform: Floats | None = None  # multiplies the matrix on the right; see `times`

    @staticmethod
    def of(matrix: Influences, weights: Floats | None = None, frequency: bool = False) -> "Scores":
        if isinstance(matrix, FactoredScores):
            return SparseScores.of_product(matrix.matrix, expanded(matrix.transform), weights, frequency)
        return Scores(lambda: [(slice(None), matrix)], (len(matrix), matrix.shape[1]), weights, frequency)

    @staticmethod
    def of_index(basis: Basis, factors: Floats, weights: Floats, frequency: bool) -> "Scores":
        """Those of a linear index: each row of its orthonormal columns, times that row's factor."""
        if isinstance(basis, SparseBasis):
            return Scores.of(scaled_basis(basis, factors), weights, frequency)

        def read() -> Iterator[tuple[slice, Floats]]:
            for rows in spans(0, len(basis), CACHED_ROWS):
                yield rows, basis[rows] * factors[rows, None]

        return Scores(read, (len(basis), basis.shape[1]), weights, frequency)

    @property
    def n_columns(self) -> int:
        return self.shape[1] if self.transform is None else self.transform.shape[1]

    @property
    def sample_size(self) -> float:
        """The number of independent units that the scores stand for."""
        return float(self.weights.sum()) if self.frequency and self.weights is not None else self.shape[0]

    def times(self, matrix: Floats) -> "Scores":
        """The scores times a matrix (columns, m). Scores times the transposed bread are influence functions."""
        return replace(self, transform=matrix if self.transform is None else times(self.transform, matrix))

    def blocks(self) -> Iterator[tuple[Ints | slice, Floats]]:
        """Some units at a time, with their unweighted rows."""
        for units, rows in self.read():
            yield units, rows if self.transform is None else rows @ self.transform

    def totals(self, groups: Ints | None = None) -> Floats:
        """Σ w·s within each group, shape (groups, columns). Groups are coded 0, 1, ...; by default each unit is one."""
        groups = np.arange(self.shape[0]) if groups is None else groups
        totals = np.zeros((self.shape[1], int(groups.max()) + 1))
        for units, rows in self.read():
            codes = groups[units]
            columns = rows.T if self.weights is None else rows.T * self.weights[units]
            for total, column in zip(totals, columns, strict=True):
                np.add.at(total, codes, column)
        return totals.T if self.transform is None else totals.T @ self.transform

    def weighted(self) -> Influences:
        """w·s for each unit, left in factors if it is sparse."""
        return self.totals()

    def outer_product(self, multipliers: Floats | None) -> Floats:
        """Σ m·s·s′ for one multiplier m per unit (1 if None), shape (columns, columns)."""
        total = np.zeros((self.n_columns, self.n_columns))
        for units, rows in self.blocks():
            total += (rows.T if multipliers is None else rows.T * multipliers[units]) @ rows
        return total

    def clustered_product(self, clusters: Ints) -> Floats:
        """Σ t·t′ over the clusters' `totals` t."""
        totals = self.totals(clusters)
        return totals.T @ totals


@dataclass(frozen=True, eq=False, kw_only=True)
class SparseScores(Scores):
    """Scores that are a sparse matrix times `transform`. Sums are taken first, so that they stay sparse."""

    matrix: SplitMatrix

    @classmethod
    def of_product(cls, matrix: SplitMatrix, transform: Floats, weights: Floats | None, frequency: bool) -> Scores:
        def read() -> Iterator[tuple[slice, Floats]]:
            for span in spans(0, len(matrix), _BLOCK_ENTRIES // matrix.shape[1]):
                yield span, matrix[span].toarray()

        return cls(read, matrix.shape, weights, frequency, transform, matrix=matrix)

    def blocks(self) -> Iterator[tuple[Ints | slice, Floats]]:
        return FactoredScores(self.matrix, self.transform).blocks()

    def totals(self, groups: Ints | None = None) -> Floats:
        return self._summed(groups) @ np.asarray(self.transform)

    def weighted(self) -> Influences:
        return FactoredScores(self._summed(None), self.transform)

    def outer_product(self, multipliers: Floats | None) -> Floats:
        return self._transformed(self.matrix.products(multipliers))

    def clustered_product(self, clusters: Ints) -> Floats:
        if clusters.max() < 2 * self.shape[1]:  # the product may be singular, and is then better left in factors
            return super().clustered_product(clusters)
        return self._transformed(self._summed(clusters).products())

    def _summed(self, groups: Ints | None) -> SplitMatrix:
        weighted = self.matrix if self.weights is None else self.matrix.scaled(self.weights)
        return weighted if groups is None else weighted.summed(groups)

    def _transformed(self, products: Floats) -> Floats:
        return around(compact(np.asarray(self.transform)), products)


def robust_covariance(scores: Scores, clusters: Ints | None = None, lost_df: float | None = 1) -> Floats:
    """The covariance of Σ w·s when units, or clusters of them, are independent. Shape (columns, columns).

    Given influence functions, this is the sandwich. Given scores it is the meat M, and the sandwich is B·M·B′, which
    is cheaper to form afterwards. `clusters` has a code 0, 1, ... for each unit or, if the units are clustered in
    several ways, a column of codes for each way; G is then the least of their numbers of clusters.

    With n units, G clusters and k = `lost_df`, the small-sample factor is n/(n − k), or with clusters
    (n − 1)/(n − k)·G/(G − 1). Maximum likelihood takes k = 1, and regression its number of coefficients. With None
    there is no factor.
    """
    if clusters is not None:
        meat = scores.clustered_product(clusters) if clusters.ndim == 1 else _multiway_meat(scores, clusters)
    elif scores.frequency or scores.weights is None:
        meat = scores.outer_product(scores.weights)
    else:
        meat = scores.outer_product(scores.weights**2)
    return meat if lost_df is None else meat * _small_sample_factor(scores.sample_size, clusters, lost_df)


def _multiway_meat(scores: Scores, clusters: Ints) -> Floats:
    """Σ sᵢ·sⱼ′ over the pairs that share any cluster, by inclusion and exclusion: M(a) + M(b) − M(a and b).

    That sum need not be positive semidefinite, so its negative eigenvalues are set to 0.
    """
    meat = np.zeros((scores.n_columns, scores.n_columns))
    squares = np.zeros(scores.n_columns)
    for size in range(1, clusters.shape[1] + 1):
        for cells, *others in combinations(clusters.T, size):
            for codes in others:
                cells = np.unique(cells * (codes.max() + 1) + codes, return_inverse=True)[1]
            term = scores.clustered_product(cells)
            meat += term if size % 2 else -term
            squares += np.diag(term)
    spread = np.sqrt(np.where(squares > 0, squares, 1.0))  # so that the eigenvalues do not depend on the units
    root = spread[:, None] * _matrix_power_root(meat / np.outer(spread, spread), 1)
    return root @ root.T


def _small_sample_factor(n: float, clusters: Ints | None, lost_df: float) -> float:
    """0, which shows as missing standard errors, where no degrees of freedom are left."""
    n_independent = n if clusters is None else count_clusters(clusters)
    if n_independent <= 1 or n <= lost_df:
        return 0.0
    return (n - 1) / (n - lost_df) * n_independent / (n_independent - 1)


def count_clusters(clusters: Ints) -> int:
    """With several ways, the least of their numbers, which sets the degrees of freedom."""
    return min(cluster_counts(clusters))


def cluster_counts(clusters: Ints) -> list[int]:
    """The number of clusters in each way."""
    return [int(np.count_nonzero(np.bincount(codes))) for codes in np.atleast_2d(clusters.T)]


def is_nested(groups: Ints, clusters: Ints) -> bool:
    """Whether each group lies within one cluster, in at least one of the ways."""
    for codes in np.atleast_2d(clusters.T):
        of_group = np.empty(int(groups.max()) + 1, dtype=codes.dtype)
        of_group[groups] = codes
        if all(np.array_equal(of_group[groups[rows]], codes[rows]) for rows in spans(0, len(codes), CACHED_ROWS)):
            return True
    return False


def leverage_corrected(residuals: Floats, leverage: Floats, correction: str) -> Floats:
    """e/√(1 − h) for "hc2" and e/(1 − h) for "hc3". Scores made from these take no small-sample factor."""
    exponent = {"hc2": 0.5, "hc3": 1.0}[correction]
    return residuals / np.maximum(1 - leverage, 1e-14) ** exponent


def fit_scores(fit: Fit, frequency: bool = False) -> Scores:
    """A likelihood's scores at its maximum, in the standardized parameters `phi`."""
    objective, phi = fit.objective, fit.phi
    if sparse := objective.sparse_scores(phi):
        return Scores.of(sparse, objective.unit_weights, frequency)
    return Scores(lambda: objective.scores(phi), (objective.n_units, len(phi)), objective.unit_weights, frequency)


def influence_functions(fit: Fit, frequency: bool = False) -> Scores:
    """B·s for each unit of a likelihood, in the reported parameters `b`."""
    return fit_scores(fit, frequency).times(times(fit.standard_root, fit.root.T))


def sandwich_root(fit: Fit, clusters: Ints | None = None, frequency: bool = False) -> Floats:
    """A square root of a likelihood's robust covariance, shape (len(b), rank).

    The scores are first turned to have unit information, so that nothing ill-conditioned is summed or inverted,
    whatever the units of the data.
    """
    scores = fit_scores(fit, frequency).times(fit.standard_root)
    return times(fit.root, _matrix_power_root(robust_covariance(scores, clusters), 1))


def opg_root(fit: Fit) -> Floats:
    """A square root of the outer-product-of-gradients covariance (Σ w·s·s′)⁻¹, found in the same way."""
    scores = fit_scores(fit).times(fit.standard_root)
    return times(fit.root, _matrix_power_root(scores.outer_product(scores.weights), -1))


def _matrix_power_root(matrix: Floats, power: int) -> Floats:
    """L with L·L′ = matrix to the `power`, shape (k, rank), for a positive semidefinite matrix."""
    if not np.isfinite(matrix).all():
        return np.full_like(matrix, np.nan)
    # A large matrix needs no eigenvectors if it is clearly regular. Each trace bounds a greatest eigenvalue.
    whitening = whitening_of(matrix) if len(matrix) >= MANY_COLUMNS else None
    if whitening is not None and np.vdot(whitening, whitening) * matrix.trace() * _NEGLIGIBLE_EIGENVALUE < 1:
        return whitening.T if power < 0 else times(matrix, whitening.T)
    values, vectors = np.linalg.eigh(matrix)
    kept = values > _NEGLIGIBLE_EIGENVALUE * values.max(initial=0.0)
    return vectors[:, kept] * values[kept] ** (power / 2)


def survey_covariance(weighted: Influences, design: Design) -> Floats:
    """The covariance of the column totals of `weighted`, which holds w·s for each row of the design.

    Each stage adds, for each stratum with n sampled units, (1 − f)·n/(n − 1)·Σ (t − t̄)(t − t̄)′ over the units'
    totals t, times the sampling rates f of the stages before. The result is zero if a lone unit leaves it unknown.
    """
    covariance = np.zeros((Scores.of(weighted).n_columns,) * 2)
    if design.has_singleton and design.single_unit == "missing":
        return covariance
    if design.poststrata:
        weighted = _poststratified(weighted, design.poststrata)
    for stage, share in design.stage_shares():
        sizes = stage.sizes
        factors = share * sizes / np.maximum(sizes - 1, 1)

        # A stratum with one unit has no spread of its own.
        if design.single_unit == "scaled" and (sizes > 1).any():
            factors = factors * len(sizes) / np.count_nonzero(sizes > 1)
        if factors.any():
            covariance += _stage_product(weighted, stage, factors, (sizes == 1) & (design.single_unit == "centered"))
    return covariance


def _poststratified(weighted: Influences, poststrata: Poststrata) -> Influences:
    """Weighted values about their group's mean, since the groups' shares do not vary from sample to sample."""
    codes, weights = poststrata.codes, poststrata.adjusted(poststrata.weights)
    means = Scores.of(weighted).totals(codes) / poststrata.sizes[:, None]
    if not isinstance(weighted, FactoredScores):
        return weighted - weights[:, None] * means[codes]
    from scipy.sparse import csr_array, hstack

    members = csr_array((weights, codes, np.arange(len(codes) + 1)))
    matrix = SplitMatrix(weighted.matrix.dense, hstack([weighted.matrix.sparse, members], format="csr"))
    return FactoredScores(matrix, np.vstack([expanded(weighted.transform), -means]))


def _stage_product(weighted: Influences, stage: Stage, factors: Floats, is_centred: Mask) -> Floats:
    """Σ factor·(t − t̄)(t − t̄)′, where t̄ is the mean of the stratum's units, or of all units if it `is_centred`."""
    sizes, stratum = stage.sizes, stage.stratum
    if not isinstance(weighted, FactoredScores) or len(stratum) < 2 * weighted.matrix.shape[1] + len(sizes):
        # With few units the product may be singular, and must then be exactly so.
        totals = Scores.of(weighted).totals(stage.unit)
        means = group_sums(totals, stratum) / sizes[:, None]
        means[is_centred] = totals.mean(axis=0)
        deviations = totals - means[stratum]
        return np.asarray((deviations.T * factors[stratum]) @ deviations)

    # Deviations would not be sparse, so the square is multiplied out.
    by_unit = weighted.matrix.summed(stage.unit)
    by_stratum, mean = by_unit.summed(stratum), by_unit.totals(np.ones(len(stratum))) / len(stratum)
    products = by_unit.products(factors[stratum]) - by_stratum.products(factors * ~is_centred / sizes)
    if is_centred.any():
        half = np.outer(by_stratum.totals(factors * is_centred) - factors[is_centred].sum() * mean / 2, mean)
        products -= half + half.T
    return around(compact(expanded(weighted.transform)), products)


def simple_sample_covariance(influences: Influences, weights: Floats, n: int, population: float) -> Floats:
    """The variance that n rows drawn at random, with replacement, would give: N/(n − 1) · Σ u·u′/w.

    `influences` are the weighted u, shape (rows, k), and `weights` their w.
    """
    return Scores.of(influences).outer_product(1 / weights) * population / max(n - 1, 1)


def replicate_covariance(estimates: Floats, multipliers: Floats, strata: Ints, centre: Floats, centred: Mask) -> Floats:
    """Σ multiplier·d·d′ over the rows of `estimates`, shape (replicates, k).

    d is a replicate's gap to `centre` if it is `centred`, or else to the mean of its stratum's replicates.
    """
    means = group_sums(estimates, strata) / np.bincount(strata)[:, None]
    deviations = estimates - np.where(centred[:, None], centre, means[strata])
    return (deviations.T * multipliers) @ deviations
