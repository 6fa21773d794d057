"""What the shape of the log likelihood, where the search ended, says against the estimates.

This decides which parameters have no standard error, so it belongs to the fit. `diagnostics/` puts it into words.
Masks are over the objective's k parameters unless they are said to be over b.
"""

from collections.abc import Iterator
from enum import StrEnum
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.model.large_matrices import Compact
from ermcli.model.sparse import Columns, column_ranges, linear_index, rows_of
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.newton import DIVERGING_STEP, NEGLIGIBLE_STEP, LocalMaximum
from ermcli.optimize.objective import SeparableIndex
from ermcli.optimize.parameters import CORRELATION_DOMAINS, Domain

_LEAST_COSINE = 1e-3  # between a parameter and a direction, above which the direction moves the parameter
_LARGE_INFLATION = 1e5  # of a variance by the other parameters, in a Hessian that is nearly singular
_LARGE_ATANH_ERROR = 5.0  # a standard error in atanh that makes the interval of a correlation all of (−1, 1)
_EXTREME_CORRELATION = 1 - 1e-4
_NOTABLE_SHIFT = 0.4  # standard errors, under a finer quadrature rule


class Defect(StrEnum):
    NOT_CONVERGED = "not converged"  # the parameters are those still moving most
    BOUNDARY = "boundary"  # a correlation at ±1, a variance at 0, or a cutpoint that meets the one below
    SINGULAR_CORRELATIONS = "singular correlations"  # none of them is at ±1, but their matrix is singular
    UNIDENTIFIED = "unidentified"
    PERFECT_PREDICTION = "perfect prediction"  # the parameters, all of one equation, have no finite estimate
    NEAR_SINGULAR = "near singular"
    COARSE_QUADRATURE = "coarse quadrature"  # it names no parameter


class Finding(NamedTuple):
    defect: Defect
    parameters: tuple[int, ...]  # positions in b


class Diagnosis(NamedTuple):
    findings: tuple[Finding, ...]
    without_error: Mask  # over b: the entries that have no standard error because of them


def diagnose(criterion: Criterion, maximum: LocalMaximum) -> Diagnosis:
    """Every finding that the gradient and Hessian at the maximum allow."""
    defects, without_error = _defects(criterion, maximum)
    findings = []
    for defect, mask in defects:
        entries = tuple(np.flatnonzero(_in_b(criterion, mask)).tolist())
        if entries or defect is Defect.NOT_CONVERGED:
            findings.append(Finding(defect, entries))
    return Diagnosis(tuple(findings), _in_b(criterion, without_error) | (criterion.reporting.positions < 0))


def is_quadrature_coarse(criterion: Criterion, phi: Floats, root: Compact) -> bool:
    """Whether a Newton step under a finer rule would move the estimate notably. `root`·`root`′ is (−H)⁻¹ in phi."""
    gradient = criterion.objective.finer_gradient(phi)
    if gradient is None:
        return False
    return not np.linalg.norm(gradient @ root) <= _NOTABLE_SHIFT * np.sqrt(criterion.mean_weight)


def _defects(criterion: Criterion, maximum: LocalMaximum) -> tuple[list[tuple[Defect, Mask]], Mask]:
    """Each defect with the parameters that it concerns, and the parameters that have no standard error."""
    quadratic, u = maximum.quadratic, maximum.u
    flat = quadratic.flat_directions

    # Parameters on the boundary. A cutpoint that meets the one below shares its standard error.
    defects = list(_boundaries(criterion, maximum))
    without_error = maximum.boundary & ~criterion.space.having(Domain.CUTPOINT)

    # Away from a maximum, nothing more can be told.
    if not maximum.converged:
        for direction in flat.T:
            without_error[np.argmax(_cosines(criterion, u, direction[:, None]))] = True
        return [(Defect.NOT_CONVERGED, _most_moved(criterion, u, quadratic.newton_step)), *defects], without_error

    # Parameters that a flat direction moves are unidentified, unless a boundary or perfect prediction explains it.
    unidentified = _cosines(criterion, u, flat) > _LEAST_COSINE if flat.size else np.zeros_like(without_error)
    without_error |= unidentified
    unidentified &= ~_implied_by_boundary(criterion, maximum)
    if flat.size or np.abs(quadratic.newton_step).max() > NEGLIGIBLE_STEP:
        for index in criterion.objective.separable_indexes(criterion.natural(u)):
            diverging = _diverging(criterion, maximum, index)
            if diverging.any():
                defects.append((Defect.PERFECT_PREDICTION, diverging))
                unidentified &= ~index.parameters
    if unidentified.any():
        unidentified |= criterion.objective.unidentified_with(unidentified)
        without_error |= unidentified
        defects.append((Defect.UNIDENTIFIED, unidentified))

    if not defects and (weak := _weakly_identified(criterion, maximum)).any():
        defects.append((Defect.NEAR_SINGULAR, weak))
    return defects, without_error


