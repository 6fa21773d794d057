"""Two-step estimators: Heckman's, for selection and for a binary treatment, and Newey's, for endogenous regressors."""

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.linear.least_squares import least_squares
from ermcli.model.collinearity import redundant_columns


class TwoStep(NamedTuple):
    b: Floats  # the outcome's coefficients, the hazard's, then the probit's
    V: Floats
    sigma: float
    rho: float  # as estimated; it may lie outside [−1, 1]


def hazard(index: Floats, success: Mask | bool) -> Floats:
    """The mean of a probit's error, given its index and its outcome."""
    sign = np.where(success, 1.0, -1.0)
    return sign * np.exp(-(index**2) / 2 - log_ndtr(sign * index)) / np.sqrt(2 * np.pi)


def two_step(y: Floats, X: Floats, Z: Floats, success: Mask, gamma: Floats, V_gamma: Floats) -> TwoStep:
    """Regress y on X and the hazard of a probit on Z, and correct the covariance. Rows are those with an outcome."""
    index = Z @ gamma
    mean = hazard(index, success)
    if redundant_columns([], [*X.T, mean], np.ones(len(y), dtype=bool)):
        raise StataError(498, "the hazard is collinear with the covariates; the probit needs a variable of its own")
    W = np.column_stack([X, mean])
    fit = least_squares(y, W)
    shrinkage, slope = mean * (mean + index), fit.b[-1]  # 1 − shrinkage is the variance left in the probit's error
    sigma = np.sqrt((fit.rss + slope**2 * shrinkage.sum()) / len(y))
    rho = slope / sigma
    sigma = max(sigma, abs(slope))  # with rho cut back to ±1, so that no variance below is negative

    own = fit.bread @ (W.T * (sigma**2 - slope**2 * shrinkage)) @ W @ fit.bread
    carried = slope * fit.bread @ (W.T * shrinkage) @ Z  # the derivative of the second step in the first
    V = np.block([[own + carried @ V_gamma @ carried.T, carried @ V_gamma], [V_gamma @ carried.T, V_gamma]])
    return TwoStep(np.concatenate([fit.b, gamma]), V, float(sigma), float(rho))


class Controlled(NamedTuple):
    """A probit or tobit on some columns and then the first stages' residuals."""

    b: Floats
    V: Floats


def minimum_chi2(
    endogenous: Floats, Z: Floats, in_main: Floats, reduced: Controlled, structural: Controlled
) -> tuple[Floats, Floats]:
    """Newey's efficient two-step estimate, and its covariance.

    `reduced` is the fit on the instruments Z, and `structural` that on the regressors, the endogenous ones first.
    Z @ in_main are the exogenous regressors.
    """
    n_rows, k = Z.shape
    n_endogenous = endogenous.shape[1]
    slopes = np.column_stack([least_squares(regressor, Z).b for regressor in endogenous.T])
    carried = least_squares(endogenous @ (reduced.b[k:] - structural.b[:n_endogenous]), Z)
    spread = reduced.V[:k, :k] + carried.rss / (n_rows - k) * carried.bread
    root = np.linalg.cholesky(spread)
    whitened = np.linalg.solve(root, np.column_stack([reduced.b[:k], slopes, in_main])).astype(np.float64)
    fit = least_squares(whitened[:, 0], whitened[:, 1:])
    return fit.b, fit.bread
