"""What the shape of the likelihood at the end of a climb says against the estimates."""

from collections.abc import Iterator

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.model.layout import OutcomeKind, Role
from ermcli.optimize.climb import RUNNING, SETTLED, Summit
from ermcli.optimize.parametrization import CORRELATIONS
from ermcli.optimize.records import Finding, Trouble
from ermcli.optimize.surface import Surface

INVOLVED = 1e-3  # the cosine between a parameter and a direction, above which the direction moves it
INFLATION = 1e5  # of a variance by the other parameters, in a Hessian that is nearly singular
VAGUE = 5.0  # a standard error in atanh that makes the interval of a correlation all of (−1, 1)
EXTREME = 1 - 1e-4


def diagnose(surface: Surface, summit: Summit) -> tuple[tuple[Finding, ...], Mask]:
    """The findings, and the entries of b that have no standard error because of them."""
    found, without_error = _findings(surface, summit)
    positions = surface.reporting.positions
    findings = (Finding(trouble, tuple(np.flatnonzero(_in_b(mask, surface)).tolist())) for trouble, mask in found)
    kept = tuple(finding for finding in findings if finding.parameters or finding.trouble is Trouble.NOT_CONVERGED)
    return kept, _in_b(without_error, surface) | (positions < 0)


def _findings(surface: Surface, summit: Summit) -> tuple[list[tuple[Trouble, Mask]], Mask]:
    """As `diagnose`, with masks over the layout's parameters."""
    quadratic = summit.quadratic
    found = list(_boundaries(surface, summit))
    without_error = summit.boundary & ~surface.coordinates.having(Role.CUTPOINT)
    flat = quadratic.directions[:, ~quadratic.informative]
    if not summit.converged:
        for direction in flat.T:
            without_error[np.argmax(_cosines(surface, summit.u, direction[:, None]))] = True
        return [(Trouble.NOT_CONVERGED, _leading(surface, summit.u, quadratic.newton_step)), *found], without_error

    unidentified = _cosines(surface, summit.u, flat) > INVOLVED if flat.size else np.zeros_like(without_error)
    without_error |= unidentified
    unidentified &= ~_implied_by_boundary(surface, summit)
    if flat.size or np.abs(quadratic.newton_step).max() > SETTLED:
        for own, running in _running_off(surface, summit, flat):
            found.append((Trouble.PERFECT_PREDICTION, running))
            unidentified &= ~own
    if unidentified.any():
        unidentified |= _variances_on_the_ridge(surface, unidentified)
        without_error |= unidentified
        found.append((Trouble.UNIDENTIFIED, unidentified))
    if not found and (entangled := _entangled(surface, summit)).any():
        found.append((Trouble.NEAR_SINGULAR, entangled))
    return found, without_error


def _boundaries(surface: Surface, summit: Summit) -> Iterator[tuple[Trouble, Mask]]:
    parameters = surface.model.layout.parameters
    phi = surface.coordinates.to_standard(summit.u)
    for position in np.flatnonzero(summit.boundary):
        role = parameters[position].role
        if role in CORRELATIONS and abs(phi[position]) < min(EXTREME, np.tanh(abs(summit.u[position])) ** 2):
            yield Trouble.SINGULAR_CORRELATIONS, np.arange(len(phi)) == position
        else:
            yield Trouble.BOUNDARY, np.arange(len(phi)) == position


def _implied_by_boundary(surface: Surface, summit: Summit) -> Mask:
    """The correlations that need no finding of their own: those of an effect that has vanished, and those at ±1."""
    parameters = surface.model.layout.parameters
    on_bounds = [parameters[position] for position in np.flatnonzero(summit.boundary)]
    vanished = {parameter.equation for parameter in on_bounds if parameter.role is Role.EFFECT_VARIANCE}
    void = [p.role is Role.EFFECT_CORRELATION and bool(vanished & {p.equation, p.item}) for p in parameters]
    extreme = np.abs(surface.coordinates.to_standard(summit.u)) > EXTREME
    return np.array(void) | (extreme & surface.coordinates.having(*CORRELATIONS) & bool(on_bounds))


