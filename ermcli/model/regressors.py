"""Regressors as one matrix (rows, k), for the estimators that work in steps. With many indicators it is sparse."""

from typing import TypeAlias

import numpy as np

from ermcli.arrays import Floats
from ermcli.model.large_matrices import Compact, expanded, times
from ermcli.model.sparse import Columns, SparseBasis, SparseColumns, SplitMatrix

Basis: TypeAlias = Floats | SparseBasis  # orthonormal columns Q, of shape (rows, k)

_FULL = 1 / 4  # a column with this share of non-zeros is handled as a dense one


def regressors_of(columns: Columns) -> Compact:
    """The columns that are not None, of which there must be one."""
    if not isinstance(columns, SparseColumns):
        return np.array([column for column in columns if column is not None], dtype=np.float64).T
    X, positions = columns.split()
    return beside(X.dense.T, X.sparse)[:, np.argsort(positions)]


def as_columns(X: Compact) -> Columns:
    if isinstance(X, np.ndarray):
        return tuple(X.T)
    is_full = np.bincount(X.indices, minlength=X.shape[1]) > _FULL * X.shape[0]
    if is_full.all():
        return tuple(expanded(X).T)
    full = iter(X[:, is_full].T.toarray(order="C"))
    dense = tuple(next(full) if own else None for own in is_full)
    return SparseColumns(dense, np.flatnonzero(~is_full), X[:, ~is_full])


def beside(*parts: Compact) -> Compact:
    """Matrices and vectors, side by side."""
    if all(isinstance(part, np.ndarray) for part in parts):
        return np.column_stack(parts)
    from scipy.sparse import csr_array, hstack

    return hstack([csr_array(part[:, None] if part.ndim == 1 else part) for part in parts], format="csr")


def weighted_products(left: "Compact | Basis", weights: Floats, right: "Compact | Basis") -> Floats:
    """left′·diag(weights)·right."""
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return np.asarray((left.T * weights) @ right)
    (X, to_left), (Y, to_right) = _factors(left), _factors(right)
    return times(to_left.T, times(X.products(weights, Y), to_right))


def _factors(matrix: "Compact | Basis") -> tuple[SplitMatrix, Floats]:
    if isinstance(matrix, SparseBasis):
        return matrix.X, matrix.transform
    identity = np.eye(matrix.shape[1])
    if isinstance(columns := as_columns(matrix), SparseColumns):
        X, positions = columns.split()
        return X, identity[positions]
    return SplitMatrix.of(expanded(matrix).T), identity
