"""`predict, scores`: each row's derivatives of its log likelihood."""

from typing import TYPE_CHECKING

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.data.dataset import Dataset
from ermcli.data.factors import Atom
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.postestimation.fitted import Fitted
from ermcli.specification.design import model_of
from ermcli.specification.indicators import informative_rows
from ermcli.specification.panel_means import with_panel_means
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.sample import outcome_known, selected_rows, usable_rows
from ermcli.specification.specification import SCALE_EQUATION, EquationSpec, Specification

if TYPE_CHECKING:
    from ermcli.likelihood.likelihood import Likelihood
    from ermcli.objectives.base import ObjectiveMaker


def scores_of(
    fit: Fitted, data: Dataset, rows: Mask, objective: "ObjectiveMaker | None" = None
) -> list[tuple[str, Floats]]:
    """A label and a column for each index and ancillary parameter; with random effects, for every parameter.

    `objective` is the estimator's, if its likelihood is not the normal one.
    """
    specification, estimates = fit.specification, fit.estimates
    if not specification.by_likelihood:
        raise StataError(198, "option scores needs a fit by maximum likelihood")
    model, rows = model_on(fit, data, rows)
    likelihood = objective(model, 1) if objective else _normal_likelihood(model)
    layout, metric = specification.layout, specification.metric
    natural = likelihood.index_scores(likelihood.scaling.to_standard(metric.to_natural(estimates.b)))

    indexes = [] if layout.with_effects else [equation.name for equation in specification.equations]
    first = layout.scale_coefficients(len(indexes) - 1).stop if indexes else 0
    scales = [SCALE_EQUATION for shape in layout.shapes if shape.n_scale]
    indexes += scales
    entries = [entry for entry, position in enumerate(metric.positions) if position >= first]
    entries = [entry for entry in entries if estimates.names[entry].equation not in scales]  # a constant of lnsigma
    scores = np.full((len(indexes) + len(entries), data.n_rows), np.nan)
    scores[: len(indexes), rows] = natural[:, : len(indexes)].T
    scores[len(indexes) :, rows] = (natural[:, len(indexes) :] @ metric.jacobian(estimates.b)[first:, entries]).T
    names = [*indexes, *(str(estimates.names[entry]) for entry in entries)]
    return [(f"Score for {name} from {estimates.command}", column) for name, column in zip(names, scores, strict=True)]


def row_logliks(fit: Fitted, data: Dataset) -> Floats:
    """Each row's unweighted log likelihood, or NaN if it has none."""
    if fit.specification.panel:
        raise StataError(198, "option lnl not allowed with random effects: the likelihood belongs to panels, not rows")
    model, rows = model_on(fit, data, np.ones(data.n_rows, dtype=bool))
    likelihood = _normal_likelihood(model)
    phi = likelihood.scaling.to_standard(fit.specification.metric.to_natural(fit.estimates.b))
    logliks = np.full(data.n_rows, np.nan)
    logliks[rows] = likelihood.unit_logliks(phi)
    return logliks


def _normal_likelihood(model: Model) -> "Likelihood":
    from ermcli.objectives.compound import likelihood_of  # other predictions need none of its kernels

    return likelihood_of(model)


def model_on(fit: Fitted, data: Dataset, rows: Mask) -> tuple[Model, Mask]:
    """The model on those of `rows` that have a likelihood, and those rows."""
    specification = fit.specification
    data = with_panel_means(fit.estimates, data)
    rows = rows & rows_with_likelihood(specification, Sources(data))
    if not rows.any():
        raise StataError(2000, "no observations have all that the likelihood needs")
    return model_of(specification, Sources(data, rows)), rows


def rows_with_likelihood(specification: Specification, sources: Sources) -> Mask:
    main, *auxiliaries = specification.equations
    if main.indicator:
        return _rows_of_system(specification, sources)
    usable = sources.complete([specification.panel] if specification.panel else [])
    for equation in auxiliaries:
        usable &= _is_complete(equation, sources)
    complete = _is_complete(main, sources)
    for factor in filter(None, (main.cuts_by, *specification.regime_factors)):
        complete &= np.isin(sources.floats(factor.source), factor.levels)
    return usable & (complete | ~selected_rows(specification.equations, sources))


def _rows_of_system(specification: Specification, sources: Sources) -> Mask:
    """The rows in some equation's own sample, but for those with a level that the fit did not see."""
    equations = tuple(
        EquationRequest(spec, tuple((Atom(source, is_factor=False),) for source in spec.sources))
        for spec in specification.equations
    )
    usable = usable_rows(ModelRequest(equations, panel=specification.panel), sources)
    for spec in specification.equations:
        if spec.kind is OutcomeKind.ORDERED:
            usable &= _is_complete(spec, sources) | ~informative_rows(spec, spec.needed, sources)
    return usable


def _is_complete(equation: EquationSpec, sources: Sources) -> Mask:
    complete = sources.complete([*equation.sources, *filter(None, [equation.offset])])
    if equation.kind in (OutcomeKind.ORDERED, OutcomeKind.NOMINAL):
        return complete & np.isin(sources.floats(equation.outcome), equation.levels)
    return complete & outcome_known(equation, sources) if equation.outcome else complete
