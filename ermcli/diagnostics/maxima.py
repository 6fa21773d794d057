"""A quick search for the likelihood's other maxima."""

from collections.abc import Collection, Iterator
from contextlib import suppress

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.diagnostics.samples import FittedSample
from ermcli.errors import StataError
from ermcli.model.layout import Role
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.normal import inexact_rows
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.fit import Fit
from ermcli.optimize.multistart import DistinctMaximum, is_interior
from ermcli.optimize.newton import LocalMaximum, MaximizeOptions, local_maximum
from ermcli.optimize.parameters import Domain
from ermcli.specification.specification import MAIN

HIGHER = 1e-3  # a gap in the log likelihood that is worth a word
RIVAL = 3.0  # a maximum whose log likelihood is lower by less than this cannot be ruled out
MOST_SEARCHED_PARAMETERS = 150  # a larger model is searched in its condensed form
_START = 0.95  # the size of the correlation from which a search starts; skewed errors put maxima beyond 0.9
_QUICK_START = 0.8  # which takes fewer steps
_APART = 0.1  # correlations this far apart belong to different maxima
_FAR_BELOW = 0.01  # in the log likelihood of each row
_HELD = MaximizeOptions(iterations=6, nrtolerance=10.0)
_RELEASED = MaximizeOptions(iterations=15, nrtolerance=0.1)
_CONFIRMED = MaximizeOptions(iterations=30)


def find_maxima(sample: FittedSample, part: FittedSample, quick: bool = False) -> tuple[DistinctMaximum, ...]:
    """The fit's own maximum and any others, highest first.

    Maxima differ in the correlation of the outcome with a discrete or censored variable, so each such correlation
    is started far out on either side. The searches run on `part`, which may be thinned, pooled and condensed, and
    what they find is confirmed on the whole. A `quick` search gives up a start that lies far below the maximum and
    leads back towards it.
    """
    fit = sample.origin
    whole, near = fit.criterion, part.fit
    found = [fit.maximum]
    seen = [near.criterion.from_natural(part.theta)]
    floor = near.loglik - _FAR_BELOW * near.criterion.total_weight
    is_costly = sample.model.panel is not None or sample.model.layout.size > MOST_SEARCHED_PARAMETERS
    searches = _searches(near.criterion, near.maximum.u, _varied(part), floor if quick else None)
    for candidate in [near.maximum, *searches]:
        # The part's own maximum stands for the fit's, unless it is far from it.
        apart = 4 * _APART if candidate is near.maximum else _APART
        is_new = _is_new(near.criterion, candidate.u, seen, apart)
        seen.append(candidate.u)
        if not is_new or not (candidate.converged or candidate.point.loglik > near.loglik):
            continue
        if is_costly and candidate.point.loglik < floor:
            continue
        with suppress(StataError):
            maximum = _confirmed(fit, part.start_for_whole(near.criterion.natural(candidate.u)))
            is_sound = maximum.converged and not maximum.stale_nodes
            if is_sound and _is_new(whole, maximum.u, [each.u for each in found], _APART):
                found.append(maximum)
    maxima = [
        DistinctMaximum(each.point.loglik, whole.reported(each.u), is_interior(whole, each), 1, False) for each in found
    ]
    maxima[0] = maxima[0]._replace(reported=True)
    return tuple(sorted(maxima, key=lambda maximum: -maximum.loglik))


def _confirmed(fit: Fit, theta: Floats) -> LocalMaximum:
    criterion, objective = fit.criterion, ModelObjective.of(fit)
    if objective.adaptive:  # the fit's own quadrature nodes must stay where they are
        criterion = Criterion(objective.on(objective.model), criterion.metric, criterion.constraints)
    return local_maximum(criterion, criterion.space.inward(criterion.from_natural(theta)), _CONFIRMED)


def _varied(part: FittedSample) -> list[Mask]:
    """For each auxiliary equation, its correlations with the outcome. Two linear equations have only one maximum."""
    model, criterion = part.model, part.origin.criterion
    movable = criterion.movable.copy()
    movable[criterion.reporting.positions[criterion.determined]] = False
    masks = (
        movable[list(part.positions)] & [each[:3] == (Role.CORRELATION, MAIN, j) for each in model.layout.parameters]
        for j in range(1, len(model.equations))
        if inexact_rows(model.equations[j]).any()
    )
    return [mask for mask in masks if mask.any()]


def _searches(criterion: Criterion, u: Floats, varied: list[Mask], floor: float | None) -> Iterator[LocalMaximum]:
    """With a `floor` for the log likelihood, they are quick."""
    for mask in varied:
        for correlations in _starting_correlations(np.tanh(u[mask]), _START if floor is None else _QUICK_START):
            start = u.copy()
            start[mask] = np.arctanh(correlations)
            with suppress(StataError):  # a start that cannot be evaluated leads to no maximum
                held = local_maximum(criterion.holding(mask), start, _HELD, rough=True)
                leads_away = held.point.gradient[mask] @ (start - u)[mask] > 0
                if floor is None or leads_away or held.point.loglik > floor:
                    yield local_maximum(criterion, held.u, _RELEASED, rough=True)


def _starting_correlations(fitted: Floats, size: float) -> Iterator[Floats]:
    """Each in turn at either extreme, unless it is near there; and, if there is one for each regime, all together."""
    for extreme in (-size, size):
        far = np.abs(fitted - extreme) > 2 * _APART
        if far.any():
            yield np.full_like(fitted, extreme)
        if len(fitted) > 1:
            yield from (np.where(np.arange(len(fitted)) == each, extreme, fitted) for each in np.flatnonzero(far))


def _is_new(criterion: Criterion, u: Floats, others: Collection[Floats], apart: float) -> bool:
    correlations = criterion.space.having(Domain.CORRELATION)
    return all(np.abs(np.tanh(u) - np.tanh(other))[correlations].max(initial=0.0) > apart for other in others)
