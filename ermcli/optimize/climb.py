"""One ascent, from a starting point to the maximum above it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.model.layout import Role
from ermcli.optimize.moves import Move, Mover, is_finite
from ermcli.optimize.quadratic import Quadratic
from ermcli.optimize.records import Search
from ermcli.optimize.surface import Point, Surface
from ermcli.optimize.techniques import NEWTON, information, schedule
from ermcli.parallel import serial_blas

AT_MAXIMUM = 1e-5  # g·(−H)⁻¹·g′
SETTLED = 2e-5  # a Newton step this short no longer shows in the printed standard errors of a large sample
RUNNING = 1e-2  # a Newton step this long, where nothing is left to gain, leads to a limit and not to a maximum
CRAWLING = 3  # after this many shortened or late steps, the climb is taken to be on a curved ridge
SLOW = 20  # iterations
ADRIFT = 3  # iterations that are not concave and lower than an earlier one, show that the nodes have lost the way
LOWER = 1e-2


class Stage(NamedTuple):
    point: Point
    technique: str
    note: str
    share: float
    scaled_gradient: float


@dataclass(frozen=True, eq=False)
class Summit:
    point: Point  # the last one evaluated, with its Hessian
    quadratic: Quadratic
    u: Floats  # the estimate: the point, moved by what remained of the Newton step
    converged: bool
    history: tuple[float, ...]
    boundary: Mask  # the coordinates at the edge of the parameter space
    stale_nodes: bool


def climb(
    surface: Surface, u: Floats, search: Search, watch: Callable[[Stage], None] | None = None, rough: bool = False
) -> Summit:
    """A `rough` climb, for starting values, stops as soon as the scaled gradient is within `search.nrtolerance`."""
    with serial_blas(), np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
        return _Climb(surface, surface.feasible(u), search, rough).run(watch)


class _Climb:
    def __init__(self, surface: Surface, u: Floats, search: Search, rough: bool) -> None:
        self.surface, self.search, self.rough = surface, search, rough
        self.unit = min(surface.mean_weight, 1.0)  # tiny weights must not make every gradient look small
        self.settled = min(1e-7 * np.sqrt(surface.model.n_rows), SETTLED)  # smaller samples print more digits
        self.mover = Mover(surface, u)
        self.point = surface.at(u)
        self.previous: Point | None = None
        self.setbacks = self.losses = 0
        self.revived = np.zeros(len(u), dtype=bool)  # each random effect gets one second chance
        if not is_finite(self.point):
            raise StataError(1400, "initial values not feasible: the log likelihood cannot be computed there")

    def run(self, watch: Callable[[Stage], None] | None) -> Summit:
        techniques = schedule(self.search.techniques)
        technique, share = next(techniques), 1.0
        before: tuple[Point, Floats] | None = None
        history: list[float] = []
        while True:
            matrix = information(technique, self.surface, self.point, before)
            quadratic = Quadratic.of(self.surface, self.point, matrix)
            if technique != NEWTON and self._is_level(quadratic):
                quadratic = self._exact()  # only the true Hessian can confirm a maximum
            history.append(self.point.loglik)
            if watch:
                note = "not concave" if not quadratic.concave else "backed up" if share < 1 else ""
                scaled = quadratic.scaled_gradient if quadratic.concave else np.nan
                watch(Stage(self.point, technique, note, share, scaled))

            level = self._is_level(quadratic)
            if len(history) > self.search.iterations:
                return self._summit(history, converged=level and quadratic.concave and self.search.iterations > 0)
            if self._is_adrift(history, quadratic):
                return self._summit(history, converged=False)
            technique = next(techniques)
            order = 2 if technique == NEWTON else 1
            move = None if level else self._onward(quadratic, order)
            if move is None:
                quadratic = quadratic if level else self._exact()
                if not level and quadratic.scaled_gradient >= AT_MAXIMUM * self.surface.mean_weight:
                    return self._summit(history, converged=False)
                move = self._beyond(quadratic, order)
            if move is None:
                return self._summit(history, converged=True)
            before, self.previous = (self.point, matrix), self.point
            self.point, share = move
            self.setbacks += share < 1 or len(history) > SLOW

    def _is_adrift(self, history: list[float], quadratic: Quadratic) -> bool:
        """Only a rule whose error exceeds what is left to gain lets the log likelihood fall."""
        is_lower = history[-1] < max(history) - LOWER * self.surface.mean_weight
        self.losses += self.surface.adaptive and is_lower and not quadratic.concave
        return self.losses >= ADRIFT

    def _is_level(self, quadratic: Quadratic) -> bool:
        """Stata's tests of the gradient and of the last change. The change may also be the one about to be made."""
        search, point, previous = self.search, self.point, self.previous
        if search.nrtolerance is not None and not quadratic.scaled_gradient < search.nrtolerance * self.unit:
            return False
        if self.rough or _relative(quadratic.newton_step, point.u) <= search.tolerance:
            return True
        is_settled = np.abs(quadratic.newton_step).max() < self.settled
        if is_settled and quadratic.scaled_gradient / 2 < search.ltolerance * (abs(point.loglik) + self.unit):
            return True
        return previous is not None and (
            _relative(point.u - previous.u, previous.u) <= search.tolerance
            or abs(point.loglik - previous.loglik) <= search.ltolerance * (abs(previous.loglik) + self.unit)
        )

    def _onward(self, quadratic: Quadratic, order: int) -> Move | None:
        coordinates = self.surface.coordinates
        strides = coordinates.strides(self.point.u)
        step = quadratic.step(strides, self.search.difficult)
        if len(self.surface.model.layout.with_effects) == 1:
            # A step below −½ in a log variance says that the variance's own quadratic peaks below zero.
            vanishing = coordinates.having(Role.EFFECT_VARIANCE) & self._is_near() & (step < -0.6)
            if vanishing.any() and (move := self.mover.to_bounds(self.point, vanishing, order, pressing=True)):
                return move
        crawling = self.setbacks >= CRAWLING and order == 2 and not self.rough
        move = (self.mover.along_ridge(self.point, step) if crawling else None) or self.mover.along(
            self.point, step, order
        )
        if move is None and self.point.hessian is None:
            move = self.mover.along(self.point, self._exact().step(strides), order)
        return move

    def _beyond(self, quadratic: Quadratic, order: int) -> Move | None:
        """From a level point, a way on if it is a saddle or only the approach to a bound."""
        if self.rough:
            return None
        if not quadratic.concave and (move := self.mover.off_saddle(self.point, quadratic, order)):
            return move
        leaving = self._is_leaving(quadratic)
        coordinates = self.surface.coordinates
        on_bounds = self.surface.movable & (coordinates.side(self.point.u) != 0)
        vanished = coordinates.having(Role.EFFECT_VARIANCE) & (leaving | on_bounds) & ~self.revived
        self.revived |= vanished
        if vanished.any() and (move := self.mover.revived(self.point, vanished, order)):
            return move
        return self.mover.to_bounds(self.point, leaving, order) if leaving.any() else None

    def _is_near(self) -> Mask:
        coordinates, u = self.surface.coordinates, self.point.u
        return (coordinates.near_side(u) != 0) & (coordinates.side(u) == 0) & self.surface.movable

    def _is_leaving(self, quadratic: Quadratic) -> Mask:
        """The coordinates near a bound that still head for it, or that have ceased to matter."""
        outward = quadratic.newton_step * self.surface.coordinates.near_side(self.point.u) > RUNNING
        flat = np.sum(quadratic.directions[:, ~quadratic.informative] ** 2, axis=1) > 0.5
        return self._is_near() & (outward | flat)

    def _exact(self, held: Mask | None = None) -> Quadratic:
        if self.point.hessian is None:
            self.point = self.surface.at(self.point.u)
        assert self.point.hessian is not None
        return Quadratic.of(self.surface, self.point, -self.point.hessian, held)

    def _summit(self, history: list[float], converged: bool) -> Summit:
        boundary = self.surface.movable & (self.surface.coordinates.side(self.point.u) != 0)
        quadratic = self._exact(boundary)
        at_maximum = converged and quadratic.scaled_gradient < AT_MAXIMUM * max(self.surface.mean_weight, 1.0)
        if at_maximum and not self.rough:
            quadratic = self._refined(quadratic, boundary)
            if (leaving := self._is_leaving(quadratic)).any():
                boundary = boundary | leaving
                quadratic = self._exact(boundary)

        u, rest = self.point.u, replace(quadratic, slopes=quadratic.slopes * quadratic.informative)
        if (self.rough and converged) or (at_maximum and np.abs(rest.newton_step).max() < RUNNING / 10):
            moved = self.surface.projected(u + rest.step(self.surface.coordinates.strides(u)))
            u = u if moved is None else moved
        history[-1] = self.point.loglik
        stale_nodes = (self.losses >= ADRIFT and not converged) or self.mover.left_nodes_behind(u)
        return Summit(self.point, quadratic, u, converged, tuple(history), boundary, stale_nodes)

    def _refined(self, quadratic: Quadratic, held: Mask) -> Quadratic:
        """Newton steps too small for the log to show, which tell a flat direction from a nearly flat one."""
        for _ in range(3):
            if np.abs(quadratic.newton_step).max() < self.settled:
                break
            move = self.mover.along(self.point, quadratic.step(self.surface.coordinates.strides(self.point.u)), 2)
            if move is None:
                break
            self.point = move.point
            quadratic = self._exact(held)
        return quadratic


def _relative(change: Floats, old: Floats) -> float:
    return float(np.max(np.abs(change) / (np.abs(old) + 1)))
