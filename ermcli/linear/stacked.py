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

ByBlock: TypeAlias = Mapping[str, Floats]  # a value for each row, by the name of the block

_STEP = 1e-5  # of central differences, in units of a block's scale; they are then good to about ten digits
_WORST_CONDITION = 1e13


class ParameterBlock(NamedTuple):
    X: Floats  # (n, k), with independent columns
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
    scores: Floats  # (n, k), in a well-conditioned basis
    to_coefficients: Floats  # (k, k)

    def selector(self, block: str, entries: Sequence[int], size: int) -> Floats:
        """The matrix, shape (size, k), that puts a block's parameters at these entries and 0 at the others."""
        matrix = np.zeros((size, len(self.b)))
        matrix[list(entries), self.positions[block]] = np.eye(len(entries))
        return matrix

    def mapped(self, jacobian: Floats, values: Floats | None = None) -> "StackedFit":
        """The fit of functions of b with this Jacobian; of jacobian·b unless their values are given."""
        b = jacobian @ self.b if values is None else values
        return StackedFit({}, b, self.scores, jacobian @ self.to_coefficients)


def stacked_fit(
    blocks: Mapping[str, ParameterBlock], residuals: Callable[[ByBlock], ByBlock], weights: Floats
) -> StackedFit:
    """Linearize the equations at their solution. `residuals` takes every block's index and gives every block's r."""
    ends = np.cumsum([len(block.b) for block in blocks.values()]).tolist()
    positions = {name: slice(end - len(blocks[name].b), end) for name, end in zip(blocks, ends, strict=True)}
    indexes = {name: block.X @ block.b for name, block in blocks.items()}

    # Orthonormal columns Q = X·R⁻¹ keep the Jacobian free of the covariates' units.
    factors = {name: np.linalg.qr(block.X) for name, block in blocks.items()}
    jacobian = np.zeros((ends[-1], ends[-1]))  # in the parameters R·β/scale
    for moved, block in blocks.items():
        above, below = (residuals({**indexes, moved: indexes[moved] + step * block.scale}) for step in (_STEP, -_STEP))
        for name in blocks:
            slope = weights * (above[name] - below[name]) / (2 * _STEP)
            if slope.any():
                jacobian[positions[name], positions[moved]] = (factors[name].Q.T * slope) @ factors[moved].Q

    # Each equation is divided by its size, which frees the Jacobian of the outcome's units too.
    at_solution = residuals(indexes)
    scores = np.hstack([factors[name].Q * at_solution[name][:, None] for name in blocks])
    sizes = np.abs(jacobian).max(axis=1)
    if not (sizes > 0).all() or np.linalg.cond(jacobian / sizes[:, None]) > _WORST_CONDITION:
        raise StataError(498, "the estimating equations do not identify every parameter")
    to_natural = np.zeros_like(jacobian)
    for name, block in blocks.items():
        to_natural[positions[name], positions[name]] = np.linalg.inv(factors[name].R) * block.scale
    b = np.concatenate([block.b for block in blocks.values()])
    return StackedFit(positions, b, scores / sizes, -to_natural @ np.linalg.inv(jacobian / sizes[:, None]))


def regression_influences(
    y: Floats, X: Floats, weights: Floats | None, b: Floats, log_variance: float | None
) -> Floats:
    """Each row's weighted influence on b and then, if it is given, on ln σ²; shape (n, k) or (n, k + 1).

    They are those of the normal likelihood: w·(X′WX)⁻¹·x·e and w·(e²/σ² − 1)/Σw, for e = y − x′b.
    """
    fit = replace(least_squares(y, X, weights), residuals=y - X @ b)
    influences = fit.influences()
    if log_variance is not None:
        on_variance = (fit.residuals**2 / np.exp(log_variance) - 1) / fit.weights.sum()
        influences = np.column_stack([influences, on_variance])
    return influences * fit.weights[:, None]