def _variances_on_the_ridge(surface: Surface, unidentified: Mask) -> Mask:
    """Where a coefficient trades against a correlation, the variance moves too, though not at first if that is 0."""
    parameters = surface.model.layout.parameters
    loose = [parameters[position] for position in np.flatnonzero(unidentified)]
    correlated = {j for each in loose if each.role is Role.CORRELATION for j in (each.equation, each.item)}
    equations = correlated & {each.equation for each in loose if each.role is Role.COEFFICIENT}
    return np.array([each.role is Role.VARIANCE and each.equation in equations for each in parameters])


def _running_off(surface: Surface, summit: Summit, flat: Floats) -> Iterator[tuple[Mask, Mask]]:
    """For each equation that predicts some outcomes perfectly, its parameters and those with no finite estimate.

    At a true maximum the Newton step is nil. Here it still moves the index of those rows, for no gain; or the rows
    have so long been certain that the direction is flat.
    """
    layout = surface.model.layout
    to_natural = surface.likelihood.scaling.matrix @ surface.coordinates.jacobian(summit.u)
    is_linear = surface.coordinates.having(Role.COEFFICIENT, Role.CUTPOINT)
    owners = np.array([parameter.equation for parameter in layout.parameters])
    for j, (shape, equation) in enumerate(zip(layout.shapes, surface.model.equations, strict=True)):
        rows = equation.observed()
        if shape.kind is OutcomeKind.CONTINUOUS and np.all(equation.lower == equation.upper, where=rows):
            continue
        own = is_linear & (owners == j)
        vectors, shares, _ = np.linalg.svd(flat * own[:, None], full_matrices=False)
        confined = vectors[:, shares > 1 - 1e-6]
        running = np.zeros(layout.size, dtype=bool)
        for step in [summit.quadratic.newton_step * own, *confined.T]:
            running |= _moving_index(surface, j, rows, to_natural @ step, summit.u) & own
        if running.any():
            yield own, running


def _moving_index(surface: Surface, j: int, rows: Mask, change: Floats, u: Floats) -> Mask:
    """The natural parameters whose change shifts equation j's index, or its cutpoints, by a notable amount."""
    layout = surface.model.layout
    change = change / np.sqrt(layout.error_covariance(surface.natural(u))[j, j])
    shifts = np.abs(change) * surface.coordinates.having(Role.CUTPOINT)
    largest, index = shifts.max(), np.zeros(np.count_nonzero(rows))
    for position, column in enumerate(surface.model.equations[j].columns, layout.coefficients(j).start):
        if column is not None:
            term = change[position] * column[rows]
            index += term
            shifts[position] = np.ptp(term) or abs(term[0])
    largest = max(largest, np.abs(index).max())
    return shifts > largest / 20 if largest > RUNNING else np.zeros(len(change), dtype=bool)


def _entangled(surface: Surface, summit: Summit) -> Mask:
    quadratic = summit.quadratic
    variances = quadratic.directions**2 @ (1 / quadratic.curvatures)
    inflation = variances * (quadratic.directions**2 @ quadratic.curvatures)
    if inflation.max() < INFLATION:
        return surface.coordinates.having(*CORRELATIONS) & (variances * surface.mean_weight > VAGUE**2)
    return _leading(surface, summit.u, quadratic.directions[:, 0])


def _leading(surface: Surface, u: Floats, direction: Floats) -> Mask:
    """The few parameters that a direction moves most."""
    cosines = _cosines(surface, u, direction[:, None])
    return (cosines > cosines.max() / 3) & (cosines >= np.sort(cosines)[-4:][0])


def _cosines(surface: Surface, u: Floats, directions: Floats) -> Floats:
    """For each natural parameter, the share of its gradient in u that lies in the span of these directions."""
    gradients = surface.likelihood.scaling.matrix @ surface.coordinates.jacobian(u)
    return np.linalg.norm(gradients @ directions, axis=1) / np.linalg.norm(gradients, axis=1)


def _in_b(mask: Mask, surface: Surface) -> Mask:
    """A mask over the layout's parameters as one over b, less what the constraints fix."""
    reported = np.append(mask, False)[surface.reporting.positions]
    return reported & ~surface.restrictions.determined if surface.restrictions else reported
