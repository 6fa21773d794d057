"""Newton–Raphson and its relatives: the iterations from one starting point to one local maximum."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from itertools import chain, cycle, repeat
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.errors import StataError
from ermcli.optimize.criterion import Criterion, Iterate
from ermcli.optimize.parameters import Domain
from ermcli.optimize.steps import (
    NEWTON,
    SECANT_TECHNIQUES,
    AcceptedStep,
    LineSearch,
    QuadraticModel,
    information_matrix,
)
from ermcli.parallel import serial_blas

NEGLIGIBLE_STEP = 2e-5  # a Newton step this short no longer shows in the printed standard errors of a large sample
DIVERGING_STEP = 1e-2  # a Newton step this long, where nothing is left to gain, leads to a limit and not to a maximum
_AT_MAXIMUM = 1e-5  # g·(−H)⁻¹·g′
_MANY_ITERATIONS = 20
_SLOW_STEPS_ON_RIDGE = 3  # this many steps that are shortened, or come after many iterations, suggest a curved ridge
_DECREASE = 1e-2  # a fall in the log likelihood that rounding cannot explain
_MOST_DECREASES = 3  # this many such falls, where it is not concave either, show that the quadrature has failed


@dataclass(frozen=True, eq=False)
class MaximizeOptions:
    """Stata's maximize options."""

    techniques: tuple[tuple[str, int], ...] = ((NEWTON, 5),)  # each with the iterations of its turn
    iterations: int = 300
    tolerance: float = 1e-6
    ltolerance: float = 1e-7
    nrtolerance: float | None = 1e-5
    difficult: bool = False
    start: Floats | None = None  # from(), in b; NaN leaves a parameter at its default start
    multistart: int = 0

    def technique_schedule(self) -> Iterator[str]:
        """The technique of each iteration, without end."""
        return cycle(chain.from_iterable(repeat(name, max(turn, 1)) for name, turn in self.techniques))


DEFAULT_OPTIONS = MaximizeOptions()
ROUGH_OPTIONS = MaximizeOptions(iterations=30, nrtolerance=0.05)  # for a fit that only gives starting values


class IterationState(NamedTuple):
    """Where an iteration begins, in u."""

    point: Iterate
    technique: str
    note: str  # "", "not concave", "backed up", or "new start" where the log goes on from other starting values
    step_length: float  # the share of the proposed step that led here
    scaled_gradient: float  # g·(−H)⁻¹·g′, or NaN where it is not concave


IterationCallback = Callable[[IterationState], None]


@dataclass(frozen=True, eq=False)
class LocalMaximum:
    """Where the iterations ended, which is a maximum if they converged."""

    point: Iterate  # the last one evaluated; of its Hessians, only the objective's own is kept
    quadratic: QuadraticModel  # at that point, with the coordinates on the boundary held
    u: Floats  # the estimate: the point, moved by what remained of the Newton step
    converged: bool
    history: tuple[float, ...]  # the log likelihood of each iteration, from iteration 0
    boundary: Mask  # the coordinates at the edge of the parameter space
    stale_nodes: bool  # whether adaptive quadrature failed to keep up with the parameters


def local_maximum(
    criterion: Criterion,
    u: Floats,
    options: MaximizeOptions,
    callback: IterationCallback | None = None,
    rough: bool = False,
) -> LocalMaximum:
    """Iterate from `u`. A `rough` search, for starting values, stops once `options.nrtolerance` alone is met."""
    with serial_blas(), np.errstate(all="ignore"):  # a wild trial step may overflow; it is then refused
        return _NewtonIterations(criterion, criterion.feasible(u), options, rough).run(callback)


