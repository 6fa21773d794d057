"""Where the search starts, when it starts again, and which of the local maxima that it finds is reported."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.newton import (
    ROUGH_OPTIONS,
    IterationCallback,
    IterationState,
    LocalMaximum,
    MaximizeOptions,
    local_maximum,
)
from ermcli.optimize.parameters import CORRELATION_DOMAINS, Domain

_RESTART_ITERATIONS = 100  # for each further start. A lower iterate() is the user's wish to stop early, not a failure.
_POOR_START_ITERATIONS = 25  # for a from() that fits worse than no covariates at all; the default is then tried too
_SAME_LOGLIK = 1e-4
_SAME_CORRELATION = 0.02
_REQUIREMENTS = {
    Domain.REAL: "the coefficients are too large",
    Domain.SKEW: "the skew is too large",
    Domain.TAIL: "the tail must be positive",
    Domain.CUTPOINT: "the cutpoints of an equation must increase",
    **dict.fromkeys((Domain.VARIANCE, Domain.COMPONENT), "a variance must be positive"),
    **dict.fromkeys(
        CORRELATION_DOMAINS, "the correlations must lie between -1 and 1, and form a positive definite matrix"
    ),
}


class DistinctMaximum(NamedTuple):
    """One of the maxima that searches from several starts reached."""

    loglik: float
    b: Floats
    interior: bool
    starts: int  # how many searches ended here
    reported: bool


def best_maximum(
    criterion: Criterion, options: MaximizeOptions, callback: IterationCallback | None = None
) -> tuple[LocalMaximum, tuple[DistinctMaximum, ...]]:
    """The maximum to report and, if there was more than one start, all the distinct maxima, highest first."""
    # Search from the first start.
    start = _default_start(criterion) if options.start is None else given_start(criterion, options.start)
    is_poor_start = (
        options.start is not None and options.iterations >= _RESTART_ITERATIONS and _is_below_null(criterion, start)
    )
    first_options = replace(options, iterations=_POOR_START_ITERATIONS) if is_poor_start else options
    first = local_maximum(criterion, start, first_options, callback)

    # That is nearly always the end. Other starts cannot mend a quadrature rule that is too coarse.
    was_cut_short = not first.converged and options.iterations < min(len(first.history), _RESTART_ITERATIONS)
    needs_restart = not (is_interior(criterion, first) or first.stale_nodes)
    if was_cut_short or not (needs_restart or is_poor_start or options.multistart):
        return first, ()

    # Search from other starts: all that were asked for, or else until one ends well.
    found = [first]
    best = first
    best_log: list[IterationState] = []
    if not is_poor_start:
        options = replace(options, iterations=min(options.iterations, _RESTART_ITERATIONS))
    with suppress(StataError):  # another start that cannot be evaluated takes nothing from the first search
        for other_start in _other_starts(criterion, start, options):
            log: list[IterationState] = []
            latest = local_maximum(criterion, other_start, options, log.append)
            found.append(latest)
            if _is_better(criterion, latest, best):
                best, best_log = latest, log
            if not options.multistart and (is_interior(criterion, best) or latest.stale_nodes):
                break

    # The log goes on with the search that won.
    if best is not first:
        best = replace(best, history=(*first.history, *best.history))
        if callback:
            for state in [best_log[0]._replace(note="new start"), *best_log[1:]]:
                callback(state)
    criterion.adapt(best.u)
    return best, _distinct(criterion, found, best)


def is_interior(criterion: Criterion, maximum: LocalMaximum) -> bool:
    """Whether the search converged, and not to a correlation of ±1 at which the model is degenerate."""
    return maximum.converged and not (maximum.boundary & criterion.space.having(Domain.CORRELATION)).any()


def given_start(criterion: Criterion, b: Floats) -> Floats:
    """u from reported values, of which NaN leaves a parameter at its default start. Error 1400 if not admissible."""
    if np.isnan(b).any():
        b = np.where(np.isnan(b), criterion.reported(_default_start(criterion)), b)
    with np.errstate(all="ignore"):
        theta = np.where(criterion.objective.free, criterion.metric.to_natural(b), 0.0)
        u = criterion.from_natural(theta)
    if not np.isfinite(u).all():
        domain = criterion.space.domains[int(np.argmin(np.isfinite(u)))]
        raise StataError(1400, f"initial values not feasible: {_REQUIREMENTS[domain]}")
    return u


def _default_start(criterion: Criterion) -> Floats:
    return criterion.objective.start(criterion.metric, criterion.constraints)


def _is_below_null(criterion: Criterion, u: Floats) -> bool:
    """Whether `u` fits worse than the objective's null start."""

    def loglik(point: Floats) -> float:
        point = criterion.feasible(point)
        criterion.adapt(point)
        return criterion.loglik(point)

    with np.errstate(all="ignore"):
        return not loglik(u) >= loglik(criterion.space.from_standard(criterion.objective.null_start()))


def _other_starts(criterion: Criterion, start: Floats, options: MaximizeOptions) -> Iterator[Floats]:
    """The default start, if the user gave another; then the objective's variations on it, roughly fitted."""
    if options.start is not None:
        start = _default_start(criterion)
        yield start
    objective = criterion.objective
    for variation, held in islice(objective.other_starts(start), options.multistart or objective.n_restarts):
        u = criterion.projected(variation)
        if u is not None:
            yield local_maximum(criterion.holding(held), u, ROUGH_OPTIONS, rough=True).u


def _is_better(criterion: Criterion, one: LocalMaximum, other: LocalMaximum) -> bool:
    """An interior maximum beats any boundary, and a boundary any failure; only among equals does the value count."""
    standing = (is_interior(criterion, one), one.converged)
    other_standing = (is_interior(criterion, other), other.converged)
    if standing != other_standing:
        return standing > other_standing
    is_higher = one.point.loglik > other.point.loglik + _SAME_LOGLIK * criterion.mean_weight
    return is_higher and not (one.converged and _is_same(criterion, one, other))


def _is_same(criterion: Criterion, one: LocalMaximum, other: LocalMaximum) -> bool:
    if is_interior(criterion, one) != is_interior(criterion, other):
        return False
    gap = abs(one.point.loglik - other.point.loglik) / criterion.mean_weight
    if gap < _SAME_LOGLIK and not one.quadratic.informative.all():
        return True  # two points of one flat ridge
    differences = np.abs(criterion.natural(one.u) - criterion.natural(other.u))
    distance = differences[criterion.space.having(*CORRELATION_DOMAINS)].max(initial=0.0)
    return bool(distance < _SAME_CORRELATION and gap < 100 * _SAME_LOGLIK)


def _distinct(criterion: Criterion, found: list[LocalMaximum], best: LocalMaximum) -> tuple[DistinctMaximum, ...]:
    # Group the searches that ended at the same maximum.
    groups: list[list[LocalMaximum]] = []
    for maximum in found:
        if maximum.converged:
            same = next((group for group in groups if _is_same(criterion, maximum, group[0])), None)
            if same is None:
                groups.append([maximum])
            else:
                same.append(maximum)
    groups.sort(key=lambda group: -group[0].point.loglik)

    # The first of each group speaks for it.
    reported = min(groups, key=lambda group: float(np.abs(group[0].u - best.u).max()), default=None)
    return tuple(
        DistinctMaximum(
            loglik=group[0].point.loglik,
            b=criterion.reported(group[0].u),
            interior=is_interior(criterion, group[0]),
            starts=len(group),
            reported=group is reported,
        )
        for group in groups
    )
