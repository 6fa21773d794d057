"""A variable's average effect on the outcome's index, which is a linear combination of the coefficients."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.model.columns import ColumnPart
from ermcli.postestimation.dual import Number, add
from ermcli.postestimation.evaluation import View
from ermcli.postestimation.fitted import Covariate, Fitted
from ermcli.postestimation.margins import MarginsRequest, Population, compute_margins
from ermcli.specification.specification import MAIN


def default_variable(fit: Fitted, instrumented: list[str]) -> str:
    """An endogenous variable of the outcome's equation, the treatment first; or else its first covariate."""
    specification = fit.specification
    treatment = [specification.treatment.source] if specification.treatment else []
    candidates = [*(equation.outcome for equation in specification.equations[1:]), *instrumented, *treatment]
    found = [source for source in (*candidates, *specification.main.sources) if source in fit.sources_of(MAIN)]
    if not found:
        raise StataError(321, f"the equation for {specification.main.name} has no variable whose effect could be shown")
    return found[0]


def effect_part(fit: Fitted, source: str, level: int | None = None) -> ColumnPart:
    """The variable or, of a factor, this level; by default the first that is not its base."""
    if source not in fit.sources_of(MAIN):
        raise StataError(111, f"{source} is not a variable of the equation for {fit.specification.main.name}")
    covariate = fit.covariates[source]
    levels = [each for each in covariate.levels if each != _base(covariate)]
    if level is not None and level not in levels:
        raise StataError(111, f"{level}.{source} is a base level, or no level of the model")
    return ColumnPart.of(source, next(iter(levels), None) if level is None else level)


def index_contrast(fit: Fitted, data: Dataset, part: ColumnPart, population: Population) -> Floats:
    """c, for which c′e(b) is the index's mean slope in a variable, or its mean change from a factor's base level.

    With no interaction, it picks the variable's coefficient. Cutpoints that fall count as an index that rises.
    """
    covariate = fit.covariates[part.source]
    if part.level is not None:
        covariate = Covariate(part.source, (_base(covariate), part.level))
    request = MarginsRequest([_index_over_cutpoints], population.averaged, population.weights, effects=[covariate])
    result = compute_margins(fit, data, request)
    if result.margins[-1].status != "estimated":
        raise StataError(322, f"the effect of {part.text()} is not estimable: it is omitted, or a cell is empty")
    contrast = result.jacobian[-1]
    return np.where(np.abs(contrast - np.round(contrast)) < 1e-12, np.round(contrast), contrast)


def _base(covariate: Covariate) -> int:
    """A lone indicator, such as 1.d, is measured from 0."""
    return int(not covariate.levels[0]) if len(covariate.levels) == 1 else covariate.reference


def _index_over_cutpoints(view: View) -> Number:
    by = view.fit.specification.main.cuts_by
    if by is None:
        return view.index(MAIN)
    (rank,) = view.rank_shares(by.source, by.levels)
    cutpoints = view.parameters.layout.cutpoints(MAIN)[rank]
    return view.index(MAIN) - add(view.parameters.entry(int(position)) for position in cutpoints) / len(cutpoints)
