"""Linear regression with endogenous regressors: the k-class estimators, 2SLS and LIML among them.

Source: Davidson and MacKinnon (1993), Estimation and Inference in Econometrics, chapters 7 and 18.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.linear.least_squares import LinearFit, cross_products, partial_out

UNIDENTIFIED = 1e-13  # the least share of a direction in the regressors that the instruments must explain


@dataclass(frozen=True, eq=False)
class InstrumentedEquation:
    """y = endogenous·β + included·γ + e, where e is uncorrelated with the included and the excluded instruments."""

    y: Floats  # (n,)
    endogenous: Floats  # (n, p)
    included: Floats  # the exogenous regressors, with the constant if there is one; (n, k − p)
    excluded: Floats  # (n, q), where q ≥ p
    weights: Floats | None = None

    @property
    def X(self) -> Floats:
        """The regressors, in the order of b."""
        return np.hstack([self.endogenous, self.included])

    @property
    def Z(self) -> Floats:
        """All the instruments."""
        return np.hstack([self.included, self.excluded])

    def transformed(self, transform: Callable[[Floats], Floats]) -> "InstrumentedEquation":
        """With a function of matrices (n, m) applied to every variable."""
        y, *blocks = map(transform, (self.y[:, None], self.endogenous, self.included, self.excluded))
        return InstrumentedEquation(y[:, 0], blocks[0], blocks[1], blocks[2], self.weights)

    @property
    def n_overidentifying(self) -> int:
        return self.excluded.shape[1] - self.endogenous.shape[1]


def k_class(equation: InstrumentedEquation, kappa: float = 1.0) -> LinearFit:
    """b = {X′(I − κ·M)X}⁻¹ X′(I − κ·M)y on the weighted data, where M makes residuals on the instruments.

    κ = 0 is least squares, κ = 1 is 2SLS, and `liml_kappa` gives LIML. For any κ the scores are those of 2SLS.
    """
    y, X = equation.y, equation.X
    weights = np.ones(len(y)) if equation.weights is None else equation.weights
    root = np.sqrt(weights)

    # An orthonormal basis Q of the regressors, and its projection P·Q on the instruments.
    basis, triangle = np.linalg.qr(X * root[:, None])
    instrument_basis = np.linalg.qr(equation.Z * root[:, None])[0]
    projected = instrument_basis @ (instrument_basis.T @ basis)
    explained = projected.T @ projected  # its eigenvalues are the squared canonical correlations of X and Z
    if np.linalg.eigvalsh(explained).min() < UNIDENTIFIED:
        raise StataError(481, "equation not identified: the instruments are unrelated to an endogenous regressor")

    # Solve in that basis, with I − κ·M = (1 − κ)·I + κ·P, and turn back to the coefficients.
    left = (1 - kappa) * np.eye(X.shape[1]) + kappa * explained
    right = ((1 - kappa) * basis + kappa * projected).T @ (root * y)
    inverse = np.linalg.inv(triangle)
    to_coefficients = inverse @ np.linalg.inv(left)
    b = to_coefficients @ right
    return LinearFit(b, y - X @ b, weights, projected, to_coefficients, to_coefficients @ inverse.T)


def liml_kappa(equation: InstrumentedEquation) -> float:
    """The least ratio, over the combinations of y and the endogenous regressors, of `residual_products`."""
    restricted, unrestricted = residual_products(equation, np.column_stack([equation.y, equation.endogenous]))
    return float(1 / np.linalg.eigvals(np.linalg.solve(restricted, unrestricted)).real.max())


def residual_products(equation: InstrumentedEquation, Y: Floats) -> tuple[Floats, Floats]:
    """E′WE for the residuals E of Y (n, m) on the included instruments, and then on all. Shapes (m, m)."""
    restricted = partial_out(Y, equation.included, equation.weights)
    unrestricted = partial_out(Y, equation.Z, equation.weights)
    return cross_products(restricted, equation.weights), cross_products(unrestricted, equation.weights)
