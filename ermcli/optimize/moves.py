"""The ways from one point to a higher one."""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.model.layout import Role
from ermcli.optimize.quadratic import Quadratic
from ermcli.optimize.surface import Point, Surface

NOISE = 1e-10  # the share of the log likelihood that rounding and the integration rules may take from a good step
SUFFICIENT = 1e-4  # the share of the promised gain that a step must deliver
RIDGE_SHARES = (1.0, 0.3, 0.1, 0.01)
RIDGE_CORRECTIONS = 6
REVIVED_LOG_VARIANCES = (-4.5, -9.0)
REVIVED_ANGLE = 1.5
NODE_REACH = 1e-3  # how far the parameters may move before the panels' nodes follow them
RELUCTANCE = 3.0
CLOSING = 0.2  # a step this short, and shorter than the last, needs no proof that it gains
STALE = 0.1  # an estimate this far from where the nodes were placed is not to be trusted


class Move(NamedTuple):
    point: Point
    share: float = 1.0  # of the step proposed


class Mover:
    """It also keeps the nodes of adaptive quadrature with the parameters."""

    def __init__(self, surface: Surface, u: Floats) -> None:
        self._surface = surface
        self._anchor, self._reach = u, NODE_REACH
        self._last_length = np.inf
        surface.adapt(u)

    def left_nodes_behind(self, u: Floats) -> bool:
        """Whether the rule was too coarse for its nodes and the estimates to settle together."""
        return self._surface.adaptive and bool(np.abs(u - self._anchor).max() > STALE)

    def along(self, point: Point, step: Floats, order: int) -> Move | None:
        """The whole step is tried with its derivatives, since it is nearly always taken."""
        surface, anchor = self._surface, self._anchor
        slope = float(point.gradient @ step)
        u, reached = surface.projected(point.u + step), -np.inf
        length, last_length = float(np.abs(step).max()), self._last_length
        self._last_length = length
        if u is not None:
            trial = self._visit(u, order)
            if is_finite(trial):
                reached = trial.loglik
            if reached >= point.loglik + SUFFICIENT * slope - NOISE * abs(point.loglik):
                return Move(trial)
            # Values under different nodes differ by the rule's error, which can hide the gain of the last steps.
            if self._anchor is not anchor and is_finite(trial) and length < min(0.9 * last_length, CLOSING):
                return Move(trial)
        if self._anchor is anchor:
            return self._shortened(point, step, reached, order)

        # Compare under one set of nodes. Moving them less readily from now on ends the chase where they never settle.
        self._reach *= RELUCTANCE
        self._adapt(point.u)
        point = surface.at(point.u, order)
        return self._shortened(point, step, None, order) or Move(point, 0.0)  # the new nodes may point another way

    def along_ridge(self, point: Point, step: Floats) -> Move | None:
        """Follow a narrow, curved ridge: step along its tangent, then climb back to the crest across the step."""
        surface, heading = self._surface, step / np.linalg.norm(step)
        for share in RIDGE_SHARES:
            goal = point.loglik + SUFFICIENT * share * float(point.gradient @ step)
            u, best = surface.projected(point.u + share * step), None
            for _ in range(RIDGE_CORRECTIONS):
                trial = None if u is None else surface.at(u)
                if trial is None or trial.hessian is None or not is_finite(trial):
                    break
                if best is not None and trial.loglik < best.loglik:
                    break
                best, stiffness = trial, np.abs(trial.hessian).max()
                across = Quadratic.of(surface, trial, stiffness * np.outer(heading, heading) - trial.hessian)
                if across.scaled_gradient < abs(trial.loglik - point.loglik) / 100:
                    break
                u = surface.projected(trial.u + across.step(surface.coordinates.strides(trial.u)))
            if best is not None and best.loglik >= goal:
                move = self._move(best.u, 2, share) if self._is_beyond_reach(best.u) else Move(best, share)
                if move is not None and move.point.loglik < point.loglik:
                    self._reach *= RELUCTANCE
                return move
        return None

    def off_saddle(self, point: Point, quadratic: Quadratic, order: int) -> Move | None:
        """Leave a stationary point along its most convex direction."""
        least_gain = 1e-6 * self._surface.mean_weight + NOISE * abs(point.loglik)
        direction = quadratic.directions[:, 0] * (-1 if quadratic.slopes[0] < 0 else 1)
        for length in (0.3, -0.3, 0.05, -0.05, 0.005, -0.005):
            u = self._surface.projected(point.u + length * direction)
            if u is not None and self._surface.loglik(u) > point.loglik + least_gain:
                return self._move(u, order)
        return None

    def revived(self, point: Point, vanished: Mask, order: int) -> Move | None:
        """Bring back a random effect that vanished wrongly: near 0, its log variance and correlations have no slope."""
        least_gain = 1e-4 * self._surface.mean_weight
        for start in _revivals(self._surface, point, vanished):
            u = self._surface.projected(start)
            if u is not None:
                self._adapt(u)
                if self._surface.loglik(u) > point.loglik + least_gain:
                    return self._move(u, order)
        self._adapt(point.u)
        return None

    def to_bounds(self, point: Point, leaving: Mask, order: int, pressing: bool = False) -> Move | None:
        """Jump to the bounds that these coordinates are creeping towards, if the likelihood is no lower there.

        With `pressing`, it must also still be rising there, which rules out a maximum on the way.
        """
        coordinates = self._surface.coordinates
        side = coordinates.near_side(point.u)
        u = self._surface.projected(np.where(leaving, np.where(side > 0, np.inf, -np.inf), point.u))
        if u is None or not coordinates.side(u)[leaving].all():
            return None
        trial = self._visit(u, order)
        rises = not pressing or (trial.gradient * side)[leaving].min() > 0
        if is_finite(trial) and rises and trial.loglik >= point.loglik - NOISE * abs(point.loglik):
            return Move(trial)
        if self._anchor is u:
            self._adapt(point.u)
        return None

    def _shortened(self, point: Point, step: Floats, reached: float | None, order: int) -> Move | None:
        """Backtrack by quadratic interpolation. `reached` is the value at the whole step, if it is known."""
        slope, share = float(point.gradient @ step), 1.0
        for _ in range(40):
            if reached is not None:
                shortfall = point.loglik + share * slope - reached
                share *= min(max(share * slope / (2 * shortfall), 0.1), 0.5) if shortfall > 0 else 0.1
            if not share * slope > 1e-15 * abs(point.loglik):
                return None
            u = self._surface.projected(point.u + share * step)
            reached = -np.inf if u is None else self._surface.loglik(u)
            if u is not None and reached >= point.loglik + SUFFICIENT * share * slope:
                return self._move(u, order, share)
        return None

    def _move(self, u: Floats, order: int, share: float = 1.0) -> Move | None:
        point = self._visit(u, order)
        return Move(point, share) if is_finite(point) else None

    def _visit(self, u: Floats, order: int) -> Point:
        if self._is_beyond_reach(u):
            self._adapt(u)
        return self._surface.at(u, order)

    def _is_beyond_reach(self, u: Floats) -> bool:
        return self._surface.adaptive and bool(np.abs(u - self._anchor).max() > self._reach)

    def _adapt(self, u: Floats) -> None:
        self._surface.adapt(u)
        self._anchor = u


def _revivals(surface: Surface, point: Point, vanished: Mask) -> Iterator[Floats]:
    """Small variances for each vanished effect; if it has correlations, with each in turn strong in either sign."""
    parameters = surface.model.layout.parameters
    assert point.standard.gradient is not None
    for position in np.flatnonzero(vanished):
        j = parameters[position].equation
        own = [i for i, p in enumerate(parameters) if p.role is Role.EFFECT_CORRELATION and j in (p.equation, p.item)]
        if not own and point.standard.gradient[position] <= 0:
            continue
        patterns = [*np.eye(len(own)), *-np.eye(len(own))] if own else [np.zeros(0)]
        for log_variance, pattern in product(REVIVED_LOG_VARIANCES, patterns):
            u = point.u.copy()
            u[position], u[own] = log_variance, REVIVED_ANGLE * pattern
            yield u


def is_finite(point: Point) -> bool:
    total = point.loglik + point.gradient.sum() + (0.0 if point.hessian is None else point.hessian.sum())
    return bool(np.isfinite(total))
