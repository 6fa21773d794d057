"""Least squares and its instrumental-variables relatives, solved in an orthonormal basis of the regressors."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ermcli.arrays import Floats, Ints
from ermcli.errors import StataError

UNIDENTIFIED = 1e-13  # the least share of a direction in the regressors that the instruments must explain


@dataclass(frozen=True, eq=False)
class LinearFit:
    b: Floats
    residuals: Floats
    weights: Floats
    basis: Floats  # of the weighted regressors, or their projection on the instruments; shape (rows, k)
    to_coefficients: Floats  # from a weighted residual's coordinates in the basis to its effect on b
    bread: Floats  # (X′WX)⁻¹, or its k-class counterpart

    @property
    def rss(self) -> float:
        return float(self.weights @ self.residuals**2)

    def sandwich(
        self, clusters: Ints | None = None, frequency: bool = False, correction: Literal["", "hc2", "hc3"] | str = ""
    ) -> Floats:
        """The robust covariance with no small-sample factor. With `frequency`, weights count rows."""
        copies = self.weights if frequency else 1.0
        scaled = np.sqrt(self.weights) * self.residuals
        if correction:
            unexplained = 1 - (self.basis**2).sum(axis=1) / copies
            scaled = scaled / np.maximum(unexplained, 1e-14) ** (0.5 if correction == "hc2" else 1.0)
        if clusters is None:
            scores = self.basis * (scaled / np.sqrt(copies))[:, None]
        else:
            scores = np.column_stack([np.bincount(clusters, column * scaled) for column in self.basis.T])
        return self.to_coefficients @ (scores.T @ scores) @ self.to_coefficients.T


def least_squares(
    y: Floats, X: Floats, weights: Floats | None = None, instruments: Floats | None = None, kappa: float = 1.0
) -> LinearFit:
    """Regress y on the independent columns of X; with instruments, the k-class estimator, by default 2SLS."""
    weights = np.ones(len(y)) if weights is None else weights
    root = np.sqrt(weights)
    basis, triangle = np.linalg.qr(X * root[:, None])
    inverse = np.linalg.inv(triangle)
    projected, middle = basis, np.eye(X.shape[1])
    if instruments is not None:
        span = np.linalg.qr(instruments * root[:, None])[0]
        projected = span @ (span.T @ basis)
        if np.linalg.eigvalsh(projected.T @ projected).min() < UNIDENTIFIED:
            raise StataError(481, "equation not identified: the instruments are unrelated to an endogenous regressor")
        middle = (1 - kappa) * middle + kappa * projected.T @ projected
        basis = (1 - kappa) * basis + kappa * projected
    to_coefficients = inverse @ np.linalg.inv(middle)
    b = to_coefficients @ (basis.T @ (root * y))
    return LinearFit(b, y - X @ b, weights, projected, to_coefficients, to_coefficients @ inverse.T)


def unexplained(Y: Floats, X: Floats, weights: Floats | None = None) -> Floats:
    """The residuals of each column of Y, or of a vector, on X, whose columns need not be independent."""
    root = np.ones(len(Y)) if weights is None else np.sqrt(weights)
    scaled = X * root[:, None]
    norms = np.linalg.norm(scaled, axis=0)
    norms[norms == 0] = 1.0
    return Y - (X / norms) @ np.linalg.lstsq(scaled / norms, (Y.T * root).T, rcond=1e-12)[0]


def liml_kappa(jointly_dependent: Floats, exogenous: Floats, instruments: Floats, weights: Floats | None) -> float:
    """The least ratio of residual variation without and with the excluded instruments."""
    short, long = (products(unexplained(jointly_dependent, X, weights), weights) for X in (exogenous, instruments))
    return float(1 / np.linalg.eigvals(np.linalg.solve(short, long)).real.max())


def products(Y: Floats, weights: Floats | None) -> Floats:
    """Y′WY; of a vector, its weighted sum of squares."""
    return (Y.T if weights is None else Y.T * weights) @ Y


def centred(y: Floats, weights: Floats | None) -> Floats:
    return y - np.average(y, axis=0, weights=weights)


def correlation(x: Floats, y: Floats, weights: Floats | None = None) -> float:
    moments = products(centred(np.column_stack([x, y]), weights), weights)
    spread = np.sqrt(moments[0, 0] * moments[1, 1])
    return float(moments[0, 1] / spread) if spread > 0 else np.nan
