"""A variable's average effect on the outcome's index, which is a linear combination of the coefficients."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.dataset import Dataset
from ermcli.diagnostics.effects import index_weights
from ermcli.errors import StataError
from ermcli.model.columns import ColumnPart
from ermcli.postestimation.evaluation import Average
from ermcli.postestimation.fitted import Covariate, Fitted
from ermcli.postestimation.margins import undetermined_directions
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import MAIN


def default_variable(fit: Fitted, instrumented: list[str]) -> str:
    """The first endogenous variable of the outcome's equation; or else its treatment, or its first covariate."""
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


def index_contrast(fit: Fitted, data: Dataset, problem: EstimationProblem, part: ColumnPart) -> Floats:
    """c, for which c′e(b) is the index's mean slope in a variable, or its mean change from a factor's base level.

    With no interaction, it picks the variable's coefficient. Cutpoints that fall count as an index that rises.
    """
    layout, by = fit.specification.layout, fit.specification.main.cuts_by
    change = None if part.level is None else (_base(fit.covariates[part.source]), part.level)
    gradient = np.zeros(len(fit.parameters))
    gradient[layout.coefficients(MAIN)] = index_weights(problem, part.source, change)
    if change and by and by.source == part.source:
        before, after = (layout.cutpoints(MAIN)[by.levels.index(level)] for level in change)
        gradient[before], gradient[after] = 1 / len(before), -1 / len(after)
    is_estimable = Average(0.0, gradient).is_estimable(undetermined_directions(fit, data, problem.sample.used))
    gradient[layout.coefficients(MAIN)] *= [column.status == "estimated" for column in fit.specification.main.columns]
    contrast = gradient @ fit.to_reported
    if not (is_estimable and contrast.any()):
        raise StataError(322, f"the effect of {part.text()} is not estimable: it is omitted, or a cell is empty")
    return np.where(np.abs(contrast - np.round(contrast)) < 1e-12, np.round(contrast), contrast)


def _base(covariate: Covariate) -> int:
    """A lone indicator, such as 1.d, is measured from 0."""
    return int(not covariate.levels[0]) if len(covariate.levels) == 1 else covariate.reference
