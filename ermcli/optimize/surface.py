"""The log likelihood as the optimizer sees it: in unconstrained coordinates, on the set that the constraints allow."""

from copy import copy
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.likelihood.likelihood import Evaluation, Likelihood
from ermcli.model.metric import Metric
from ermcli.model.model import Model
from ermcli.optimize.constraints import Restrictions
from ermcli.optimize.parametrization import Parametrization
from ermcli.optimize.records import Constraints
from ermcli.optimize.reporting import Reporting

FEASIBLE = 1e-7
RANK = 1e-12


@dataclass(frozen=True, eq=False)
class Point:
    """The derivatives are in u. Under constraints they are the Lagrangian's."""

    u: Floats
    loglik: float
    gradient: Floats
    hessian: Floats | None
    standard: Evaluation  # the likelihood's own derivatives, in phi


class Surface:
    def __init__(
        self, likelihood: Likelihood, metric: Metric | None = None, constraints: Constraints | None = None
    ) -> None:
        model = likelihood.model
        self.likelihood, self.constraints = likelihood, constraints
        self.metric = metric or Metric.natural(model.layout.size)
        self.coordinates = Parametrization(model.layout)
        self.reporting = Reporting(self.likelihood.scaling, self.metric)
        self.movable: Mask = self.likelihood.free.copy()
        self.movable[[position for position, _ in self.metric.unreported]] = False
        self.restrictions = self._restrictions(constraints)
        self.mass, self.mean_weight = _masses(model.weights, model.n_rows)

    @property
    def model(self) -> Model:
        return self.likelihood.model

    @property
    def adaptive(self) -> bool:
        return self.model.panel is not None and self.model.quadrature.adaptive

    def holding(self, held: Mask) -> "Surface":
        """The same surface with these coordinates kept where they are."""
        surface = copy(self)
        surface.movable = self.movable & ~held
        return surface

    def constrained(self, constraints: Constraints) -> "Surface":
        """The same surface under these constraints as well."""
        if self.constraints is not None:
            constraints = Constraints(*map(np.concatenate, zip(self.constraints, constraints, strict=True)))
        surface = copy(self)
        surface.constraints, surface.restrictions = constraints, self._restrictions(constraints)
        return surface

    def reweighted(self, weights: Floats) -> "Surface":
        surface = copy(self)
        surface.likelihood = self.likelihood.reweighted(weights)
        surface.mass, surface.mean_weight = _masses(weights, self.model.n_rows)
        return surface

    def natural(self, u: Floats) -> Floats:
        return self.likelihood.scaling.to_natural(self.coordinates.to_standard(u))

    def from_natural(self, theta: Floats) -> Floats:
        return self.coordinates.from_standard(self.likelihood.scaling.to_standard(theta))

    def reported(self, u: Floats) -> Floats:
        b = self.metric.to_reported(self.natural(u))
        return self.restrictions.exact(b) if self.restrictions else b

    def adapt(self, u: Floats) -> None:
        if self.adaptive:
            self.likelihood.adapt(self.coordinates.to_standard(u))

    def loglik(self, u: Floats) -> float:
        return self.likelihood.evaluate(self.coordinates.to_standard(u), 0).loglik

    def at(self, u: Floats, order: int = 2) -> Point:
        phi = self.coordinates.to_standard(u)
        standard = self.likelihood.evaluate(phi, order)
        gradient, hessian = standard.gradient, standard.hessian if order == 2 else None
        assert gradient is not None
        jacobian = self.coordinates.jacobian(u)
        if self.restrictions and np.isfinite(gradient).all():
            normals = self.restrictions.linearized(phi)[1]
            inside = jacobian[:, self.movable & (self.coordinates.side(u) == 0)]
            multipliers = np.linalg.lstsq((normals @ inside).T, gradient @ inside, rcond=RANK)[0].astype(np.float64)
            gradient = gradient - multipliers @ normals
            hessian = None if hessian is None else hessian - self.restrictions.curvature(phi, multipliers)
        if hessian is not None:
            hessian = jacobian.T @ hessian @ jacobian + self.coordinates.curvature(u, gradient)
        return Point(u, standard.loglik, gradient @ jacobian, hessian, standard)

    def outer_product(self, u: Floats) -> Floats:
        """Σ w·s·s′ in u."""
        weights, jacobian = self.likelihood.unit_weights, self.coordinates.jacobian(u)
        total = np.zeros((len(u),) * 2)
        for units, scores in self.likelihood.scores(self.coordinates.to_standard(u)):
            total += (scores.T if weights is None else scores.T * weights[units]) @ scores
        return jacobian.T @ total @ jacobian

    def tangent(self, u: Floats, held: Mask) -> Floats:
        """An orthonormal basis, in columns, of the directions that keep the constraints and the held coordinates."""
        basis = np.eye(len(u))[:, self.movable & ~held]
        if not self.restrictions or not basis.size:
            return basis
        normals = self.restrictions.linearized(self.coordinates.to_standard(u))[1]
        _, sizes, directions = np.linalg.svd(normals @ self.coordinates.jacobian(u) @ basis)
        return basis @ directions[np.count_nonzero(sizes > RANK) :].T

    def projected(self, u: Floats) -> Floats | None:
        """A point near `u` that is within the bounds and meets the constraints, if one can be found."""
        u = self.coordinates.clipped(u)
        if not self.restrictions:
            return u
        for _ in range(100):
            gaps, normals = self.restrictions.linearized(self.coordinates.to_standard(u))
            step = np.linalg.lstsq(normals @ self.coordinates.jacobian(u) * self.movable, -gaps, rcond=RANK)[0]
            strides = np.where(np.isinf(self.coordinates.lower), np.inf, self.coordinates.strides(u))
            previous, u = u, self.coordinates.clipped(u + np.clip(step, -strides, strides) * self.movable)
            if np.abs(u - previous).max() < 1e-9:
                break
        return u if np.abs(gaps).max() < FEASIBLE * (1 + np.abs(u).max()) else None

    def feasible(self, u: Floats) -> Floats:
        projected = self.projected(u)
        if projected is None:
            raise StataError(
                412,
                "inconsistent constraints: they cannot hold with positive variances, cutpoints in order, "
                "and correlations that form a correlation matrix",
            )
        return projected

    def _restrictions(self, constraints: Constraints | None) -> Restrictions | None:
        if constraints is None or not len(constraints.values):
            return None
        return Restrictions(constraints, self.reporting, self.likelihood.free)


def _masses(weights: Floats | None, n_rows: int) -> tuple[float, float]:
    mass = float(n_rows if weights is None else np.abs(weights).sum())
    return mass, mass / n_rows
