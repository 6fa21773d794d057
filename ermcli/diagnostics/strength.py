"""How strongly the excluded instruments predict their equation's outcome, judged on that equation fitted alone.

The joint fit is no judge of this: it may use an instrument's coefficient to explain the main outcome instead. Nor is a
Wald test, which has no power against an infinite coefficient, as when only those offered a treatment can take it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.diagnostics.instruments import WEAK, Exclusion
from ermcli.diagnostics.samples import FOLDED, FittedSample, fit_from, fitted_index
from ermcli.errors import StataError
from ermcli.inference.covariance import fit_scores, robust_covariance
from ermcli.inference.wald import Wald, wald_by_root
from ermcli.model.sparse import Columns, SparseColumns, dense_part
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.criterion import Criterion
from ermcli.optimize.fit import Fit

_CLEAR = 2.0  # times the threshold of weakness: a first look that finds this much settles the question


def instrument_strength(sample: FittedSample, exclusion: Exclusion) -> Wald:
    """The likelihood-ratio χ² that the excluded instruments have no effect.

    Under a robust variance it is divided by the design effect tr(V⁻¹·V_robust)/df of their coefficients (Rao and
    Scott, 1984). For a linear equation, χ²/df is then close to Montiel Olea and Pflueger's (2013) effective F.
    """
    items = _instruments_in(sample, exclusion)
    if not items:
        return Wald(np.nan, 0, ())
    model, _ = sample.alone(exclusion.equation)
    restricted = replace(
        model, equations=(replace(model.equations[0], columns=_without(model.equations[0].columns, items)),)
    )
    fit, null = sample.own_fit(exclusion.equation), fit_from(Criterion(sample.objective.on(restricted)), None)
    statistic = max(2 * (_height(fit) - _height(null)), 0.0)
    return Wald(statistic / _design_effect(sample, fit, items), len(items), ())


def is_clearly_strong(part: FittedSample, exclusion: Exclusion) -> bool:
    """Whether a Wald test on a part of the sample, or else a likelihood ratio there, shows it already.

    If the part is condensed, the joint fit must agree, since it allows for the covariates that were folded.
    """
    whole, items = part.origin, _instruments_in(part, exclusion)
    first, threshold = part.model.layout.coefficients(exclusion.equation).start, _CLEAR * WEAK * len(items)
    entries = [whole.criterion.metric.positions.index(part.positions[first + item]) for item in items]
    is_folded = FOLDED in part.positions
    if is_folded and not wald_by_root(whole.b[entries], whole.root[entries]).statistic > threshold * part.weight_unit:
        return False
    with suppress(StataError):  # the part may lack a level
        fit = part.own_fit(exclusion.equation)
        statistic = wald_by_root(fit.b[items], _root(fit)[items]).statistic / _design_effect(part, fit, items)
        is_identified = fit.rank == np.count_nonzero(fit.objective.free)
        return (is_identified and statistic > threshold) or instrument_strength(part, exclusion).statistic > threshold
    return False


def _instruments_in(sample: FittedSample, exclusion: Exclusion) -> list[int]:
    """Their places among the equation's columns, which a condensed sample has numbered anew."""
    first = ModelObjective.of(sample.origin).model.layout.coefficients(exclusion.equation).start
    own = sample.positions[sample.model.layout.coefficients(exclusion.equation)]
    return [own.index(first + item) for item in exclusion.items]


def is_decided_everywhere(fit: Fit, j: int) -> bool:
    """Whether equation j's index sorts every row into its level, as when an instrument is a copy of the treatment."""
    model = ModelObjective.of(fit).model
    equation, observed = model.equations[j], model.equations[j].observed()
    if equation.level is None:
        return False
    coefficients = fit.criterion.metric.to_natural(fit.b)[model.layout.coefficients(j)]
    index, level = fitted_index(equation, coefficients, model.n_rows)[observed], equation.level[observed]
    return all(index[level < rank].max() < index[level >= rank].min() for rank in np.unique(level)[1:])


def distance_from_own_fit(sample: FittedSample, equation: int) -> Wald:
    """Twice the log likelihood that one equation loses at the joint estimates, against its own maximum.

    If the model is right, this is at most χ² with a degree of freedom for each of the equation's parameters.
    """
    fit, (_, theta) = sample.own_fit(equation), sample.alone(equation)
    at_joint = fit.criterion.loglik(fit.criterion.from_natural(theta))
    free = np.flatnonzero(fit.objective.free).tolist()
    return Wald(2 * (_height(fit) - at_joint) / _design_effect(sample, fit, free), len(free), ())


def _height(fit: Fit) -> float:
    """The log likelihood at the maximum, of which a rough fit stops a little short."""
    return fit.loglik + fit.converged * fit.maximum.quadratic.scaled_gradient / 2


def _design_effect(sample: FittedSample, fit: Fit, positions: list[int]) -> float:
    """The mean ratio of robust to model-based variance among these parameters, times the weight of an observation.

    It is at least 1: rows that are predicted perfectly have no scores, and would make an instrument look infinitely
    strong.
    """
    if not sample.robust:
        return sample.weight_unit
    root = _root(fit)[positions]
    ratios = robust_covariance(fit_scores(fit, sample.frequency).times(fit.standard_root), sample.clusters)
    return max(float(np.sum(np.linalg.pinv(root) @ root * ratios)) / len(positions), sample.weight_unit)


def _root(fit: Fit) -> Floats:
    """`Fit.root` of a fit in the natural metric, without the search for parameters that have no standard error."""
    return fit.objective.scaling.matrix @ fit.standard_root


def _without(columns: Columns, items: list[int]) -> Columns:
    """With None for these columns."""
    dense = tuple(None if item in items else column for item, column in enumerate(dense_part(columns)))
    if not isinstance(columns, SparseColumns):
        return dense
    kept = np.flatnonzero(~np.isin(columns.positions, items))
    return SparseColumns(dense, columns.positions[kept], columns.matrix[:, kept])
