"""How strongly the excluded instruments predict their equation's outcome, judged on that equation fitted alone.

The joint fit is no judge of this: it may use an instrument's coefficient to explain the main outcome instead. Nor is a
Wald test, which has no power against an infinite coefficient, as when only those offered a treatment can take it.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ermcli.diagnostics.instruments import WEAK, Exclusion
from ermcli.diagnostics.samples import FittedSample, fitted_index, separate_fit
from ermcli.errors import StataError
from ermcli.inference.covariance import sandwich_root
from ermcli.inference.wald import Wald, wald
from ermcli.objectives.base import ModelObjective
from ermcli.optimize.fit import Fit

_CLEAR = 3.0  # times the threshold of weakness: a first look that finds this much settles the question
_DIVERGING_STEP = 0.02  # in standardized units, what is left to a rough fit that has no finite maximum


def instrument_strength(sample: FittedSample, exclusion: Exclusion) -> Wald:
    """The likelihood-ratio χ² that the excluded instruments have no effect.

    Under a robust variance it is divided by the design effect tr(V⁻¹·V_robust)/df of their coefficients (Rao and
    Scott, 1984). For a linear equation, χ²/df is then close to Montiel Olea and Pflueger's (2013) effective F.
    """
    layout = sample.model.layout
    first = ModelObjective.of(sample.origin).model.layout.coefficients(exclusion.equation).start
    own = sample.positions[layout.coefficients(exclusion.equation)]
    items = [own.index(first + item) for item in exclusion.items]
    if not items:
        return Wald(np.nan, 0, ())
    model, theta = sample.alone(exclusion.equation)
    columns = tuple(None if item in items else column for item, column in enumerate(model.equations[0].columns))
    restricted = replace(model, equations=(replace(model.equations[0], columns=columns),))
    fit, null = separate_fit(model, theta, sample.threads), separate_fit(restricted, None, sample.threads)
    statistic = max(2 * (_height(fit) - _height(null)), 0.0)
    scale = _design_effect(sample, fit, items) if sample.robust else sample.weight_unit
    return Wald(statistic / scale, len(items), ())


def is_clearly_strong(sample: FittedSample, exclusion: Exclusion) -> bool:
    """Whether a part of the sample shows it already. The joint fit must agree, as it allows for every covariate."""
    fit, first = sample.origin, sample.model.layout.coefficients(exclusion.equation).start
    positions = [first + item for item in exclusion.items]
    entries = [fit.criterion.metric.positions.index(position) for position in positions]
    joint = wald(fit.b[entries], fit.root[entries] @ fit.root[entries].T * sample.weight_unit, np.eye(len(entries)))
    part = sample.thinned().pooled().condensed(positions)
    if part is sample or not joint.statistic > _CLEAR * WEAK * len(entries):
        return False
    with suppress(StataError):  # the part may lack a level
        return instrument_strength(part, exclusion).statistic > _CLEAR * WEAK * len(entries)
    return False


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
    model, theta = sample.alone(equation)
    fit = separate_fit(model, theta, sample.threads)
    at_joint = fit.criterion.loglik(fit.criterion.from_natural(theta))
    free = np.flatnonzero(fit.objective.free).tolist()
    scale = max(_design_effect(sample, fit, free), sample.weight_unit) if sample.robust else sample.weight_unit
    return Wald(2 * (_height(fit) - at_joint) / scale, len(free), ())


def _height(fit: Fit) -> float:
    """The log likelihood at the maximum, of which a rough fit stops a little short."""
    return fit.loglik + fit.converged * fit.maximum.quadratic.scaled_gradient / 2


def _design_effect(sample: FittedSample, fit: Fit, positions: list[int]) -> float:
    """The mean ratio of robust to model-based variance among these parameters. It carries the weights' unit."""
    whitening = np.linalg.pinv(fit.root[positions])
    robust = sandwich_root(fit, sample.clusters, sample.frequency)[positions]
    effect = float(np.sum((whitening @ robust) ** 2)) / len(positions)

    # Rows that are predicted perfectly have no scores, and would make the instrument look infinitely strong.
    is_diverging = np.abs(fit.maximum.quadratic.newton_step).max() > _DIVERGING_STEP
    return max(effect, sample.weight_unit) if is_diverging or not effect > 0 else effect
