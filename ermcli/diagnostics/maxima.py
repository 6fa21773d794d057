"""A quick search for the likelihood's other maxima, and the effects by which they are compared."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.diagnostics.samples import FittedSample
from ermcli.errors import StataError
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind, Role
from ermcli.objectives.normal import inexact_rows
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.multistart import DistinctMaximum, is_interior
from ermcli.optimize.newton import LocalMaximum, MaximizeOptions, local_maximum
from ermcli.optimize.parameters import Domain
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN

_START = 0.8  # the size of the correlation from which a search starts
_APART = 0.1  # correlations this far apart belong to different maxima
_FAR_BELOW = 0.01  # in the log likelihood of each row
_HELD = MaximizeOptions(iterations=6, nrtolerance=10.0)
_RELEASED = MaximizeOptions(iterations=15, nrtolerance=0.1)
_CONFIRMED = MaximizeOptions(iterations=30)


class LinearEffect(NamedTuple):
    """The mean effect of an endogenous variable on the main equation's index, which is linear in the coefficients."""

    name: str  # such as "the effect of trained"
    weights: Floats  # for the main equation's coefficients, which are the first of theta

    def at(self, theta: Floats) -> float:
        return float(self.weights @ theta[: len(self.weights)])


def linear_effects(problem: EstimationProblem) -> list[LinearEffect]:
    """One for each endogenous variable of the main equation; a discrete one goes from its first level to its second.

    For a linear outcome, that of a treatment is the average treatment effect.
    """
    specification, effects = problem.specification, []
    main = specification.main
    for equation in specification.equations[1:]:
        if equation.outcome in main.sources and not (main.cuts_by and main.cuts_by.source == equation.outcome):
            weights = [_mean_slope(problem, column, equation.outcome, equation.levels) for column in main.columns]
            scale = "" if main.kind is OutcomeKind.CONTINUOUS and not main.poisson else " on the index"
            effects.append(LinearEffect(f"the effect of {equation.outcome}{scale}", np.array(weights)))
    return effects


def _mean_slope(problem: EstimationProblem, column: Column, source: str, levels: tuple[float, ...]) -> float:
    own = [part for part in column.parts if part.source == source]
    if not own or column.status != "estimated":
        return 0.0
    level, others = own[0].level, list(column.parts)
    others.remove(own[0])
    slope = len(own) if level is None else (level == levels[1]) - (level == levels[0]) if levels else 0
    if not slope or not others:
        return slope
    rows = problem.sources.complete(part.source for part in others)
    weights = None if problem.model.weights is None else problem.model.weights[rows]
    return slope * float(np.average(np.asarray(problem.sources.column(Column(tuple(others))))[rows], weights=weights))


def find_maxima(
    sample: FittedSample, part: FittedSample | None = None, quick: bool = False
) -> tuple[DistinctMaximum, ...]:
    """The fit's own maximum and any others, highest first.

    Maxima differ in the correlation of the outcome with a discrete or censored variable, so each such correlation
    is started far out on either side. The searches run on `part`, and what they find is confirmed on the whole.
    A `quick` search gives up a start that lies far below the maximum and leads back towards it.
    """
    fit = sample.origin
    whole, near = fit.criterion, (part or sample).fit
    found = [fit.maximum]
    seen = [fit.maximum.u]
    floor = near.loglik - _FAR_BELOW * near.criterion.total_weight if quick else -np.inf
    for candidate in [near.maximum, *_searches(near.criterion, near.maximum.u, _varied(sample), floor)]:
        # The part's own maximum stands for the fit's, unless it is far from it.
        apart = 4 * _APART if candidate is near.maximum else _APART
        is_new = _is_new(whole, candidate.u, seen, apart)
        seen.append(candidate.u)
        if not is_new or not (candidate.converged or candidate.point.loglik > near.loglik):
            continue
        with suppress(StataError):
            theta = np.where(near.objective.free, near.criterion.natural(candidate.u), sample.theta)
            maximum = local_maximum(whole, whole.space.inward(whole.from_natural(theta)), _CONFIRMED)
            if maximum.converged and _is_new(whole, maximum.u, [each.u for each in found], _APART):
                found.append(maximum)
    maxima = [
        DistinctMaximum(each.point.loglik, whole.reported(each.u), is_interior(whole, each), 1, False) for each in found
    ]
    maxima[0] = maxima[0]._replace(reported=True)
    return tuple(sorted(maxima, key=lambda maximum: -maximum.loglik))


def _varied(sample: FittedSample) -> list[Mask]:
    """For each auxiliary equation, its correlations with the outcome. Two linear equations have only one maximum."""
    model, criterion = sample.model, sample.origin.criterion
    is_inexact = [inexact_rows(equation).any() for equation in model.equations]
    movable = criterion.movable.copy()
    movable[criterion.reporting.positions[criterion.determined]] = False
    masks = (
        movable & [each[:3] == (Role.CORRELATION, MAIN, j) for each in model.layout.parameters]
        for j in range(1, len(model.equations))
        if is_inexact[j]
    )
    return [mask for mask in masks if mask.any()]


def _searches(criterion: Criterion, u: Floats, varied: list[Mask], floor: float) -> Iterator[LocalMaximum]:
    for mask in varied:
        for correlations in _starting_correlations(np.tanh(u[mask])):
            start = u.copy()
            start[mask] = np.arctanh(correlations)
            with suppress(StataError):  # a start that cannot be evaluated leads to no maximum
                held = local_maximum(criterion.holding(mask), start, _HELD, rough=True)
                leads_away = held.point.gradient[mask] @ (start - u)[mask] > 0
                if leads_away or held.point.loglik > floor:
                    yield local_maximum(criterion, held.u, _RELEASED, rough=True)


def _starting_correlations(fitted: Floats) -> Iterator[Floats]:
    """Each in turn at either extreme, unless it is near there; and, if there is one for each regime, all together."""
    for extreme in (-_START, _START):
        far = np.abs(fitted - extreme) > 2 * _APART
        if far.any():
            yield np.full_like(fitted, extreme)
        if len(fitted) > 1:
            yield from (np.where(np.arange(len(fitted)) == each, extreme, fitted) for each in np.flatnonzero(far))


def _is_new(criterion: Criterion, u: Floats, others: Collection[Floats], apart: float) -> bool:
    correlations = criterion.space.having(Domain.CORRELATION)
    return all(np.abs(np.tanh(u) - np.tanh(other))[correlations].max(initial=0.0) > apart for other in others)