class _NewtonIterations:
    def __init__(self, criterion: Criterion, u: Floats, options: MaximizeOptions, rough: bool) -> None:
        self.criterion = criterion
        self.space = criterion.space
        self.options = options
        self.rough = rough
        self.loglik_unit = min(criterion.mean_weight, 1.0)  # tiny weights must not make every gradient look small
        # Smaller samples print more digits.
        self.negligible_step = min(1e-7 * np.sqrt(criterion.objective.n_rows), NEGLIGIBLE_STEP)

        self.line_search = LineSearch(criterion, u)
        self.point = criterion.at(u)
        if not self.point.is_finite:
            raise StataError(1400, "initial values not feasible: the log likelihood cannot be computed there")
        self.previous: tuple[Floats, float] | None = None  # the last point's u and log likelihood
        self.latest: tuple[Iterate, QuadraticModel] | None = None  # the last model with the true Hessian
        self.history: list[float] = []
        self.n_slow_steps = 0
        self.n_decreases = 0
        self.components = self.space.having(Domain.COMPONENT)
        self.restored = np.zeros(len(u), dtype=bool)  # a vanished variance component is tried again only once
        self.degenerate = np.zeros(len(u), dtype=bool)

    def run(self, callback: IterationCallback | None) -> LocalMaximum:
        techniques = self.options.technique_schedule()
        technique = next(techniques)
        step_length = 1.0
        before: tuple[Iterate, Floats] | None = None
        while True:
            self._hold_degenerate()

            # Model the log likelihood around the point. Only the true Hessian can confirm a maximum.
            information = information_matrix(technique, self.criterion, self.point, before)
            quadratic = QuadraticModel.of(self.criterion, self.point, information)
            technique, used = next(techniques), technique
            before = (self.point, information) if technique in SECANT_TECHNIQUES else None
            del information  # with thousands of parameters, no matrix is kept longer than it is needed
            self.latest = (self.point, quadratic) if used == NEWTON else None
            if used != NEWTON and self._meets_tolerances(quadratic):
                quadratic = self._exact_quadratic()
            self.history.append(self.point.loglik)
            if callback:
                callback(self._state(used, quadratic, step_length))

            # Stop at the limit on iterations, or if the quadrature has failed.
            is_stationary = self._meets_tolerances(quadratic)
            if len(self.history) > self.options.iterations:
                return self._result(converged=is_stationary and quadratic.concave and self.options.iterations > 0)
            self._count_decrease(quadratic)
            if self.n_decreases >= _MOST_DECREASES:
                return self._result(converged=False)

            # Step. Where no step gains, the point is either stationary or a failure.
            order = 2 if technique == NEWTON else 1
            step = None if is_stationary else self._newton_step(quadratic, order)
            if step is None and not is_stationary:
                quadratic = self._exact_quadratic()
                if quadratic.scaled_gradient >= _AT_MAXIMUM * self.criterion.mean_weight:
                    return self._result(converged=False)
            step = step or self._step_from_stationary_point(quadratic, order)
            if step is None:
                return self._result(converged=True)

            self.previous, self.latest = (self.point.u, self.point.loglik), None
            del quadratic
            self.point, step_length = step
            if step_length < 1 or len(self.history) > _MANY_ITERATIONS:
                self.n_slow_steps += 1

    def _hold_degenerate(self) -> None:
        """Stop following a likelihood that has no maximum, and fit the other parameters."""
        found = self.criterion.objective.degenerate(self.space.to_standard(self.point.u)) & self.criterion.movable
        if found.any():
            self.degenerate |= found
            self.criterion = self.criterion.holding(found)
            self.line_search = LineSearch(self.criterion, self.point.u)

    def _state(self, technique: str, quadratic: QuadraticModel, step_length: float) -> IterationState:
        if not quadratic.concave:
            return IterationState(self.point, technique, "not concave", step_length, np.nan)
        note = "backed up" if step_length < 1 else ""
        return IterationState(self.point, technique, note, step_length, quadratic.scaled_gradient)

    def _count_decrease(self, quadratic: QuadraticModel) -> None:
        """Only a quadrature rule whose error exceeds what is left to gain lets the log likelihood fall."""
        is_lower = self.history[-1] < max(self.history) - _DECREASE * self.criterion.mean_weight
        if self.criterion.objective.adaptive and is_lower and not quadratic.concave:
            self.n_decreases += 1

    def _meets_tolerances(self, quadratic: QuadraticModel) -> bool:
        """Stata's tests of the gradient and of the last change. The change may also be the one about to be made."""
        options, point = self.options, self.point
        if options.nrtolerance is not None and not quadratic.scaled_gradient < options.nrtolerance * self.loglik_unit:
            return False
        if self.rough:
            return True

        # The coming change, in the parameters or in the log likelihood.
        if _relative_change(quadratic.newton_step, point.u) <= options.tolerance:
            return True
        is_negligible = np.abs(quadratic.newton_step).max() < self.negligible_step
        promised_gain = quadratic.scaled_gradient / 2
        if is_negligible and promised_gain < options.ltolerance * (abs(point.loglik) + self.loglik_unit):
            return True

        # The last change, likewise.
        if self.previous is None:
            return False
        u, loglik = self.previous
        if _relative_change(point.u - u, u) <= options.tolerance:
            return True
        return abs(point.loglik - loglik) <= options.ltolerance * (abs(loglik) + self.loglik_unit)

    def _newton_step(self, quadratic: QuadraticModel, order: int) -> AcceptedStep | None:
        max_steps = self.space.max_steps(self.point.u)
        step = quadratic.damped_step(max_steps, self.options.difficult)

        # A step below −½ in a lone log variance says that the variance's own quadratic peaks below zero.
        if np.count_nonzero(self.components) == 1:
            vanishing = self.components & self._near_bounds() & (step < -0.6)
            if vanishing.any() and (jump := self.line_search.to_bounds(self.point, vanishing, order, must_rise=True)):
                return jump

        is_on_ridge = self.n_slow_steps >= _SLOW_STEPS_ON_RIDGE and order == 2 and not self.rough
        if is_on_ridge and (accepted := self.line_search.along_ridge(self.point, step)):
            return accepted
        accepted = self.line_search.along(self.point, step, order)

        # If a stand-in for the Hessian leads nowhere, try the Hessian itself.
        if accepted is None and self.point.hessian is None:
            accepted = self.line_search.along(self.point, self._exact_quadratic().damped_step(max_steps), order)
        return accepted

    def _step_from_stationary_point(self, quadratic: QuadraticModel, order: int) -> AcceptedStep | None:
        """A way on, if the point is a saddle or only the approach to a bound."""
        if self.rough:
            return None
        if not quadratic.concave and (accepted := self.line_search.off_saddle(self.point, quadratic, order)):
            return accepted
        leaving = self._heading_for_bounds(quadratic)
        vanished = self.components & (leaving | self.criterion.on_bounds(self.point.u)) & ~self.restored
        self.restored |= vanished
        if vanished.any() and (accepted := self.line_search.restore_components(self.point, vanished, order)):
            return accepted
        return self.line_search.to_bounds(self.point, leaving, order) if leaving.any() else None

    def _near_bounds(self) -> Mask:
        """The coordinates near a bound but not on it."""
        u = self.point.u
        return (self.space.near_side(u) != 0) & (self.space.side(u) == 0) & self.criterion.movable

    def _heading_for_bounds(self, quadratic: QuadraticModel) -> Mask:
        """The coordinates near a bound that still move towards it, or that have ceased to matter."""
        outward = quadratic.newton_step * self.space.near_side(self.point.u) > DIVERGING_STEP
        flat = np.sum(quadratic.flat_directions**2, axis=1) > 0.5
        return self._near_bounds() & (outward | flat)

    def _exact_quadratic(self, held: Mask | None = None) -> QuadraticModel:
        """The model with the true Hessian, which is computed now if the technique did not need it."""
        is_inside = not self.criterion.on_bounds(self.point.u).any() and (held is None or not held.any())
        if is_inside and self.latest and self.latest[0] is self.point:
            return self.latest[1]
        if self.point.hessian is None:
            self.point = self.criterion.at(self.point.u)
        assert self.point.hessian is not None
        return QuadraticModel.of(self.criterion, self.point, -self.point.hessian, held)

    def _result(self, converged: bool) -> LocalMaximum:
        # Settle which coordinates are on the boundary.
        boundary = self.criterion.on_bounds(self.point.u) | self.degenerate
        quadratic = self._exact_quadratic(boundary)
        at_maximum = converged and quadratic.scaled_gradient < _AT_MAXIMUM * max(self.criterion.mean_weight, 1.0)
        if at_maximum and not self.rough:
            quadratic = self._refined(quadratic, boundary)
            if (leaving := self._heading_for_bounds(quadratic)).any():
                boundary = boundary | leaving
                quadratic = self._exact_quadratic(boundary)

        # Add what remains of the Newton step, which needs no pass over the data.
        u = self.point.u
        remainder = replace(quadratic, slopes=quadratic.slopes * quadratic.informative)
        if (self.rough and converged) or (at_maximum and np.abs(remainder.newton_step).max() < DIVERGING_STEP / 10):
            moved = self.criterion.projected(u + remainder.damped_step(self.space.max_steps(u)))
            u = u if moved is None else moved

        history = (*self.history[:-1], self.point.loglik)
        stale_nodes = (self.n_decreases >= _MOST_DECREASES and not converged) or self.line_search.has_stale_nodes(u)
        return LocalMaximum(replace(self.point, hessian=None), quadratic, u, converged, history, boundary, stale_nodes)

    def _refined(self, quadratic: QuadraticModel, held: Mask) -> QuadraticModel:
        """Take Newton steps too small for the log to show, which tell a flat direction from a nearly flat one."""
        for _ in range(3):
            if np.abs(quadratic.newton_step).max() < self.negligible_step:
                break
            step = quadratic.damped_step(self.space.max_steps(self.point.u))
            accepted = self.line_search.along(self.point, step, 2)
            if accepted is None:
                break
            self.point = accepted.point
            quadratic = self._exact_quadratic(held)
        return quadratic


def _relative_change(change: Floats, old: Floats) -> float:
    """Stata's mreldif: the largest |change|/(|old| + 1)."""
    return float(np.max(np.abs(change) / (np.abs(old) + 1)))