def _boundaries(criterion: Criterion, maximum: LocalMaximum) -> Iterator[tuple[Defect, Mask]]:
    """A partial correlation of ±1 makes the matrix singular, even if the correlation itself is far from ±1."""
    phi = criterion.space.to_standard(maximum.u)
    for position in np.flatnonzero(maximum.boundary):
        is_correlation = criterion.space.domains[position] in CORRELATION_DOMAINS
        extreme = min(_EXTREME_CORRELATION, np.tanh(abs(maximum.u[position])) ** 2)
        defect = Defect.SINGULAR_CORRELATIONS if is_correlation and abs(phi[position]) < extreme else Defect.BOUNDARY
        yield defect, np.arange(len(phi)) == position


def _implied_by_boundary(criterion: Criterion, maximum: LocalMaximum) -> Mask:
    """The correlations that need no finding of their own: those at ±1, and those of a component that has vanished."""
    space = criterion.space
    is_extreme = np.abs(space.to_standard(maximum.u)) > _EXTREME_CORRELATION
    implied = is_extreme & space.having(*CORRELATION_DOMAINS) & maximum.boundary.any()
    for component, correlations in space.dependents.items():
        if maximum.boundary[component]:
            implied[list(correlations)] = True
    return implied


def _diverging(criterion: Criterion, maximum: LocalMaximum, index: SeparableIndex) -> Mask:
    """The parameters of an index that have no finite estimate, because it predicts some outcomes perfectly.

    At a true maximum the Newton step is nil. Here it still moves the index of those rows, for no gain; or the rows
    have so long been certain that the direction is flat.
    """
    own = index.parameters
    vectors, shares, _ = np.linalg.svd(maximum.quadratic.flat_directions * own[:, None], full_matrices=False)
    flat_within_index = vectors[:, shares > 1 - 1e-6]
    jacobian = criterion.natural_jacobian(maximum.u)
    diverging = np.zeros_like(own)
    columns = rows_of(index.columns, index.rows)
    ranges = column_ranges(columns)
    for step in [maximum.quadratic.newton_step * own, *flat_within_index.T]:
        diverging |= _shifting_index(criterion, index, columns, ranges, jacobian @ step / index.scale) & own
    return diverging


def _shifting_index(
    criterion: Criterion, index: SeparableIndex, columns: Columns, ranges: Floats, change: Floats
) -> Mask:
    """The parameters whose `change`, in theta over the index's scale, notably shifts the index or its cutpoints.

    `columns` are the index's, on its own rows, and `ranges` their `column_ranges`.
    """
    is_cutpoint = criterion.space.having(Domain.CUTPOINT) & index.parameters
    cuts, own = change[is_cutpoint], change[index.coefficients]
    values = np.append(cuts, linear_index(columns, own, int(index.rows.sum())))
    common = cuts.mean() if len(cuts) else 0.0  # a shift that the index shares with every cutpoint changes nothing
    if not np.abs(values - common).max() > DIVERGING_STEP:
        return np.zeros(len(change), dtype=bool)
    shifts = np.abs(change) * is_cutpoint
    shifts[index.coefficients] = np.abs(own) * ranges
    return shifts > np.abs(values).max() / 20


def _weakly_identified(criterion: Criterion, maximum: LocalMaximum) -> Mask:
    """Those of a nearly flat direction, by the variance inflation factor Aⱼⱼ·(A⁻¹)ⱼⱼ; or else vague correlations."""
    quadratic = maximum.quadratic
    variances = quadratic.own_variances
    inflation = variances * quadratic.own_curvatures
    if inflation.max() < _LARGE_INFLATION:
        is_vague = variances * criterion.mean_weight > _LARGE_ATANH_ERROR**2
        return criterion.space.having(*CORRELATION_DOMAINS) & is_vague
    return _most_moved(criterion, maximum.u, quadratic.spectral.directions[:, 0])


def _most_moved(criterion: Criterion, u: Floats, direction: Floats) -> Mask:
    """The parameters, four at most, that a direction in u moves most."""
    cosines = _cosines(criterion, u, direction[:, None])
    fourth_largest = np.sort(cosines)[-4:][0]
    return (cosines > cosines.max() / 3) & (cosines >= fourth_largest)


def _cosines(criterion: Criterion, u: Floats, directions: Floats) -> Floats:
    """For each natural parameter, the share of its gradient in u that lies in the span of `directions`, (k, m)."""
    gradients = criterion.natural_jacobian(u)
    return np.linalg.norm(gradients @ directions, axis=1) / np.linalg.norm(gradients, axis=1)


def _in_b(criterion: Criterion, mask: Mask) -> Mask:
    """A mask over the objective's parameters as one over b, less what the constraints fix."""
    return np.append(mask, False)[criterion.reporting.positions] & ~criterion.determined
