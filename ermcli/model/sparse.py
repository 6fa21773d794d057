"""Designs in which most columns are indicators, held without their zeros. See docs/methods/indicators.md."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias, cast, overload

import numpy as np

from ermcli.arrays import Array, Floats, Ints, Mask
from ermcli.model.large_matrices import Compact, around, expanded, submatrix
from ermcli.model.whitening import whitening_of
from ermcli.parallel import each, serial_blas, spans

if TYPE_CHECKING:  # only a model with many indicators should wait for SciPy to load
    from scipy.sparse import csc_array, csr_array

Columns: TypeAlias = Sequence[Array | None]

LEAST_SPARSE = 32  # columns; with fewer, dense products are as fast
_ROUNDING = 1e-11  # of a column's norm
_SPARED = 0.005  # of the rows
_BLOCK_ENTRIES = 1 << 21  # of a block of expanded scores


@dataclass(frozen=True, eq=False)
class SparseColumns(Sequence[Array | None]):
    """An equation's columns, of which some are kept in one sparse matrix.

    It reads like a tuple of arrays, and expands a sparse column each time that one is asked for. So code that knows
    nothing of sparsity is still right, and code that must be fast takes `dense` and `matrix` apart.
    """

    dense: tuple[Array | None, ...]  # an entry for every column; None for the sparse ones too
    positions: Ints  # of the sparse columns, ascending
    matrix: "csr_array"  # (rows, len(positions))

    def __len__(self) -> int:
        return len(self.dense)

    @overload
    def __getitem__(self, position: int) -> Array | None: ...
    @overload
    def __getitem__(self, position: slice) -> Columns: ...
    def __getitem__(self, position: int | slice) -> Array | Columns | None:
        if isinstance(position, slice):
            return tuple(self[place] for place in range(len(self))[position])
        position = range(len(self))[position]
        if (entries := self.entries_at(position)) is None:
            return self.dense[position]
        rows, values = entries
        column = np.zeros(self.matrix.shape[0], dtype=bool if (values == 1).all() else np.float64)
        column[rows] = values
        return column

    def __iter__(self) -> Iterator[Array | None]:
        return map(self.__getitem__, range(len(self)))

    def entries_at(self, position: int) -> tuple[Ints, Floats] | None:
        """The rows in which a column is not 0, and its values there; None if it is not a sparse one."""
        if (place := self._places.get(position)) is None:
            return None
        span = slice(*self._by_column.indptr[place : place + 2])
        return self._by_column.indices[span], self._by_column.data[span]

    def after(self, first: Sequence[Array]) -> "SparseColumns":
        """With these dense columns before the others."""
        return SparseColumns((*first, *self.dense), len(first) + self.positions, self.matrix)

    def on_rows(self, rows: Mask) -> "SparseColumns":
        return self if rows.all() else cast(SparseColumns, rows_of(self, np.flatnonzero(rows)))

    def split(self) -> tuple["SplitMatrix", Ints]:
        """The columns that are not None, and their positions in the order of that matrix."""
        own = np.flatnonzero(present(self.dense))
        dense = np.array([self.dense[position] for position in own], dtype=np.float64)
        return SplitMatrix(dense.reshape(len(own), self.matrix.shape[0]), self.matrix), np.append(own, self.positions)

    @cached_property
    def _places(self) -> dict[int, int]:
        return {position: place for place, position in enumerate(self.positions.tolist())}

    @cached_property
    def _by_column(self) -> "csc_array":
        return self.matrix.tocsc()


def present(columns: Columns) -> Mask:
    """Which of the columns are not None."""
    if not isinstance(columns, SparseColumns):
        return np.array([column is not None for column in columns], dtype=bool)
    mask = present(columns.dense)
    mask[columns.positions] = True
    return mask


def dense_part(columns: Columns) -> Columns:
    """With None in place of the sparse columns."""
    return columns.dense if isinstance(columns, SparseColumns) else columns


def rows_of(columns: Columns, rows: Ints | Mask | slice, threads: int = 1) -> Columns:
    dense = tuple(each(lambda column: None if column is None else column[rows], dense_part(columns), threads))
    if isinstance(columns, SparseColumns):
        return SparseColumns(dense, columns.positions, columns.matrix[rows])
    return dense


def chosen_columns(columns: Columns, chosen: Sequence[int], first: Columns = ()) -> Columns:
    """Those at these ascending positions, after the dense ones `first`. A few sparse ones are expanded."""
    if not isinstance(columns, SparseColumns) or (kept := np.isin(columns.positions, chosen)).sum() < LEAST_SPARSE:
        return (*first, *(columns[position] for position in chosen))
    dense = (*first, *(columns.dense[position] for position in chosen))
    matrix = columns.matrix if kept.all() else columns.matrix[:, kept]
    return SparseColumns(dense, len(first) + np.searchsorted(chosen, columns.positions[kept]), matrix)


def estimated_part(columns: Columns) -> Columns:
    """Without the columns that are None."""
    return chosen_columns(columns, np.flatnonzero(present(columns)).tolist())


def nonzero_counts(columns: Columns, rows: Mask) -> Ints:
    """For each column, the number of these rows in which it is not 0."""
    counts = np.array([0 if own is None else np.count_nonzero((own != 0) & rows) for own in dense_part(columns)], int)
    if isinstance(columns, SparseColumns):
        chosen = columns.matrix.indices[rows.repeat(np.diff(columns.matrix.indptr))]
        counts[columns.positions] = np.bincount(chosen, minlength=len(columns.positions))
    return counts


def column_extremes(columns: Columns) -> tuple[Floats, Floats]:
    """Each column's least value and its greatest; 0 for one that is None."""
    ends = np.array([(0.0, 0.0) if own is None else (own.min(), own.max()) for own in dense_part(columns)], float)
    lowest, highest = ends.reshape(-1, 2).T
    if isinstance(columns, SparseColumns):
        lowest[columns.positions] = columns.matrix.min(axis=0).toarray().ravel()
        highest[columns.positions] = columns.matrix.max(axis=0).toarray().ravel()
    return lowest, highest


