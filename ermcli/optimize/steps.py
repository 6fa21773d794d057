"""One step of the maximization: its direction, from a quadratic model, and its length, from a line search.

Everything is in the unconstrained coordinates u. An `order` is that of the derivatives wanted at the new point.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.model.large_matrices import MANY_COLUMNS, Compact, compact, expanded, submatrix
from ermcli.model.whitening import whitening_of
from ermcli.optimize.criterion import Criterion, Iterate

NEWTON = "nr"
SECANT_TECHNIQUES = ("dfp", "bfgs")

_FLAT = 1e-9  # curvature for each row, in standardized units, below which a direction carries no information
_ROUNDING = 1e-15
_NOISE = 1e-10  # the share of the log likelihood that rounding and the integration rules may take from a good step
_MOST_LANCZOS_STEPS = 100
_LANCZOS_TOLERANCE = 1e-6
_ARMIJO = 1e-4  # the share of the gain promised by the slope that a step must deliver
_RIDGE_LENGTHS = (1.0, 0.3, 0.1, 0.01)
_RIDGE_CORRECTIONS = 6
_RESTORED_LOG_VARIANCES = (-4.5, -9.0)
_RESTORED_ATANH = 1.5
_NODE_TOLERANCE = 1e-3  # how far the parameters may move before the quadrature nodes follow them
_NODE_TOLERANCE_GROWTH = 3.0  # each time that moving the nodes undoes a step's gain
_SHORT_STEP = 0.2  # a step this short, and shorter than the last, needs no proof that it gains
_STALE_DISTANCE = 0.1  # an estimate this far from where the nodes were placed is not to be trusted


@dataclass(frozen=True, eq=False)
class QuadraticModel:
    """g·s − s′·A·s/2 on the feasible directions, where A is −H or a stand-in, in the eigenvectors of A.

    Along each of those m directions the model is slope·t − curvature·t²/2.
    """

    directions: Compact  # (k, m), orthonormal
    curvatures: Floats  # (m,), ascending
    slopes: Floats  # (m,)
    floor: float  # the curvature that counts as none

    @classmethod
    def of(
        cls, criterion: Criterion, point: Iterate, information: Floats, held: Mask | None = None
    ) -> "QuadraticModel":
        """`information` is A. By default, a coordinate whose gradient points out of its bound is held there."""
        if held is None:
            held = criterion.space.side(point.u) * point.gradient > 0
        negligible = _FLAT * criterion.total_weight
        if len(information) >= MANY_COLUMNS and not criterion.reduced_constraints:
            return _large_model(information, point.gradient, criterion.movable & ~held, negligible)
        basis = criterion.tangent(point.u, held)
        curvatures, vectors = np.linalg.eigh(basis.T @ information @ basis)
        return _spectral_model(basis @ vectors, curvatures, point.gradient, negligible)

    @property
    def spectral(self) -> "QuadraticModel":
        """The model in the eigenvectors of A, which a `FactoredModel` must first find."""
        return self

    @property
    def own_curvatures(self) -> Floats:
        """The diagonal of A on the feasible directions, shape (k,)."""
        return self.directions**2 @ self.curvatures

    @property
    def own_variances(self) -> Floats:
        """The diagonal of A⁻¹, likewise."""
        return np.asarray(self.directions**2 @ (1 / self.curvatures))

    @property
    def inverse_root(self) -> Floats:
        """R with R·R′ = A⁻¹ on the informative directions, shape (k, rank)."""
        return self.directions[:, self.informative] / np.sqrt(self.curvatures[self.informative])

    @property
    def concave(self) -> bool:
        return bool((self.curvatures > -self.floor).all())

    @property
    def informative(self) -> Mask:
        """The directions in which the log likelihood curves down."""
        return self.curvatures > self.floor

    @property
    def flat_directions(self) -> Floats:
        """The others, shape (k, m − rank)."""
        return expanded(self.directions[:, ~self.informative])

    @property
    def scaled_gradient(self) -> float:
        """g·A⁻¹·g′, twice the gain that the Newton step promises."""
        return float(np.sum(self.slopes**2 / self._positive_curvatures))

    @property
    def newton_step(self) -> Floats:
        """A⁻¹·g′, with the negative eigenvalues of A mirrored so that the step ascends."""
        return self.directions @ (self.slopes / self._positive_curvatures)

    def damped_step(self, max_steps: Floats, difficult: bool = False) -> Floats:
        """(A + λ·I)⁻¹·g′, with the Levenberg–Marquardt damping λ raised until no coordinate exceeds `max_steps`.

        Damping shortens the least certain directions first, so one flat direction does not hold up the others.
        With `difficult`, convexity is met by raising every curvature alike instead of mirroring the negative ones.
        """
        curvatures = self._positive_curvatures
        if difficult and not self.concave:
            curvatures = self.curvatures - 2 * self.curvatures[0]
        damping = 0.0
        while True:
            step = self.directions @ (self.slopes / (curvatures + damping))
            excess = np.max(np.abs(step) / max_steps)
            if not excess > 1:
                return step
            damping = (damping + curvatures.min()) * max(excess, 1.25) - curvatures.min()

    @property
    def _positive_curvatures(self) -> Floats:
        return np.maximum(np.abs(self.curvatures), self.floor)


@dataclass(frozen=True, eq=False)
class FactoredModel(QuadraticModel):
    """For a large A that is clearly positive definite, whose eigenvectors would cost ten times its Cholesky factor.

    The directions D are conjugate and not orthonormal: D′·A·D = I, so every curvature is 1.
    """

    information: Compact  # A, on the coordinates that are `free`
    gradient: Floats
    free: Mask
    negligible: float

    @cached_property
    def spectral(self) -> QuadraticModel:
        return _by_eigenvectors(expanded(self.information), self.gradient, self.free, self.negligible)

    @property
    def own_curvatures(self) -> Floats:
        return _on_all(self.information.diagonal(), self.free)

    @property
    def inverse_root(self) -> Floats:
        return expanded(self.directions)

    def damped_step(self, max_steps: Floats, difficult: bool = False) -> Floats:
        step = self.newton_step
        return step if (np.abs(step) <= max_steps).all() else self._reduced().damped_step(max_steps, difficult)

    def _reduced(self) -> QuadraticModel:
        """The model on the span of g, A·g, A²·g, ... (Lanczos 1950), once that holds the Newton step.

        It then holds every damped step too, since damping only improves the condition of A.
        """
        gradient, newton = self.gradient[self.free], self.newton_step[self.free]
        tolerance = _LANCZOS_TOLERANCE * np.linalg.norm(newton)
        basis, images = np.zeros((2, min(_MOST_LANCZOS_STEPS, len(gradient)), len(gradient)))
        vector = gradient
        for size in range(1, len(basis) + 1):
            for _ in range(2):  # the second pass removes the rounding of the first
                vector = vector - (basis[:size] @ vector) @ basis[:size]
            basis[size - 1] = vector / np.linalg.norm(vector)
            vector = images[size - 1] = self.information @ basis[size - 1]
            newton = newton - (basis[size - 1] @ newton) * basis[size - 1]
            if np.linalg.norm(newton) < tolerance:
                curvatures, vectors = np.linalg.eigh(basis[:size] @ images[:size].T)
                directions = _on_all(basis[:size].T @ vectors, self.free)
                return _spectral_model(directions, curvatures, self.gradient, self.negligible)
        return self.spectral


def _large_model(information: Floats, gradient: Floats, free: Mask, negligible: float) -> QuadraticModel:
    """Factored if no direction can be flat. Every eigenvalue lies between 1/trace(A⁻¹) and trace(A)."""
    information = information if free.all() else submatrix(information, np.flatnonzero(free))
    whitening = whitening_of(information, 0.0)
    if whitening is None or not np.vdot(whitening, whitening) * max(negligible, _ROUNDING * information.trace()) < 1:
        return _by_eigenvectors(information, gradient, free, negligible)
    kept = compact(information)
    del information
    directions = compact(_on_all(whitening.T, free))
    curvatures = np.ones(len(whitening))
    return FactoredModel(directions, curvatures, gradient @ directions, 0.0, kept, gradient, free, negligible)


def _by_eigenvectors(information: Floats, gradient: Floats, free: Mask, negligible: float) -> QuadraticModel:
    curvatures, vectors = np.linalg.eigh(information)
    return _spectral_model(_on_all(vectors, free), curvatures, gradient, negligible)


def _spectral_model(directions: Floats, curvatures: Floats, gradient: Floats, negligible: float) -> QuadraticModel:
    """In a flat direction, a slope that is only rounding error would ask for a huge step, so it is set to 0."""
    slopes = gradient @ directions
    floor = max(negligible, _ROUNDING * curvatures.max(initial=0.0))
    slopes[(np.abs(curvatures) < floor) & (np.abs(slopes) < negligible)] = 0.0
    return QuadraticModel(directions, curvatures, slopes, floor)


def _on_all(values: Floats, free: Mask) -> Floats:
    """With rows of zeros for the coordinates that are not free."""
    spread = np.zeros_like(values, shape=(len(free), *values.shape[1:]))
    spread[free] = values
    return spread


def information_matrix(
    technique: str, criterion: Criterion, point: Iterate, before: tuple[Iterate, Floats] | None
) -> Floats:
    """What stands for −H under each of Stata's techniques, shape (k, k).

    `before` is the previous point and the matrix used there, which dfp and bfgs update. They start from bhhh's.
    """
    if technique == NEWTON:
        assert point.hessian is not None
        return -point.hessian
    if technique == "bhhh" or before is None:
        return criterion.outer_product(point.u)
    previous, matrix = before
    values, vectors = np.linalg.eigh(matrix)
    positive = (vectors * np.abs(values)) @ vectors.T
    return _secant_update(technique, positive, point.u - previous.u, previous.gradient - point.gradient)


def _secant_update(technique: str, A: Floats, s: Floats, y: Floats) -> Floats:
    """The matrix near A that takes the step s to the fall y in the gradient (Nocedal and Wright 2006, ch. 6)."""
    image = A @ s
    expected, seen = s @ image, s @ y
    if not seen > 1e-8 * expected > 0:
        return A  # the step met no concavity to learn from
    if technique == "bfgs":
        return A - np.outer(image, image) / expected + np.outer(y, y) / seen
    projection = np.eye(len(s)) - np.outer(y, s) / seen
    return projection @ A @ projection.T + np.outer(y, y) / seen


class AcceptedStep(NamedTuple):
    point: Iterate
    length: float = 1.0  # as a share of the step proposed


class LineSearch:
    """The ways from one point to a higher one. Each gives None if it finds none.

    It also keeps the nodes of adaptive quadrature near the parameters.
    """

    def __init__(self, criterion: Criterion, u: Floats) -> None:
        self._criterion = criterion
        self._node_tolerance = _NODE_TOLERANCE
        self._last_size = np.inf
        self._adapt(u)

    def along(self, point: Iterate, step: Floats, order: int) -> AcceptedStep | None:
        """Take the step, or as much of it as meets Armijo's condition."""
        criterion = self._criterion
        adapted_at = self._adapted_at
        slope = float(point.gradient @ step)
        size = float(np.abs(step).max())
        is_closing_in = size < min(0.9 * self._last_size, _SHORT_STEP)
        self._last_size = size

        # Try the whole step with its derivatives, since it is nearly always taken.
        u = criterion.projected(point.u + step)
        reached = -np.inf
        if u is not None and (trial := self._evaluate(u, order)).is_finite:
            reached = trial.loglik
            if reached >= point.loglik + _ARMIJO * slope - _NOISE * abs(point.loglik):
                return AcceptedStep(trial)
            # Values under different nodes differ by the rule's error, which can hide the gain of the last steps.
            if self._adapted_at is not adapted_at and is_closing_in:
                return AcceptedStep(trial)
        if self._adapted_at is adapted_at:
            return self._backtrack(point, step, reached, order)

        # Compare under one set of nodes. Moving them less readily from now on ends a search where they never settle.
        self._node_tolerance *= _NODE_TOLERANCE_GROWTH
        self._adapt(point.u)
        point = criterion.at(point.u, order)
        return self._backtrack(point, step, None, order) or AcceptedStep(point, 0.0)  # new nodes, a new direction

    def _backtrack(self, point: Iterate, step: Floats, reached: float | None, order: int) -> AcceptedStep | None:
        """Shorten the step by quadratic interpolation. `reached` is the value at the whole step, if it is known."""
        slope = float(point.gradient @ step)
        length = 1.0
        for _ in range(40):
            if reached is not None:
                shortfall = point.loglik + length * slope - reached
                peak = length * slope / (2 * shortfall) if shortfall > 0 else 0.0
                length *= min(max(peak, 0.1), 0.5)
            if not length * slope > _ROUNDING * abs(point.loglik):
                return None
            u = self._criterion.projected(point.u + length * step)
            reached = -np.inf if u is None else self._criterion.loglik(u)
            if u is not None and reached >= point.loglik + _ARMIJO * length * slope:
                return self._accept(u, order, length)
        return None

    def along_ridge(self, point: Iterate, step: Floats) -> AcceptedStep | None:
        """Follow a narrow, curved ridge by predictor and corrector: step along it, then maximize across the step."""
        for length in _RIDGE_LENGTHS:
            best = self._corrected(point, step, length)
            if best is not None and best.loglik >= point.loglik + _ARMIJO * length * float(point.gradient @ step):
                accepted = self._accept(best.u, 2, length) if self._needs_nodes(best.u) else AcceptedStep(best, length)
                if accepted is not None and accepted.point.loglik < point.loglik:
                    self._node_tolerance *= _NODE_TOLERANCE_GROWTH
                return accepted
        return None

    def _corrected(self, point: Iterate, step: Floats, length: float) -> Iterate | None:
        """From the end of the step, a few Newton steps at right angles to it."""
        criterion = self._criterion
        direction = step / np.linalg.norm(step)
        u = criterion.projected(point.u + length * step)
        best: Iterate | None = None
        for _ in range(_RIDGE_CORRECTIONS):
            trial = None if u is None else criterion.at(u)
            if trial is None or trial.hessian is None or not trial.is_finite:
                break
            if best is not None and trial.loglik < best.loglik:
                break
            best = trial
            penalty = np.abs(trial.hessian).max() * np.outer(direction, direction)  # on moving along the step
            across = QuadraticModel.of(criterion, trial, penalty - trial.hessian)
            if across.scaled_gradient < abs(trial.loglik - point.loglik) / 100:
                break
            u = criterion.projected(trial.u + across.damped_step(criterion.space.max_steps(trial.u)))
        return best

    def off_saddle(self, point: Iterate, quadratic: QuadraticModel, order: int) -> AcceptedStep | None:
        """Leave a stationary point along its most convex direction."""
        least_gain = 1e-6 * self._criterion.mean_weight + _NOISE * abs(point.loglik)
        direction = quadratic.directions[:, 0] * (-1 if quadratic.slopes[0] < 0 else 1)
        for length in (0.3, -0.3, 0.05, -0.05, 0.005, -0.005):
            u = self._criterion.projected(point.u + length * direction)
            if u is not None and self._criterion.loglik(u) > point.loglik + least_gain:
                return self._accept(u, order)
        return None

    def to_bounds(self, point: Iterate, leaving: Mask, order: int, must_rise: bool = False) -> AcceptedStep | None:
        """Jump to the bounds that these coordinates are approaching, if the likelihood is no lower there.

        With `must_rise`, it must also still be rising there, which rules out a maximum on the way.
        """
        space = self._criterion.space
        side = space.near_side(point.u)
        beyond = np.where(side > 0, np.inf, -np.inf)
        u = self._criterion.projected(np.where(leaving, beyond, point.u))
        if u is None or not space.side(u)[leaving].all():
            return None
        trial = self._evaluate(u, order)
        rises = not must_rise or (trial.gradient * side)[leaving].min() > 0
        if trial.is_finite and rises and trial.loglik >= point.loglik - _NOISE * abs(point.loglik):
            return AcceptedStep(trial)
        if self._adapted_at is u:
            self._adapt(point.u)
        return None

    def restore_components(self, point: Iterate, vanished: Mask, order: int) -> AcceptedStep | None:
        """Bring back a variance component that vanished wrongly: near 0, its log and correlations have no slope."""
        least_gain = 1e-4 * self._criterion.mean_weight
        for candidate in self._with_small_components(point, vanished):
            u = self._criterion.projected(candidate)
            if u is not None:
                self._adapt(u)
                if self._criterion.loglik(u) > point.loglik + least_gain:
                    return self._accept(u, order)
        self._adapt(point.u)
        return None

    def _with_small_components(self, point: Iterate, vanished: Mask) -> Iterator[Floats]:
        """Small variances for each vanished component; if it has correlations, with each in turn strong either way."""
        for position in np.flatnonzero(vanished).tolist():
            correlations = list(self._criterion.space.dependents.get(position, ()))
            if not correlations and point.standard.gradient[position] <= 0:
                continue
            identity = np.eye(len(correlations))
            signs = [*identity, *-identity] if correlations else [np.zeros(0)]
            for log_variance, sign in product(_RESTORED_LOG_VARIANCES, signs):
                u = point.u.copy()
                u[position] = log_variance
                u[correlations] = _RESTORED_ATANH * sign
                yield u

    def has_stale_nodes(self, u: Floats) -> bool:
        """Whether the rule was too coarse for its nodes and the estimates to settle together."""
        return self._criterion.objective.adaptive and bool(np.abs(u - self._adapted_at).max() > _STALE_DISTANCE)

    def _accept(self, u: Floats, order: int, length: float = 1.0) -> AcceptedStep | None:
        point = self._evaluate(u, order)
        return AcceptedStep(point, length) if point.is_finite else None

    def _evaluate(self, u: Floats, order: int) -> Iterate:
        if self._needs_nodes(u):
            self._adapt(u)
        return self._criterion.at(u, order)

    def _needs_nodes(self, u: Floats) -> bool:
        return self._criterion.objective.adaptive and bool(np.abs(u - self._adapted_at).max() > self._node_tolerance)

    def _adapt(self, u: Floats) -> None:
        self._criterion.adapt(u)
        self._adapted_at = u
