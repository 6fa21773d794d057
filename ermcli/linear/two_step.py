"""Two-step estimators: Heckman's, for selection and for a binary treatment, and Newey's, for endogenous regressors.

Sources: Heckman (1979), with Greene's (1981) covariance; Maddala (1983, section 5.7); Newey (1987, equation 5.6).
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from scipy.special import log_ndtr

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.linear.least_squares import least_squares
from ermcli.model.collinearity import redundant_columns
from ermcli.model.large_matrices import Compact, around, compact, expanded, times
from ermcli.model.regressors import as_columns, beside, weighted_products

# What to do with an estimate of ρ beyond ±1:
#   rhosigma    truncate it, and raise σ so that ρ·σ is still the hazard's coefficient
#   rhotrunc    truncate it, and keep σ
#   rholimited  truncate it only in the rows' variances, which must not be negative
#   rhoforce    keep it
RhoRule: TypeAlias = Literal["rhosigma", "rhotrunc", "rholimited", "rhoforce"]
RHO_RULES: tuple[RhoRule, ...] = ("rhosigma", "rhotrunc", "rholimited", "rhoforce")


class StepEstimate(NamedTuple):
    """The coefficients of a probit or tobit that serves as one step, and their covariance."""

    b: Floats
    V: Floats


class HeckmanFit(NamedTuple):
    b: Floats  # the outcome's k coefficients, the hazard's, then the probit's m
    V: Floats
    sigma: float  # this and rho are as the rule leaves them
    rho: float
    untruncated_rho: float


def hazard(index: Floats, success: Mask | bool) -> Floats:
    """The mean of a probit's error given its outcome: φ/Φ after a success and −φ/(1 − Φ) after a failure."""
    sign = np.where(success, 1.0, -1.0)
    return sign * np.exp(-(index**2) / 2 - log_ndtr(sign * index)) / np.sqrt(2 * np.pi)


def heckman_two_step(
    y: Floats, X: Compact, observed: Mask, Z: Compact, success: Mask, gamma: Floats, rule: RhoRule = "rhosigma"
) -> HeckmanFit:
    """Regress y on A = [X, h], where h is the hazard of a probit, and correct the covariance for that first step.

    The probit of `success` on Z (rows, m) has the estimate γ. y and X (n, k) hold only the n `observed` rows. With λ
    the coefficient of h, and δ = h·(h + Z·γ) the share of the probit error's variance that a row's outcome removes:

        σ² = (e′e + λ²·Σδ)/n        ρ = λ/σ        J = ρσ·(A′A)⁻¹A′diag(δ)Z
        V = σ²·(A′A)⁻¹A′diag(1 − ρ²δ)A(A′A)⁻¹ + J·V(γ)·J′

    Rows that the probit predicts perfectly have h = δ = 0, so they enter as in a plain regression.
    """
    index = Z @ gamma
    h = hazard(index, success)
    delta = h * (h + index)
    # The probit's information is Z′diag(δ)Z. Where γ diverges, the floor makes its variance large but finite.
    V_gamma = least_squares(index, Z, np.maximum(delta, 1e-12)).bread
    Z, h, delta = Z[observed], h[observed], delta[observed]
    if np.abs(h).max() < 1e-4:
        raise StataError(2000, "the first-step probit predicts every row perfectly, so there is no hazard")
    A = beside(X, h)
    if redundant_columns([], as_columns(A), np.ones(len(y), dtype=bool)):
        raise StataError(498, "the hazard is collinear with the covariates; the probit needs a variable of its own")
    fit = least_squares(y, A)

    # The error's deviation and its correlation with the probit's.
    slope = float(fit.b[-1])
    sigma = float(np.sqrt((fit.rss + slope**2 * delta.sum()) / len(y)))
    untruncated = slope / sigma
    truncated = float(np.clip(untruncated, -1, 1))
    rho = truncated if rule in ("rhosigma", "rhotrunc") else untruncated
    if rule == "rhosigma":
        sigma = max(sigma, abs(slope))

    # The second step's own variance, and what it inherits from the first.
    row_variances = sigma**2 * (1 - (untruncated if rule == "rhoforce" else truncated) ** 2 * delta)
    own = around(compact(fit.to_coefficients.T), weighted_products(fit.basis, row_variances, fit.basis))
    jacobian = rho * sigma * times(fit.to_coefficients, weighted_products(fit.basis, delta, Z))
    with_probit = jacobian @ V_gamma
    V = np.block([[own + with_probit @ jacobian.T, with_probit], [with_probit.T, V_gamma]])
    if (row_variances < 0).any() and np.linalg.eigvalsh(V[: A.shape[1], : A.shape[1]]).min() <= 0:
        V = np.zeros_like(V)  # rhoforce has left no valid covariance
    return HeckmanFit(np.concatenate([fit.b, gamma]), V, sigma, rho, untruncated)


def newey_two_step(X: Compact, Z: Compact, p: int, reduced: StepEstimate, structural: StepEstimate) -> StepEstimate:
    """The minimum χ² estimate of the coefficients δ of X (n, k), whose first p columns Y are endogenous.

    `reduced` is the probit or tobit on the instruments Z (n, m) and the first stages' residuals, with coefficients α
    and λ. `structural` is that on X and those residuals, and gives Y the coefficients β. If X = Z·D + residuals, then
    α = D·δ, which is solved by GLS. Its Ω is V(α) plus the covariance from the regression of Y·(λ − β) on Z.
    """
    n, m = Z.shape
    first_stage_error = least_squares(expanded(X[:, :p]) @ (reduced.b[m:] - structural.b[:p]), Z)
    D = times(first_stage_error.to_coefficients, weighted_products(first_stage_error.basis, np.ones(n), X))
    omega = reduced.V[:m, :m] + first_stage_error.rss / (n - m) * first_stage_error.bread
    whitened = np.linalg.solve(np.linalg.cholesky(omega), np.column_stack([reduced.b[:m], D])).astype(np.float64)
    fit = least_squares(whitened[:, 0], whitened[:, 1:])
    return StepEstimate(fit.b, fit.bread)
