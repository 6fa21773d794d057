"""A variable's mean effect on the main equation's index, which is linear in the coefficients."""

from math import prod
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Floats
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind
from ermcli.specification.problem import EstimationProblem


class LinearEffect(NamedTuple):
    name: str  # such as "the effect of trained"
    weights: Floats  # for the main equation's coefficients, which are the first of theta

    def at(self, theta: Floats) -> float:
        return float(self.weights @ theta[: len(self.weights)])


def linear_effects(problem: EstimationProblem) -> list[LinearEffect]:
    """One for each endogenous variable of the main equation; a discrete one goes from its first level to its second.

    For a linear outcome, that of a treatment is the average treatment effect.
    """
    specification, effects = problem.specification, []
    main = specification.main
    for equation in specification.equations[1:]:
        if equation.outcome in main.sources and not (main.cuts_by and main.cuts_by.source == equation.outcome):
            change = (equation.levels[0], equation.levels[1]) if equation.levels else None
            scale = "" if main.kind is OutcomeKind.CONTINUOUS and not main.poisson else " on the index"
            weights = index_weights(problem, equation.outcome, change)
            effects.append(LinearEffect(f"the effect of {equation.outcome}{scale}", weights))
    return effects


def index_weights(problem: EstimationProblem, source: str, change: tuple[float, float] | None) -> Floats:
    """For each main column, its mean slope in a variable, or its mean `change` from one value of that to another.

    The mean is over the rows that have all the equation's variables, selected or not.
    """
    main = problem.specification.main
    weights, rows = np.zeros(len(main.columns)), None
    for position, column in enumerate(main.columns):
        own = [part for part in column.parts if part.source == source]
        if not own or column.status == "base":
            continue
        others = [part for part in column.parts if part.source != source]
        if change is None:
            weights[position], others = len(own), others + own[1:]
        else:
            before, after = (prod(x if part.level is None else x == part.level for part in own) for x in change)
            weights[position] = after - before
        if others and weights[position]:
            rows = problem.sources.complete(main.sources) if rows is None else rows
            values = np.asarray(problem.sources.column(Column(tuple(others))), dtype=np.float64)[rows]
            row_weights = None if problem.model.weights is None else problem.model.weights[rows]
            weights[position] *= np.average(values, weights=row_weights)
    return weights
