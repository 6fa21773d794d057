"""Weighted least squares, and the sums of squares that describe a regression.

The problem is solved through the QR decomposition W^½·X = Q·R, so a calendar year can stand beside its square.
Weights of None are all 1.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.model.large_matrices import Compact, expanded, squared
from ermcli.model.regressors import Basis, as_columns
from ermcli.model.sparse import Columns, SparseBasis, SparseColumns, dense_part, linear_index, present, sparse_basis
from ermcli.parallel import CACHED_ROWS, spans

_MANY_ROWS = 20_000
_BLOCK_ENTRIES = 1 << 21
_WELL_CONDITIONED = 1e-3  # the least eigenvalue of X′X, with unit columns, at which it loses only three digits


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The solution of the k equations Σ wᵢ·x̂ᵢ·(yᵢ − xᵢ′b) = 0, where x̂ is x itself or its instrument.

    x̂ is kept in a well-conditioned basis, so sums of scores lose no digits whatever the units of the data.
    """

    b: Floats  # (k,)
    residuals: Floats  # y − X·b, (n,)
    weights: Floats  # (n,)
    basis: Basis  # Q or, with instruments, its projection on them; (n, k)
    to_coefficients: Floats  # (k, k); a row's influence on b is this matrix times its score
    bread: Floats  # (X′WX)⁻¹, or its k-class counterpart; (k, k)

    @cached_property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        return total_squares(self.residuals, self.weights, constant=False)

    def scores(self) -> Floats:
        """Each row's unweighted x̂ᵢ·eᵢ, in the coordinates of `basis`. Shape (n, k); 0 where the weight is 0."""
        basis = self.basis.X @ self.basis.transform if isinstance(self.basis, SparseBasis) else self.basis
        return basis * self.score_factors()[:, None]

    def score_factors(self) -> Floats:
        """What multiplies each row of `basis` to give its score. Shape (n,)."""
        root = np.sqrt(self.weights)
        return np.divide(self.residuals, root, out=root, where=root > 0)

    def influences(self) -> Floats:
        """Each row's unweighted influence function, bread·x̂ᵢ·eᵢ. Shape (n, k)."""
        return self.scores() @ self.to_coefficients.T

    def leverage(self) -> Floats:
        """The diagonal of the hat matrix of least squares, wᵢ·xᵢ′(X′WX)⁻¹xᵢ. Shape (n,)."""
        if not isinstance(self.basis, SparseBasis):
            return (self.basis**2).sum(axis=1)
        X, transform, _ = self.basis
        blocks = (X[rows] @ transform for rows in spans(0, len(X), _BLOCK_ENTRIES // len(transform)))
        return np.concatenate([np.einsum("ik,ik->i", block, block) for block in blocks])


def column_matrix(columns: Sequence[Array], n_rows: int) -> Floats:
    """The columns side by side, as doubles. Shape (n_rows, columns), even if there are none."""
    return np.array(columns, dtype=np.float64).reshape(len(columns), n_rows).T


def least_squares(y: Floats, X: Compact, weights: Floats | None = None, overwrite: bool = False) -> LinearFit:
    """b = (X′WX)⁻¹X′Wy, for y of shape (n,) and X of shape (n, k) with independent columns.

    With `overwrite`, the basis may take the place of X, which saves as much memory again.
    """
    if isinstance(columns := as_columns(X), SparseColumns) and (fit := sparse_least_squares(y, columns, weights)):
        return fit
    X = expanded(X)
    if weights is None:
        basis, inverse = _orthonormal_basis(X, overwrite)
        projections = basis.T @ y
        b = inverse @ projections
        fitted = basis @ projections if overwrite else X @ b
    else:
        root = np.sqrt(weights)
        basis, inverse = _orthonormal_basis(X * root[:, None], overwrite=True)
        b = inverse @ (basis.T @ (root * y))
        fitted = X @ b
    residuals = np.subtract(y, fitted, out=fitted)
    return LinearFit(b, residuals, np.ones(len(y)) if weights is None else weights, basis, inverse, inverse @ inverse.T)


def sparse_least_squares(y: Floats, columns: SparseColumns, weights: Floats | None = None) -> LinearFit | None:
    """The same for the columns that are not None; or None if they are too nearly collinear to be left sparse."""
    root = None if weights is None else np.sqrt(weights)
    basis = sparse_basis(columns, root)
    if basis is None:
        return None
    inverse, b = basis.coefficients, np.zeros(len(columns))
    is_estimated = present(columns)
    b[is_estimated] = inverse @ basis.projections(y if root is None else root * y)
    residuals, weights = y - linear_index(columns, b, len(y)), np.ones(len(y)) if weights is None else weights
    return LinearFit(b[is_estimated], residuals, weights, basis, inverse, squared(inverse))


def _orthonormal_basis(X: Floats, overwrite: bool) -> tuple[Floats, Floats]:
    """Q and R⁻¹ of X = Q·R. Cholesky's R is several times as fast to find, and as good if X is well conditioned."""
    if len(X) > _MANY_ROWS and X.shape[1]:
        products = X.T @ X
        norms = np.sqrt(np.diag(products))
        if norms.all() and np.linalg.eigvalsh(products / np.outer(norms, norms))[0] > _WELL_CONDITIONED:
            inverse = np.linalg.inv(np.linalg.cholesky(products).T).astype(np.float64)
            basis = X if overwrite else np.empty(X.shape, order="F")
            for rows in spans(0, len(X), CACHED_ROWS):
                basis.T[:, rows] = inverse.T @ X[rows].T
            return basis, inverse
    basis, triangle = np.linalg.qr(X)
    return basis, np.linalg.inv(triangle).astype(np.float64)


def partial_out(Y: Floats, X: Floats, weights: Floats | None = None) -> Floats:
    """The residuals of Y, of shape (n,) or (n, m), on X, whose columns need not be independent."""
    root = np.ones(len(Y)) if weights is None else np.sqrt(weights)
    scaled = X * root[:, None]
    norms = np.linalg.norm(scaled, axis=0)  # with unit columns, the rank does not depend on the units
    norms[norms == 0] = 1.0
    coefficients = np.linalg.lstsq(scaled / norms, (Y.T * root).T, rcond=1e-12)[0]
    return Y - (X / norms) @ coefficients


def cross_products(Y: Floats, weights: Floats | None) -> Floats:
    """Y′WY, shape (m, m) for Y of shape (n, m); of a vector, its weighted sum of squares."""
    return (Y.T if weights is None else Y.T * weights) @ Y


def centred(Y: Floats, weights: Floats | None) -> Floats:
    """Each column less its weighted mean."""
    return Y - np.average(Y, axis=0, weights=weights)


def residual_squares(y: Floats, X: Floats, weights: Floats | None = None) -> float:
    """The weighted sum of squares that X leaves of y."""
    return float(cross_products(partial_out(y, X, weights), weights))


def total_squares(y: Floats, weights: Floats | None, constant: bool = True) -> float:
    """The weighted sum of squares about the mean or, for a model with no constant, about 0."""
    mean = np.average(y, weights=weights) if constant else 0.0
    blocks = spans(0, len(y), CACHED_ROWS)
    return float(sum(cross_products(y[rows] - mean, None if weights is None else weights[rows]) for rows in blocks))


def adjusted_r2(rss: float, total: float, n: float, k: int, constant: bool) -> float:
    """1 − (rss/(n − k)) / (total/(n − c)), where c is 1 if the k coefficients include a constant."""
    return 1 - rss / (n - k) / (total / (n - constant)) if n > k else np.nan


def normal_loglik(rss: float, n: float) -> float:
    """The log likelihood of n normal errors at their best variance, rss/n."""
    return -n / 2 * (np.log(2 * np.pi * rss / n) + 1) if rss > 0 else np.nan


def standardized_coefficients(y: Floats, columns: Columns, fit: LinearFit) -> Floats:
    """bⱼ·sd(xⱼ)/sd(y) for the k columns that are not None; NaN for a constant."""
    weights, squares = fit.weights, np.full(len(columns), np.nan)
    for position, column in enumerate(dense_part(columns)):
        if column is not None and column.min() < column.max():
            squares[position] = total_squares(column.astype(np.float64), weights)
    if isinstance(columns, SparseColumns):  # mostly zeros, so the mean cancels few digits
        squares[columns.positions] = weights @ columns.matrix**2 - (weights @ columns.matrix) ** 2 / weights.sum()
    return fit.b * np.sqrt(squares[present(columns)] / total_squares(y, weights))


def inflation_factors(X: Floats, weights: Floats | None, about_means: bool) -> Floats:
    """1/(1 − R²) from the regression of each column of X on the others, shape (k,).

    That regression's residual sum of squares is the reciprocal of the column's diagonal entry in (X′WX)⁻¹.
    """
    bread = least_squares(np.zeros(len(X)), X, weights).bread
    return np.diag(bread) * np.array([total_squares(column, weights, about_means) for column in X.T])


def constant_combination(fit: LinearFit) -> Floats | None:
    """From the regression of 1 on X: the c of shape (k,) for which X·c is 1 in every row, if there is one."""
    return fit.b if np.abs(fit.residuals).max() < 1e-6 else None