def column_ranges(columns: Columns) -> Floats:
    """Each column's greatest value less its least; its size if it does not vary."""
    lowest, highest = column_extremes(columns)
    return np.where(highest > lowest, highest - lowest, np.abs(highest))


def linear_index(columns: Columns, coefficients: Floats, n_rows: int) -> Floats:
    """Σ coefficient · column, of shape (rows,)."""
    index = np.zeros(n_rows)
    if isinstance(columns, SparseColumns):
        index += columns.matrix @ coefficients[columns.positions]
    for column, coefficient in zip(dense_part(columns), coefficients, strict=True):
        if column is not None:
            index += coefficient * column
    return index


@dataclass(frozen=True, eq=False)
class SplitMatrix:
    """X = [dense′ sparse], of shape (rows, k). Its products cost in proportion to the entries that it stores."""

    dense: Floats  # (dense columns, rows)
    sparse: "csr_array"  # (rows, sparse columns)

    @classmethod
    def of(cls, dense: Floats) -> "SplitMatrix":
        from scipy.sparse import csr_array

        return cls(dense, csr_array((dense.shape[1], 0)))

    @property
    def shape(self) -> tuple[int, int]:
        return self.sparse.shape[0], len(self.dense) + self.sparse.shape[1]

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Ints | slice) -> "SplitMatrix":
        return SplitMatrix(self.dense[:, rows], self.sparse[rows])

    def __matmul__(self, right: Floats) -> Floats:
        """X·right, for `right` of shape (k,) or (k, m)."""
        product: Floats = self.sparse @ right[len(self.dense) :]
        return product + self.dense.T @ right[: len(self.dense)]

    def toarray(self) -> Floats:
        return np.hstack([self.dense.T, self.sparse.toarray()])

    def totals(self, weights: Floats) -> Floats:
        """X′·weights, of shape (k,)."""
        return np.concatenate([np.dot(self.dense, weights), weights @ self.sparse])

    def scaled(self, factors: Floats) -> "SplitMatrix":
        """With each row multiplied by its factor."""
        return SplitMatrix(self.dense * factors, scaled_rows(self.sparse, factors))

    def products(self, weights: Floats | None = None, other: "SplitMatrix | None" = None) -> Floats:
        """X′·diag(weights)·Y, where Y is `other`, or else X itself."""
        right = self if other is None else other
        d, e = len(self.dense), len(right.dense)
        result = np.zeros((self.shape[1], right.shape[1]))
        result[:d], result[d:, :e] = self.dense_products(weights, right)
        entries = sparse_products(self.sparse, right.sparse, weights).tocoo()
        result[d + entries.row, e + entries.col] = entries.data
        return result

    def dense_products(self, weights: Floats | None, other: "SplitMatrix") -> tuple[Floats, Floats]:
        """The parts of `products` that involve dense columns: the rows of X's, and the rest of the columns of Y's."""
        weighted = self.dense if weights is None else self.dense * weights
        crossed = column_totals(other.sparse, weighted)
        top = np.hstack([np.dot(weighted, other.dense.T), crossed.T])
        if other is self:
            return top, crossed
        return top, column_totals(self.sparse, other.dense if weights is None else other.dense * weights)

    def summed(self, groups: Ints, n_groups: int = 0) -> "SplitMatrix":
        """The total of each group's rows. Groups are coded 0, 1, ..."""
        from scipy.sparse import csr_array

        shape = len(groups), n_groups or int(groups.max()) + 1
        members = csr_array((np.ones(len(groups)), groups, np.arange(len(groups) + 1)), shape)
        return SplitMatrix(column_totals(members, self.dense).T, (members.T @ self.sparse).tocsr())


