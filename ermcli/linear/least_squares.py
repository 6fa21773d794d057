"""Weighted least squares, and the sums of squares that describe a regression.

The problem is solved through the QR decomposition W^½·X = Q·R, so a calendar year can stand beside its square.
Weights of None are all 1.
"""

from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats

_MANY_ROWS = 20_000
_WELL_CONDITIONED = 1e-3  # the least eigenvalue of X′X, with unit columns, at which it loses only three digits


@dataclass(frozen=True, eq=False)
class LinearFit:
    """The solution of the k equations Σ wᵢ·x̂ᵢ·(yᵢ − xᵢ′b) = 0, where x̂ is x itself or its instrument.

    x̂ is kept in a well-conditioned basis, so sums of scores lose no digits whatever the units of the data.
    """

    b: Floats  # (k,)
    residuals: Floats  # y − X·b, (n,)
    weights: Floats  # (n,)
    basis: Floats  # Q or, with instruments, its projection on them; (n, k)
    to_coefficients: Floats  # (k, k); a row's influence on b is this matrix times its score
    bread: Floats  # (X′WX)⁻¹, or its k-class counterpart; (k, k)

    @property
    def rss(self) -> float:
        """The weighted sum of squared residuals."""
        return float(self.weights @ self.residuals**2)

    def scores(self) -> Floats:
        """Each row's unweighted x̂ᵢ·eᵢ, in the coordinates of `basis`. Shape (n, k); 0 where the weight is 0."""
        root = np.sqrt(self.weights)
        scale = np.divide(self.residuals, root, out=np.zeros(len(root)), where=root > 0)
        return self.basis * scale[:, None]

    def influences(self) -> Floats:
        """Each row's unweighted influence function, bread·x̂ᵢ·eᵢ. Shape (n, k)."""
        return self.scores() @ self.to_coefficients.T

    def leverage(self) -> Floats:
        """The diagonal of the hat matrix of least squares, wᵢ·xᵢ′(X′WX)⁻¹xᵢ. Shape (n,)."""
        return (self.basis**2).sum(axis=1)


def least_squares(y: Floats, X: Floats, weights: Floats | None = None) -> LinearFit:
    """b = (X′WX)⁻¹X′Wy, for y of shape (n,) and X of shape (n, k) with independent columns."""
    if weights is None:
        basis, inverse = _orthonormal_basis(X)
        b = inverse @ (basis.T @ y)
    else:
        root = np.sqrt(weights)
        basis, inverse = _orthonormal_basis(X * root[:, None])
        b = inverse @ (basis.T @ (root * y))
    return LinearFit(b, y - X @ b, np.ones(len(y)) if weights is None else weights, basis, inverse, inverse @ inverse.T)


def _orthonormal_basis(X: Floats) -> tuple[Floats, Floats]:
    """Q and R⁻¹ of X = Q·R. Cholesky's R is several times as fast to find, and as good if X is well conditioned."""
    if len(X) > _MANY_ROWS and X.shape[1]:
        products = X.T @ X
        norms = np.sqrt(np.diag(products))
        if norms.all() and np.linalg.eigvalsh(products / np.outer(norms, norms))[0] > _WELL_CONDITIONED:
            inverse = np.linalg.inv(np.linalg.cholesky(products).T).astype(np.float64)
            return (inverse.T @ X.T).T, inverse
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
    return float(cross_products(centred(y, weights) if constant else y, weights))


def adjusted_r2(rss: float, total: float, n: float, k: int, constant: bool) -> float:
    """1 − (rss/(n − k)) / (total/(n − c)), where c is 1 if the k coefficients include a constant."""
    return 1 - rss / (n - k) / (total / (n - constant)) if n > k else np.nan


def normal_loglik(rss: float, n: float) -> float:
    """The log likelihood of n normal errors at their best variance, rss/n."""
    return -n / 2 * (np.log(2 * np.pi * rss / n) + 1) if rss > 0 else np.nan


def correlation(x: Floats, y: Floats, weights: Floats | None = None) -> float:
    """NaN if either vector is constant."""
    x, y = centred(x, weights), centred(y, weights)
    spread = np.sqrt(cross_products(x, weights) * cross_products(y, weights))
    return float((x if weights is None else x * weights) @ y / spread) if spread > 0 else np.nan


def standardized_coefficients(y: Floats, X: Floats, fit: LinearFit) -> Floats:
    """bⱼ·sd(xⱼ)/sd(y), shape (k,); NaN for a constant."""
    squares = np.array([total_squares(column, fit.weights) for column in X.T])
    betas = fit.b * np.sqrt(squares / total_squares(y, fit.weights))
    return np.where(np.ptp(X, axis=0) > 0, betas, np.nan)


def inflation_factors(X: Floats, weights: Floats | None, about_means: bool) -> Floats:
    """1/(1 − R²) from the regression of each column of X on the others, shape (k,).

    That regression's residual sum of squares is the reciprocal of the column's diagonal entry in (X′WX)⁻¹.
    """
    bread = least_squares(np.zeros(len(X)), X, weights).bread
    return np.diag(bread) * np.array([total_squares(column, weights, about_means) for column in X.T])


def constant_combination(X: Floats) -> Floats | None:
    """The c of shape (k,) for which X·c is 1 in every row, if there is one."""
    fit = least_squares(np.ones(len(X)), X)
    return fit.b if np.abs(fit.residuals).max() < 1e-6 else None
