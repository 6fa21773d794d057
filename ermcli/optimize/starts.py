"""Where a climb begins: each equation's own fit, a pilot fit on part of a large sample, or the user's values."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from ermcli.arrays import Floats
from ermcli.errors import StataError
from ermcli.likelihood.likelihood import Likelihood
from ermcli.likelihood.start import joined, neutral_start
from ermcli.model.layout import Role
from ermcli.model.model import Model
from ermcli.optimize.climb import climb
from ermcli.optimize.parametrization import CORRELATIONS
from ermcli.optimize.records import Search
from ermcli.optimize.surface import Surface

ROUGH = Search(iterations=30, nrtolerance=0.05)
PILOT = Search(iterations=20, nrtolerance=2.0)  # sampling error leaves it further than this from the full estimate
PILOT_ROWS = 1500
PILOT_ROWS_PER_PARAMETER = 40
PILOT_SHARES = (1 / 16, 1 / 4)
PILOT_ERROR = 0.5  # the largest standard error, in u, of a pilot fit that is worth following
# Of a random effect's log variance at the start. Below, its correlations cannot move; above, the quadrature is lost.
EFFECT_RANGE = (-3.0, 3.0)
GOLDEN = (5**0.5 - 1) / 2


def default_start(surface: Surface, own_fits: Search = ROUGH) -> Floats:
    pilot = _pilot_estimate(surface)
    if pilot is not None:
        return pilot
    model = surface.model
    if len(model.equations) == 1:
        return surface.coordinates.from_standard(neutral_start(model))
    fits = [_own_fit(Surface(surface.likelihood.alone(j)), own_fits) for j in range(len(model.equations))]
    return surface.from_natural(joined(model.layout, fits))


def given_start(surface: Surface, b: Floats) -> Floats:
    """From reported values, of which NaN leaves a parameter at its default start."""
    if np.isnan(b).any():
        b = np.where(np.isnan(b), surface.reported(default_start(surface)), b)
    with np.errstate(all="ignore"):
        u = surface.from_natural(np.where(surface.likelihood.free, surface.metric.to_natural(b), 0.0))
    if not np.isfinite(u).all():
        role = surface.model.layout.parameters[int(np.argmin(np.isfinite(u)))].role
        raise StataError(1400, f"initial values not feasible: {_REQUIREMENTS[role]}")
    return u


_REQUIREMENTS = {
    Role.COEFFICIENT: "the coefficients are too large",
    Role.CUTPOINT: "the cutpoints of an equation must increase",
    **dict.fromkeys((Role.VARIANCE, Role.EFFECT_VARIANCE), "a variance must be positive"),
    **dict.fromkeys(
        CORRELATIONS,
        "the correlations must lie between -1 and 1, and form a positive definite matrix",
    ),
}


def is_worse_than_neutral(surface: Surface, u: Floats) -> bool:
    heights = []
    with np.errstate(all="ignore"):
        for point in (u, surface.coordinates.from_standard(neutral_start(surface.model))):
            surface.adapt(feasible := surface.feasible(point))
            heights.append(surface.loglik(feasible))
    return not heights[0] >= heights[1]


def other_starts(surface: Surface, u: Floats, number: int) -> Iterator[Floats]:
    """Starts like `u` but for the correlations, with the other parameters fitted to them."""
    varied = surface.coordinates.having(*CORRELATIONS)
    for correlations in islice(_spread(int(varied.sum())), number if varied.any() else 0):
        start = u.copy()
        start[varied] = np.arctanh(correlations)
        projected = surface.projected(start)
        if projected is not None:
            yield climb(surface.holding(varied), projected, ROUGH, rough=True).u


def _spread(dimension: int) -> Iterator[Floats]:
    """Partial correlations that fill (−0.95, 0.95) ever more evenly, in pairs of opposite sign.

    They are Roberts's low-discrepancy sequence, so that the search draws no random numbers.
    """
    root = 2.0
    for _ in range(40):
        root = (1 + root) ** (1 / (dimension + 1))
    increments = root ** -np.arange(1.0, dimension + 1)
    for index in count():
        correlations = 0.95 * np.sin(np.pi * ((0.75 + index * increments) % 1 - 0.5))
        yield correlations
        yield -correlations


def _own_fit(surface: Surface, search: Search) -> Floats:
    u = climb(surface, default_start(surface), search, rough=True).u
    effect = surface.coordinates.having(Role.EFFECT_VARIANCE)
    if (u[effect] > EFFECT_RANGE[1]).any():
        u = surface.coordinates.from_standard(neutral_start(surface.model))
    u = surface.coordinates.inward(u)
    return surface.natural(np.where(effect, np.maximum(u, EFFECT_RANGE[0]), u))


def _pilot_estimate(surface: Surface) -> Floats | None:
    """The maximum on an evenly spread part of the sample, if the sample is large and that maximum is clear."""
    model = surface.model
    wanted = max(PILOT_ROWS, PILOT_ROWS_PER_PARAMETER * model.layout.size) / model.n_rows
    if wanted > PILOT_SHARES[1]:
        return None
    part = _part(model, max(wanted, PILOT_SHARES[0]), surface.likelihood.threads)
    if part.n_rows > model.n_rows / 2:  # a few large panels: the pilot would save nothing, and might never shrink
        return None
    if not all(equation.observed().any() for equation in part.equations):
        return None
    try:
        pilot = Surface(Likelihood(part, surface.likelihood.threads), surface.metric, surface.constraints)
        summit = climb(pilot, default_start(pilot, own_fits=PILOT), PILOT, rough=True)
    except StataError:
        return None
    if not summit.converged or summit.quadratic.curvatures.min(initial=np.inf) < pilot.mean_weight / PILOT_ERROR**2:
        return None
    u = surface.from_natural(pilot.natural(summit.u))
    return surface.coordinates.inward(u) if np.isfinite(u).all() else None


def _part(model: Model, share: float, threads: int) -> Model:
    """This share of the rows, or of the panels, at uneven steps that no cycle in the data can follow."""
    n_units = model.n_rows if model.panel is None else int(model.panel.max()) + 1
    steps = np.arange(max(int(n_units * share), 1))
    units = np.minimum(((steps + steps * GOLDEN % 1) / share).astype(np.intp), n_units - 1)
    if model.panel is None:
        return model.take(units, threads)
    chosen = np.zeros(n_units, dtype=bool)
    chosen[units] = True
    return model.take(np.flatnonzero(chosen[model.panel]), threads)
