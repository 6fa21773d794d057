"""The function that is maximized: an objective in the unconstrained coordinates u, under the constraints."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.model.metric import Metric
from ermcli.optimize.constraints import Constraints, ReducedConstraints
from ermcli.optimize.objective import Objective, ObjectiveValue
from ermcli.optimize.parameters import ReportingMap

_FEASIBLE = 1e-7  # how nearly the constraints must hold
_RANK_TOLERANCE = 1e-12


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point with its log likelihood and derivatives in u. Under constraints they are the Lagrangian's."""

    u: Floats
    loglik: float
    gradient: Floats
    hessian: Floats | None  # None where it was not computed
    standard: ObjectiveValue  # the objective's own derivatives, in phi

    @property
    def is_finite(self) -> bool:
        hessian_sum = 0.0 if self.hessian is None else self.hessian.sum()
        return bool(np.isfinite(self.loglik + self.gradient.sum() + hessian_sum))


class Criterion:
    """`metric` is that of b, in which the constraints are written; by default b is theta."""

    def __init__(
        self, objective: Objective, metric: Metric | None = None, constraints: Constraints | None = None
    ) -> None:
        self.objective = objective
        self.space = objective.space
        self.metric = metric or Metric.natural(len(objective.free))
        self.reporting = ReportingMap(objective.scaling, self.metric)
        self.movable: Mask = objective.free.copy()
        self.movable[[position for position, _ in self.metric.unreported]] = False
        self._set_constraints(constraints)
        self._set_weights(objective.weights)

    def _set_constraints(self, constraints: Constraints | None) -> None:
        self.constraints = constraints
        self.reduced_constraints: ReducedConstraints | None = None
        if constraints is not None and len(constraints.values):
            self.reduced_constraints = ReducedConstraints(constraints, self.reporting, self.objective.free)

    def _set_weights(self, weights: Floats | None) -> None:
        """Tolerances scale with these sums, so that the size of the weights does not matter."""
        self.total_weight = float(self.objective.n_rows if weights is None else np.abs(weights).sum())
        self.mean_weight = self.total_weight / self.objective.n_rows

    @property
    def determined(self) -> Mask:
        """The entries of b that the constraints fix."""
        if self.reduced_constraints:
            return self.reduced_constraints.determined
        return np.zeros(len(self.metric.positions), dtype=bool)

    # Variants.

    def holding(self, held: Mask) -> "Criterion":
        """With these coordinates kept where they are."""
        other = copy(self)
        other.movable = self.movable & ~held
        return other

    def constrained(self, constraints: Constraints) -> "Criterion":
        """Under these constraints as well."""
        if self.constraints is not None:
            matrix = np.concatenate([self.constraints.matrix, constraints.matrix])
            values = np.concatenate([self.constraints.values, constraints.values])
            constraints = Constraints(matrix, values)
        other = copy(self)
        other._set_constraints(constraints)
        return other

    def reweighted(self, weights: Floats) -> "Criterion":
        other = copy(self)
        other.objective = self.objective.reweighted(weights)
        other._set_weights(weights)
        return other

    # From one metric to another.

    def natural(self, u: Floats) -> Floats:
        """theta(u)."""
        return self.objective.scaling.to_natural(self.space.to_standard(u))

    def natural_jacobian(self, u: Floats) -> Floats:
        """∂theta/∂u′."""
        return self.space.times_jacobian(self.objective.scaling.matrix, u)

    def from_natural(self, theta: Floats) -> Floats:
        """u(theta)."""
        return self.space.from_standard(self.objective.scaling.to_standard(theta))

    def reported(self, u: Floats) -> Floats:
        """b(u)."""
        b = self.metric.to_reported(self.natural(u))
        return self.reduced_constraints.exact(b) if self.reduced_constraints else b

    # Values and derivatives.

    def adapt(self, u: Floats) -> None:
        if self.objective.adaptive:
            self.objective.adapt(self.space.to_standard(u))

    def loglik(self, u: Floats) -> float:
        return self.objective.evaluate(self.space.to_standard(u), 0).loglik

    def at(self, u: Floats, order: int = 2) -> Iterate:
        phi = self.space.to_standard(u)
        standard = self.objective.evaluate(phi, order)
        gradient = standard.gradient
        hessian = standard.hessian if order == 2 else None

        # The Lagrangian is ℓ − λ·c, with the multipliers λ that leave the least gradient in the interior coordinates.
        if self.reduced_constraints and np.isfinite(gradient).all():
            _, normals = self.reduced_constraints.linearized(phi)
            interior = self.space.jacobian(u)[:, self.movable & (self.space.side(u) == 0)]
            solution = np.linalg.lstsq((normals @ interior).T, gradient @ interior, rcond=_RANK_TOLERANCE)[0]
            multipliers = solution.astype(np.float64)
            gradient = gradient - multipliers @ normals
            if hessian is not None:
                hessian = hessian - self.reduced_constraints.curvature(phi, multipliers)

        return Iterate(u, standard.loglik, *self.space.derivatives(u, gradient, hessian), standard)

    def outer_product(self, u: Floats) -> Floats:
        """Σ w·s·s′ over the units' scores in u, which is BHHH's stand-in for −H."""
        weights = self.objective.unit_weights
        phi, total = self.space.to_standard(u), np.zeros((len(u),) * 2)
        if sparse := self.objective.sparse_scores(phi):
            total = sparse.outer_product(weights)
        for units, scores in () if sparse else self.objective.scores(phi):
            total += (scores.T if weights is None else scores.T * weights[units]) @ scores
        return self.space.times_jacobian(self.space.times_jacobian(total, u).T, u)

    # The feasible set.

    def on_bounds(self, u: Floats) -> Mask:
        return self.movable & (self.space.side(u) != 0)

    def tangent(self, u: Floats, held: Mask) -> Floats:
        """An orthonormal basis, in columns, of the directions that keep the constraints and the held coordinates."""
        basis = np.eye(len(u))[:, self.movable & ~held]
        if not self.reduced_constraints or not basis.size:
            return basis
        _, normals = self.reduced_constraints.linearized(self.space.to_standard(u))
        _, singular_values, directions = np.linalg.svd(normals @ self.space.jacobian(u) @ basis)
        rank = np.count_nonzero(singular_values > _RANK_TOLERANCE)
        return basis @ directions[rank:].T

    def projected(self, u: Floats) -> Floats | None:
        """A point near `u` that is within the bounds and meets the constraints, if Gauss–Newton steps find one."""
        space = self.space
        u = space.clipped(u)
        if not self.reduced_constraints:
            return u
        for _ in range(100):
            gaps, normals = self.reduced_constraints.linearized(space.to_standard(u))
            step = np.linalg.lstsq(normals @ space.jacobian(u) * self.movable, -gaps, rcond=_RANK_TOLERANCE)[0]
            longest = np.where(np.isinf(space.lower), np.inf, space.max_steps(u))
            previous = u
            u = space.clipped(u + np.clip(step, -longest, longest) * self.movable)
            if np.abs(u - previous).max() < 1e-9:
                break
        return u if np.abs(gaps).max() < _FEASIBLE * (1 + np.abs(u).max()) else None

    def feasible(self, u: Floats) -> Floats:
        """As `projected`, but error 412 if there is no such point."""
        projected = self.projected(u)
        if projected is None:
            raise StataError(
                412,
                "inconsistent constraints: they cannot hold with positive variances, cutpoints in order, "
                "and correlations that form a correlation matrix",
            )
        return projected
