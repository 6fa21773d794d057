"""Nearest neighbours with all their ties, found without a table of all pairs.

Rows with the same coordinates are one point of a k-d tree, so a tie among thousands of rows costs no more than one
row does. Matching needs only totals over each row's neighbours, and those are sums over a few points.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.spatial import KDTree

from ermcli.arrays import Floats, Ints, Mask

# Two distances are tied if they differ by no more than rounding does, relative to themselves and to the coordinates.
_TIE_RELATIVE = 1e-10
_TIE_ABSOLUTE = 1e-14
_QUERY_ENTRIES = 2_000_000  # of one answer from the tree


@dataclass(frozen=True, eq=False)
class Points:
    """The distinct combinations of coordinates, treatment and exact-match cell among n rows."""

    coordinates: Floats  # (points, d), in which distance is Euclidean
    treated: Mask  # (points,)
    of_row: Ints  # (n,)
    weights: Floats  # (n,): frequencies
    reach: float  # no two points of a cell are so far apart, and no two cells are so close
    rounding: float  # of a distance
    threads: int

    @classmethod
    def of(cls, coordinates: Floats, treated: Mask, weights: Floats, cells: Ints | None, threads: int) -> "Points":
        reach = float(np.linalg.norm(np.ptp(coordinates, axis=0))) + 1.0
        rounding = _TIE_ABSOLUTE * float(np.abs(coordinates).max(initial=0.0))
        if cells is not None:  # one more coordinate sets the cells out of one another's reach
            coordinates = np.column_stack([coordinates, 2 * reach * cells])
        keys = np.column_stack([coordinates, treated])
        order = np.lexsort(keys.T)
        is_new = np.append(True, (np.diff(keys[order], axis=0) != 0).any(axis=1))
        of_row = np.empty(len(keys), dtype=np.intp)
        of_row[order] = np.cumsum(is_new) - 1
        firsts = order[is_new]
        return cls(coordinates[firsts], treated[firsts], of_row, weights, reach, rounding, threads)

    @cached_property
    def counts(self) -> Floats:
        """The number of observations at each point."""
        return self.totals(np.ones(len(self.of_row)))

    def totals(self, values: Floats) -> Floats:
        """Σ w·v at each point, for v of shape (n,) or (n, m)."""
        n = len(self.of_row)
        return np.asarray(csr_array((self.weights, (self.of_row, np.arange(n)))) @ values)

    def neighbours(self, count: int, own_group: bool = False, caliper: float | None = None) -> "Neighbours":
        """The `count` nearest observations in the other treatment group, or in a row's own, where it is one of them."""
        limit = self.reach if caliper is None else min(self.reach, caliper * (1 + _TIE_RELATIVE) + self.rounding)
        found = [
            pairs
            for group in (False, True)
            for pairs in self._search(self.treated == group, self.treated == (group == own_group), count, limit)
        ]
        seekers, matches, distances = (np.concatenate(parts) for parts in zip(*found, strict=True))
        links = csr_array((np.ones(len(seekers)), (seekers, matches)), shape=(len(self.treated),) * 2)
        return Neighbours(self, links, (seekers, matches, distances))

    def _search(self, seeking: Mask, offered: Mask, count: int, limit: float) -> list[tuple[Ints, Ints, Floats]]:
        """Pairs of a point and one of its neighbours, with their distances. Points with many ties ask again."""
        candidates, waiting = np.flatnonzero(offered), np.flatnonzero(seeking)
        tree = KDTree(self.coordinates[candidates])
        counts = np.append(self.counts[candidates], 0.0)  # the tree names a place past the end where it finds nothing
        pairs: list[tuple[Ints, Ints, Floats]] = []
        k = min(count, len(candidates)) + 1
        while len(waiting):
            unfinished = []
            for part in np.array_split(waiting, len(waiting) * k // _QUERY_ENTRIES + 1):
                distances, places = tree.query(
                    self.coordinates[part], k, distance_upper_bound=limit, workers=self.threads
                )
                enough = np.cumsum(counts[places], axis=1) >= count
                radius = np.where(enough, distances, limit).min(axis=1, keepdims=True)
                inside = distances <= radius * (1 + _TIE_RELATIVE) + self.rounding
                may_have_more = inside[:, -1]
                seeker, rank = np.nonzero(inside & ~may_have_more[:, None])
                pairs.append((part[seeker], candidates[places[seeker, rank]], distances[seeker, rank]))
                unfinished.append(part[may_have_more])
            waiting, k = np.concatenate(unfinished), min(4 * k, len(candidates) + 1)
        return pairs


@dataclass(frozen=True, eq=False)
class Neighbours:
    """Each row's set of neighbours, Ω(i). Every method answers for each of the n rows."""

    points: Points
    links: csr_array  # (points, points): 1 where the column is a neighbour of the row
    pairs: tuple[Ints, Ints, Floats]  # the same links with their distances; a point's are together, nearest first

    @cached_property
    def sizes(self) -> Floats:
        """|Ω(i)|, in observations."""
        return np.asarray(self.links @ self.points.counts)[self.points.of_row]

    def totals(self, values: Floats) -> Floats:
        """Σ w·v over Ω(i), for v of shape (n,) or (n, m)."""
        return np.asarray(self.links @ self.points.totals(values))[self.points.of_row]

    def means(self, values: Floats) -> Floats:
        """0 where there is no neighbour."""
        return (self.totals(values).T / np.maximum(self.sizes, 1)).T

    def covariances(self, values: Floats, y: Floats) -> Floats:
        """The sample covariance of v with y over Ω(i); 0 where that is a single observation."""
        values, y = values - values.mean(axis=0), y - y.mean()
        products = self.totals((values.T * y).T).T - self.totals(values).T * self.means(y)
        return (products / np.maximum(self.sizes - 1, 1)).T

    def uses(self, matched: Mask, power: int = 1) -> Floats:
        """K(i) = Σ wⱼ/|Ω(j)|ᵖ over the `matched` rows j that have i as a neighbour."""
        shares = self.points.totals(matched / np.maximum(self.sizes, 1) ** power)
        return np.asarray(self.links.T @ shares)[self.points.of_row]

    def most_rows(self, matched: Mask) -> int:
        """The width of `listed`."""
        n_rows = self.links @ np.bincount(self.points.of_row)
        return int(n_rows[self.points.of_row[matched]].max())

    def listed(self, matched: Mask) -> tuple[Floats, Floats]:
        """The rows that are neighbours, nearest first, and their distances; (n, most_rows), padded with NaN."""
        of_row, n_points = self.points.of_row, len(self.points.treated)
        needed = np.bincount(of_row[matched], minlength=n_points) > 0
        order = np.argsort(self.pairs[0], kind="stable")
        order = order[needed[self.pairs[0][order]]]
        seekers, matches, distances = self.pairs[0][order], self.pairs[1][order], self.pairs[2][order]

        # Expand each pair of points to one entry for every row at the neighbouring point.
        sizes = np.bincount(of_row)
        pair = np.repeat(np.arange(len(matches)), sizes[matches])
        entry = np.arange(len(pair))
        starts = np.cumsum(sizes) - sizes
        rows = np.argsort(of_row, kind="stable")[starts[matches[pair]] + entry - np.searchsorted(pair, pair)]
        seeker = seekers[pair]
        tables = np.full((2, n_points, self.most_rows(matched)), np.nan)
        tables[:, seeker, entry - np.searchsorted(seeker, seeker)] = rows, distances[pair]
        return tables[0, of_row], tables[1, of_row]


def whitened(X: Floats, weights: Floats, metric: str | Floats) -> Floats:
    """Coordinates in which Euclidean distance is √((xᵢ − xⱼ)′S⁻¹(xᵢ − xⱼ)).

    S is the covariance of X for "mahalanobis", its diagonal for "ivariance", I for "euclidean", or the matrix given.
    """
    if isinstance(metric, str) and metric == "euclidean":
        return X
    centred = X - np.average(X, axis=0, weights=weights)
    scaled = centred * np.sqrt(weights / (weights.sum() - 1))[:, None]
    if not isinstance(metric, str):
        root = np.linalg.cholesky(metric).T
    elif metric == "ivariance":
        root = np.diag(np.linalg.norm(scaled, axis=0))
    else:
        root = np.linalg.qr(scaled).R
    return row_by_row(centred, np.linalg.inv(root))


def row_by_row(X: Floats, matrix: Floats) -> Floats:
    """X·matrix, with equal rows of X giving exactly equal rows, which a matrix product does not promise."""
    product = np.zeros((len(X), matrix.shape[1]))
    for column, coefficients in zip(X.T, matrix, strict=True):
        product += np.outer(column, coefficients)
    return product


def is_metric(matrix: Floats, size: int) -> bool:
    """Whether the matrix can be S for this many covariates."""
    if matrix.shape != (size, size) or not np.allclose(matrix, matrix.T):
        return False
    return bool((np.linalg.eigvalsh(matrix) > 0).all())
