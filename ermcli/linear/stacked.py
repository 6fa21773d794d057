"""Stacked estimating equations: the joint influence functions of estimates that were found in several steps.

The parameters come in blocks. Block a has a linear index ηₐ = Xₐ·βₐ, and solves Σ wᵢ·xᵢₐ·rᵢₐ(η) = 0, where the
generalized residual rₐ may depend on every block's index in the same row. A lone parameter, such as a mean or the
coefficient of a generated regressor, is a block whose X is a column of ones.

The Jacobian's part for blocks a and e is then Xₐ′·diag(w·∂rₐ/∂ηₑ)·Xₑ, so an estimator need only state its residuals.
Source: Newey and McFadden (1994), section 6.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.linear.least_squares import least_squares
from ermcli.model.influences import Influences, joined, mapped, scaled_basis
from ermcli.model.large_matrices import Compact, expanded, inverted, times
from ermcli.model.regressors import Basis, as_columns, weighted_products
from ermcli.model.sparse import SparseColumns, sparse_basis

ByBlock: TypeAlias = Mapping[str, Floats]  # a value for each row, by the name of the block

_STEP = 1e-5  # of central differences, in units of a block's scale; they are then good to about ten digits
_WORST_CONDITION = 1e13


class ParameterBlock(NamedTuple):
    X: Compact  # (n, k), with independent columns
    b: Floats  # (k,): the solution
    scale: float = 1.0  # a large change in the index: 1 inside a link function, or else the outcome's spread

    @classmethod
    def scalar(cls, value: float, n_rows: int, scale: float = 1.0) -> "ParameterBlock":
        return cls(np.ones((n_rows, 1)), np.array([value]), scale)


@dataclass(frozen=True, eq=False)
class StackedFit:
    """A row's unweighted influence on the estimates is `to_coefficients` times its scores."""

    positions: Mapping[str, slice]  # of each block in b
    b: Floats  # (k,)
    scores: Influences  # (n, k), in a well-conditioned basis
    to_coefficients: Floats  # (k, k)

    def selector(self, block: str, entries: Sequence[int], size: int) -> Floats:
        """The matrix, shape (size, k), that puts a block's parameters at these entries and 0 at the others."""
        matrix = np.zeros((size, len(self.b)))
        matrix[list(entries), self.positions[block]] = np.eye(len(entries))
        return matrix

    def mapped(self, jacobian: Floats, values: Floats | None = None) -> "StackedFit":
        """The fit of functions of b with this Jacobian; of jacobian·b unless their values are given."""
        b = jacobian @ self.b if values is None else values
        return StackedFit({}, b, self.scores, times(jacobian, self.to_coefficients))


def stacked_fit(
    blocks: Mapping[str, ParameterBlock], residuals: Callable[[ByBlock], ByBlock], weights: Floats
) -> StackedFit:
    """Linearize the equations at their solution. `residuals` takes every block's index and gives every block's r."""
    ends = np.cumsum([len(block.b) for block in blocks.values()]).tolist()
    positions = {name: slice(end - len(blocks[name].b), end) for name, end in zip(blocks, ends, strict=True)}
    indexes = {name: block.X @ block.b for name, block in blocks.items()}

    # Orthonormal columns Q = X·R⁻¹ keep the Jacobian free of the covariates' units.
    factors = {name: _orthonormal(block.X) for name, block in blocks.items()}
    bases = {name: basis for name, (basis, _) in factors.items()}
    jacobian = np.zeros((ends[-1], ends[-1]))  # in the parameters R·β/scale
    for moved, block in blocks.items():
        above, below = (residuals({**indexes, moved: indexes[moved] + step * block.scale}) for step in (_STEP, -_STEP))
        for name in blocks:
            slope = weights * (above[name] - below[name]) / (2 * _STEP)
            if slope.any():
                jacobian[positions[name], positions[moved]] = weighted_products(bases[name], slope, bases[moved])

    # Each equation is divided by its size, which frees the Jacobian of the outcome's units too.
    at_solution = residuals(indexes)
    scores = joined([scaled_basis(bases[name], at_solution[name]) for name in blocks])
    sizes = np.abs(jacobian).max(axis=1)
    inverse = _inverse(jacobian / sizes[:, None]) if (sizes > 0).all() else None
    if inverse is None:
        raise StataError(498, "the estimating equations do not identify every parameter")
    to_natural = np.zeros_like(jacobian)
    for name, block in blocks.items():
        to_natural[positions[name], positions[name]] = factors[name][1] * block.scale
    b = np.concatenate([block.b for block in blocks.values()])
    return StackedFit(positions, b, scores, -times(to_natural, inverse) / sizes)


def _orthonormal(X: Compact) -> tuple[Basis, Floats]:
    """Q = X·T, and T."""
    columns = as_columns(X)
    if isinstance(columns, SparseColumns) and (basis := sparse_basis(columns)):
        return basis, basis.coefficients
    Q, R = np.linalg.qr(expanded(X))
    return Q, np.linalg.inv(R).astype(np.float64)


def _inverse(matrix: Floats) -> Floats | None:
    """None if the matrix is all but singular."""
    try:
        inverse = inverted(matrix)
    except np.linalg.LinAlgError:
        return None
    return inverse if np.linalg.norm(matrix, 1) * np.linalg.norm(inverse, 1) < _WORST_CONDITION else None


def regression_influences(
    y: Floats, X: Compact, weights: Floats | None, b: Floats, log_variance: float | None
) -> Influences:
    """Each row's weighted influence on b and then, if it is given, on ln σ²; shape (n, k) or (n, k + 1).

    They are those of the normal likelihood: w·(X′WX)⁻¹·x·e and w·(e²/σ² − 1)/Σw, for e = y − x′b.
    """
    fit = replace(least_squares(y, X, weights), residuals=y - X @ b)
    on_b = mapped(scaled_basis(fit.basis, fit.score_factors() * fit.weights), fit.to_coefficients.T)
    if log_variance is None:
        return on_b
    on_variance = (fit.residuals**2 / np.exp(log_variance) - 1) * fit.weights / fit.weights.sum()
    return joined([on_b, on_variance[:, None]])