class PanelCells(NamedTuple):
    """The pairs of a panel and a sparse column that has entries in it, sorted by panel and then by column."""

    bounds: Ints  # (panels + 1,): where each panel's cells begin, and where the last one's end
    columns: Ints  # (cells,)
    members: "csr_array"  # (cells, rows): the column's entries in the panel's rows

    @classmethod
    def of(cls, matrix: "csr_array", panel: Ints, n_panels: int) -> "PanelCells":
        """`panel` has a code for each row of the matrix."""
        rows = np.arange(len(panel)).repeat(np.diff(matrix.indptr))
        keys, cell = np.unique(panel[rows].astype(np.int64) * matrix.shape[1] + matrix.indices, return_inverse=True)
        panels, columns = np.divmod(keys, matrix.shape[1])
        members = type(matrix)((matrix.data, (cell, rows)), shape=(len(keys), len(panel)))
        return cls(np.searchsorted(panels, np.arange(n_panels + 1)), columns, members)


class FactoredScores(NamedTuple):
    """The scores of all the units, as the product of a sparse matrix and one with a column for each parameter."""

    matrix: SplitMatrix  # (units, m)
    transform: Compact  # (m, parameters)

    def blocks(self) -> Iterator[tuple[Ints, Floats]]:
        """Some units at a time, with their scores in full."""
        transform = expanded(self.transform)
        for span in spans(0, len(self.matrix), _BLOCK_ENTRIES // transform.shape[1]):
            with serial_blas():
                block = self.matrix[span] @ transform
            yield np.arange(span.start, span.stop), block

    def outer_product(self, weights: Floats | None) -> Floats:
        """Σ w·s·s′."""
        return around(self.transform, self.matrix.products(weights))


def side_by_side(parts: Sequence[SplitMatrix]) -> tuple[SplitMatrix, Ints]:
    """The parts as one matrix, and the position of each of its columns among those of the parts in turn."""
    from scipy.sparse import hstack

    is_sparse = np.concatenate([np.arange(part.shape[1]) >= len(part.dense) for part in parts])
    sparse = hstack([part.sparse for part in parts], format="csr")
    return SplitMatrix(np.vstack([part.dense for part in parts]), sparse), np.argsort(is_sparse, kind="stable")


def sparse_products(left: "csr_array", right: "csr_array", weights: Floats | None = None) -> "csr_array":
    """left′·diag(weights)·right. For the columns of one factor that is diagonal, and much quicker to find."""
    lengths = np.diff(left.indptr)
    is_alike = left.shape == right.shape and np.array_equal(left.indptr, right.indptr)
    if not (is_alike and lengths.max(initial=0) <= 1 and np.array_equal(left.indices, right.indices)):
        return left.T.tocsr() @ (right if weights is None else scaled_rows(right, weights))
    squares = type(left)((left.data * right.data, left.indices, left.indptr), shape=left.shape)
    diagonal = squares.T @ (np.ones(len(lengths)) if weights is None else weights)
    places = np.arange(len(diagonal) + 1)
    return type(left)((diagonal, places[:-1], places), shape=(len(diagonal),) * 2)


def column_totals(sparse: "csr_array", values: Floats) -> Floats:
    """sparse′·values′, of shape (columns, m), for `values` of shape (m, rows)."""
    transposed, totals = sparse.T, np.empty((sparse.shape[1], len(values)))
    for total, row in zip(totals.T, values, strict=True):  # one product would first copy `values`, transposed
        total[:] = transposed @ row
    return totals


def csr_arrays(sparse: "csr_array") -> tuple[Ints, Ints, Floats]:
    """As compiled loops take the matrix."""
    return sparse.indptr, sparse.indices, sparse.data


def scaled_rows(sparse: "csr_array", factors: Floats) -> "csr_array":
    values = sparse.data * factors.repeat(np.diff(sparse.indptr))
    return type(sparse)((values, sparse.indices, sparse.indptr), shape=sparse.shape)


class SparseBasis(NamedTuple):
    """The orthonormal columns Q = X·transform of a design, which are also the design times `coefficients`."""

    X: SplitMatrix  # the design, with its dense columns already orthonormal among themselves
    transform: Floats
    coefficients: Floats  # (k, k)

    def projections(self, values: Floats) -> Floats:
        """Q′·values, corrected once by what it leaves, since cross products square the rounding."""
        first = self.X.totals(values) @ self.transform
        return first + self.X.totals(values - self.X @ (self.transform @ first)) @ self.transform


def sparse_basis(
    columns: SparseColumns, factors: Floats | None = None, has_cuts: bool = False, allows_spanned: bool = False
) -> SparseBasis | None:
    """Of the columns that are not None, with each row times its factor; None if they are all but collinear.

    With `has_cuts`, the first column is a constant that stands for cutpoints. `orthonormalizing` explains the flags.
    """
    X, positions = columns.split()
    X = X if factors is None else X.scaled(factors)
    n_dense, order = len(X.dense), np.argsort(positions)

    # The dense columns may be ill conditioned, as a year and its square are, so they are taken by reflections.
    basis, triangle = np.linalg.qr(X.dense.T)
    if not (np.abs(triangle.diagonal()) > _ROUNDING * np.linalg.norm(triangle, axis=0)).all():
        return None
    signs = np.sign(triangle.diagonal())
    X = SplitMatrix(np.ascontiguousarray(basis.T) * signs[:, None], X.sparse)

    whitening = orthonormalizing(submatrix(X.products(), order), has_cuts, allows_spanned)
    if whitening is None:
        return None
    transform = whitening.T[np.argsort(order)]
    own = np.linalg.solve(triangle * signs[:, None], transform[:n_dense])
    return SparseBasis(X, transform, np.vstack([own, transform[n_dense:]])[order])


def orthonormalizing(gram: Floats, has_cuts: bool = False, allows_spanned: bool = True) -> Floats | None:
    """As `whitening_of`, but a column of zeros is allowed, and is left as it is. Its 0 in `gram` becomes a 1.

    A constant that follows all of a factor's indicators keeps only the base level's rows, which may be very few. That
    matters if they are lost in rounding, or if the first columns stand for cutpoints, which are never orthogonalized.
    A few levels are then spared, to be taken among the other columns.
    """
    empty = np.flatnonzero(gram.diagonal() == 0)
    gram[empty, empty] = 1.0
    whitening = None if has_cuts else whitening_of(gram, allows_spanned=allows_spanned)
    return whitening_of(gram, spared=_SPARED, allows_spanned=allows_spanned) if whitening is None else whitening
