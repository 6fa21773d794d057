"""Omitting the covariates that predict a binary or censored outcome perfectly, with the rows that they determine."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Mask
from ermcli.data.sources import Sources
from ermcli.model.columns import Column
from ermcli.model.separation import check_overlap, separation_by
from ermcli.specification.problem import EstimationProblem, problem_of
from ermcli.specification.specification import MAIN
from ermcli.specification.specify import Note, without_redundant
from ermcli.syntax import Flag
from ermcli.wording import plain_number

ASIS = Flag("asis", help="keep covariates that predict perfectly")


class _Predictor(NamedTuple):
    """Wherever the column differs from `value`, the outcome is `event`."""

    column: Column
    value: float
    event: str


def without_perfect_predictors(
    problem: EstimationProblem, note: Note, searched: int = MAIN, exempt: Collection[str] = ()
) -> tuple[EstimationProblem, list[str]]:
    """The smaller problem, and the rules that made it, such as `x!=0`.

    The candidates are the columns of the `searched` equation whose names are not `exempt`.
    """
    rules = []
    while found := next(_predictors(problem, searched, exempt), None):
        name = Column(tuple(replace(part, base="") for part in found.column.parts)).name
        determined = problem.sources.column(found.column) != found.value
        note(
            f"note: {name} != {plain_number(found.value)} predicts {found.event} perfectly;\n"
            f"      {name} omitted and {problem.count(determined):.0f} obs not used."
        )
        rules.append(f"{name}!={found.value:.17g}")  # predict compares with it exactly
        problem = _without(problem, found, ~determined, note)
    return problem, rules


def _predictors(problem: EstimationProblem, searched: int, exempt: Collection[str]) -> Iterator[_Predictor]:
    outcome = problem.model.equations[MAIN]
    constant = problem.specification.main.shape.constant
    for column in problem.specification.equations[searched].columns:
        if not column.parts or column.status in ("omitted", "empty") or column.name in exempt:
            continue
        values = problem.sources.column(column)
        if outcome.level is not None:
            success = outcome.level == 1
            if constant:
                check_overlap(column.name, values, success)
            if rule := separation_by(values, success, constant):
                yield _Predictor(column, rule.value, "success" if rule.success else "failure")
            continue
        # Rows that are all uncensored still tell their mean, so only censoring can be predicted perfectly.
        for censored in (np.asarray(outcome.lower) == -np.inf, np.asarray(outcome.upper) == np.inf):
            rule = separation_by(values, censored, constant) if 0 < censored.sum() < len(censored) else None
            if rule and rule.success:
                yield _Predictor(column, rule.value, "censoring")


def _without(problem: EstimationProblem, found: _Predictor, kept: Mask, note: Note) -> EstimationProblem:
    """On the `kept` rows of the sample, with the predictor and whatever is then collinear omitted."""
    is_cell = found.value == 0 and all(part.level is not None for part in found.column.parts)
    omitted = found.column.marked("empty" if is_cell else "omitted")
    equations = []
    notes: list[str] = []
    for equation in problem.specification.equations:
        columns = tuple(omitted if column.key == found.column.key else column for column in equation.columns)
        equations.append(
            without_redundant(replace(equation, columns=columns), None, problem.sources, kept, notes.append)
        )
    for text in dict.fromkeys(notes):  # equations that share a column give the same note
        note(text)
    used = problem.sample.used.copy()
    used[problem.sample.used] = kept
    specification = replace(problem.specification, equations=tuple(equations))
    return problem_of(specification, Sources(problem.sources.data, used), used, problem.weights, problem.cluster)
