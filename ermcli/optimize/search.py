"""The choice among maxima: when to climb again from other starts, and which summit to report."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.model.layout import Role
from ermcli.optimize.climb import Stage, Summit, climb
from ermcli.optimize.parametrization import CORRELATIONS
from ermcli.optimize.records import Search
from ermcli.optimize.starts import default_start, given_start, is_worse_than_neutral, other_starts
from ermcli.optimize.surface import Surface

RESCUES = 4  # other starts tried after a stall or a boundary
COSTLY_RESCUES = 2  # the same with three or more random effects, whose nodes make each climb slow
PATIENCE = 100  # iterations; a lower limit is the user's wish to stop early, not a stall
POOR_PATIENCE = 25  # for a from() that fits worse than no covariates at all; the default start is then tried too
SAME_HEIGHT = 1e-4
SAME_PLACE = 0.02  # in each correlation


class Peak(NamedTuple):
    summit: Summit
    starts: int  # how many climbs ended here


def best_summit(surface: Surface, search: Search, watch: Callable[[Stage], None] | None) -> tuple[Summit, list[Peak]]:
    """The summit to report, and the distinct maxima, highest first, if there was more than one climb."""
    start = default_start(surface) if search.start is None else given_start(surface, search.start)
    is_poor = search.start is not None and search.iterations >= PATIENCE and is_worse_than_neutral(surface, start)
    first = climb(surface, start, replace(search, iterations=POOR_PATIENCE) if is_poor else search, watch)
    cut_short = not first.converged and search.iterations < min(len(first.history), PATIENCE)
    needs_no_rescue = is_interior(surface, first) or first.stale_nodes  # other starts cannot mend a coarse rule
    if cut_short or (needs_no_rescue and not (is_poor or search.multistart)):
        return first, []

    best, best_stages, summits = first, [], [first]
    again = search if is_poor else replace(search, iterations=min(search.iterations, PATIENCE))
    with suppress(StataError):  # another start that cannot be evaluated takes nothing from the first climb
        for other in _restarts(surface, start, search):
            stages: list[Stage] = []
            summits.append(climb(surface, other, again, stages.append))
            if _is_better(surface, summits[-1], best):
                best, best_stages = summits[-1], stages
            if not search.multistart and (is_interior(surface, best) or summits[-1].stale_nodes):
                break
    if best is not first:
        best = replace(best, history=(*first.history, *best.history))
        for stage in [best_stages[0]._replace(note="new start"), *best_stages[1:]]:
            if watch:
                watch(stage)
    surface.adapt(best.u)
    return best, _distinct(surface, summits)


def is_interior(surface: Surface, summit: Summit) -> bool:
    """Whether it is a maximum with no correlation of the row errors at ±1."""
    return summit.converged and not (summit.boundary & surface.coordinates.having(Role.CORRELATION)).any()


def _restarts(surface: Surface, start: Floats, search: Search) -> Iterator[Floats]:
    if search.start is not None:
        start = default_start(surface)
        yield start
    rescues = RESCUES if len(surface.model.layout.with_effects) < 3 else COSTLY_RESCUES
    yield from other_starts(surface, start, search.multistart or rescues)


def _is_better(surface: Surface, summit: Summit, other: Summit) -> bool:
    """An interior maximum beats any boundary, and a boundary any stall; only among equals does height count."""
    rank, other_rank = ((is_interior(surface, each), each.converged) for each in (summit, other))
    if rank != other_rank:
        return rank > other_rank
    is_higher = summit.point.loglik > other.point.loglik + SAME_HEIGHT * surface.mean_weight
    return is_higher and not (summit.converged and _is_same(surface, summit, other))


def _is_same(surface: Surface, summit: Summit, other: Summit) -> bool:
    if is_interior(surface, summit) != is_interior(surface, other):
        return False
    correlations = surface.coordinates.having(*CORRELATIONS)
    distance = np.abs(surface.natural(summit.u) - surface.natural(other.u))[correlations].max(initial=0.0)
    gap = abs(summit.point.loglik - other.point.loglik) / surface.mean_weight
    on_one_ridge = gap < SAME_HEIGHT and not summit.quadratic.informative.all()
    return bool(on_one_ridge or (distance < SAME_PLACE and gap < 100 * SAME_HEIGHT))


def _distinct(surface: Surface, summits: list[Summit]) -> list[Peak]:
    peaks: list[Peak] = []
    for summit in filter(lambda summit: summit.converged, summits):
        known = next((i for i, peak in enumerate(peaks) if _is_same(surface, summit, peak.summit)), None)
        if known is None:
            peaks.append(Peak(summit, 1))
        else:
            peaks[known] = Peak(peaks[known].summit, peaks[known].starts + 1)
    return sorted(peaks, key=lambda peak: -peak.summit.point.loglik)
