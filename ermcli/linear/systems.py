"""Systems of linear equations on the same rows: seemingly unrelated regressions and three-stage least squares.

With X̂ⱼ the regressors of equation j, or their projection on the instruments, and Σ the covariance of a row's errors,
b = {X̂′(Σ⁻¹ ⊗ W)X̂}⁻¹ X̂′(Σ⁻¹ ⊗ W)y. Sources: Zellner (1962); Zellner and Theil (1962).
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.linear.instruments import UNIDENTIFIED
from ermcli.optimize.constraints import Constraints


@dataclass(frozen=True, eq=False)
class SystemFit:
    b: Floats  # equation after equation; (k,)
    V: Floats  # given Σ; (k, k)
    residuals: Floats  # (n, m)
    sigma: Floats  # the Σ that was used; (m, m)


class LinearSystem:
    """m equations, each solved in an orthonormal basis of its weighted regressors."""

    def __init__(
        self,
        Y: Floats,
        designs: Sequence[Floats],
        weights: Floats | None,
        instruments: Floats | None = None,
        constraints: Constraints | None = None,
    ) -> None:
        self._Y, self._designs = Y, designs
        self._root = np.ones(len(Y)) if weights is None else np.sqrt(weights)
        self._equation = np.repeat(np.arange(len(designs)), [X.shape[1] for X in designs])  # of each coefficient
        k = len(self._equation)
        span = None if instruments is None else np.linalg.qr(instruments * self._root[:, None])[0]
        bases, self._to_coefficients = [], np.zeros((k, k))
        for j, X in enumerate(designs):
            basis, triangle = np.linalg.qr(X * self._root[:, None])
            if span is not None:
                basis = span @ (span.T @ basis)
                if constraints is None and np.linalg.eigvalsh(basis.T @ basis).min() < UNIDENTIFIED:
                    raise StataError(481, f"equation {j + 1} is not identified: it excludes too few instruments")
            bases.append(basis)
            self._to_coefficients[np.ix_(self._equation == j, self._equation == j)] = np.linalg.inv(triangle)
        self._basis = np.hstack(bases)
        self._products = self._basis.T @ self._basis
        self._with_outcomes = self._basis.T @ (Y * self._root[:, None])

        # The coordinates that meet the constraints are `origin` plus any combination of the columns of `free`.
        self._origin, self._free = np.zeros(k), np.eye(k)
        if constraints is not None:
            matrix, values = constraints
            turned = matrix @ self._to_coefficients
            norms = np.maximum(np.linalg.norm(turned, axis=1), 1e-300)
            turned, values = turned / norms[:, None], values / norms
            self._origin = np.linalg.lstsq(turned, values, rcond=1e-12)[0]
            if not np.allclose(turned @ self._origin, values):
                raise StataError(412, "redundant or inconsistent constraints")
            self._free = np.linalg.svd(turned)[2][np.linalg.matrix_rank(turned, 1e-12) :].T

    def gls(self, sigma: Floats) -> SystemFit:
        precision = _precision(sigma)[self._equation]
        information = self._products * precision[:, self._equation]
        reduced = self._free.T @ information @ self._free
        scale = np.sqrt(np.diag(reduced))
        if len(scale) and (not scale.all() or np.linalg.eigvalsh(reduced / np.outer(scale, scale))[0] < UNIDENTIFIED):
            raise StataError(481, "the system is not identified: an equation excludes too few instruments")
        inverse = self._free @ np.linalg.inv(reduced) @ self._free.T
        gradient = (self._with_outcomes * precision).sum(axis=1) - information @ self._origin
        b = self._to_coefficients @ (self._origin + inverse @ gradient)
        fitted = np.column_stack([X @ b[self._equation == j] for j, X in enumerate(self._designs)])
        return SystemFit(b, self._to_coefficients @ inverse @ self._to_coefficients.T, self._Y - fitted, sigma)

    def residual_products(self, fit: SystemFit) -> Floats:
        """E′WE, shape (m, m)."""
        weighted = fit.residuals * self._root[:, None]
        return weighted.T @ weighted

    def influences(self, fit: SystemFit) -> Floats:
        """Each row's unweighted influence function, with Σ taken as known. Shape (n, k)."""
        scores = self._basis * (fit.residuals @ _precision(fit.sigma))[:, self._equation] / self._root[:, None]
        return scores @ np.linalg.solve(self._to_coefficients, fit.V)


def feasible_gls(
    system: LinearSystem, divisors: Floats, independent: bool, steps: int, tolerance: float
) -> tuple[SystemFit, int, bool]:
    """Estimate Σ as E′WE / `divisors` (m, m) and refit, up to `steps` times. Also the steps taken, and if b settled."""
    fit = system.gls(np.eye(len(divisors)))
    for step in range(1, steps + 1):
        sigma = system.residual_products(fit) / divisors
        previous, fit = fit, system.gls(np.diag(np.diag(sigma)) if independent else sigma)
        if (np.abs(fit.b - previous.b) <= tolerance * (np.abs(previous.b) + 1)).all():
            return fit, step, True
    return fit, steps, False


def system_loglik(products: Floats, n: float) -> float:
    """The normal log likelihood at Σ = E′WE/n."""
    return float(-n / 2 * (len(products) * (1 + np.log(2 * np.pi)) + np.linalg.slogdet(products / n)[1]))


def error_correlations(sigma: Floats) -> Floats:
    spread = np.sqrt(np.diag(sigma))
    return sigma / np.outer(spread, spread)


def _precision(sigma: Floats) -> Floats:
    if not np.diag(sigma).all() or np.linalg.eigvalsh(error_correlations(sigma))[0] < 1e-12:
        raise StataError(506, "covariance matrix of errors is singular: an equation is implied by the others")
    return np.linalg.inv(sigma).astype(np.float64)
