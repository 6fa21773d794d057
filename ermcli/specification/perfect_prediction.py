"""Omitting the covariates that predict a binary or censored outcome perfectly, with the rows that they determine."""

from collections.abc import Collection, Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np

from ermcli.arrays import Ints
from ermcli.data.sources import Sources
from ermcli.data.sparse_columns import read_columns
from ermcli.errors import StataError
from ermcli.model.columns import Column
from ermcli.model.model import Equation
from ermcli.model.separation import check_overlap, condensed, separation_by
from ermcli.model.sparse import SparseColumns
from ermcli.specification.panel_means import with_means
from ermcli.specification.problem import EstimationProblem, problem_of
from ermcli.specification.specification import MAIN
from ermcli.specification.specify import Note, without_redundant
from ermcli.wording import plain_number


class _Predictor(NamedTuple):
    """Wherever the column differs from `value`, the outcome is `event`."""

    position: int  # in the equation that is searched
    column: Column
    value: float
    event: str
    rows: Ints  # where it differs


def without_perfect_predictors(
    problem: EstimationProblem, note: Note, searched: int = MAIN, exempt: Collection[str] = ()
) -> tuple[EstimationProblem, list[str]]:
    """The smaller problem, and the rules that made it, such as `x!=0`.

    The candidates are the columns of the `searched` equation whose names are not `exempt`. In effect they are dropped
    one at a time, and the search begins again after each.
    """
    rules, exempt = [], [*exempt, *(mean.name for mean in problem.specification.panel_means)]
    found = _first_predictors(problem, searched, exempt)
    while found:
        # Several go at once only if that changes nothing else: no column becomes collinear, or an earlier predictor.
        following: list[_Predictor] | None = None
        if len(found) > 1:
            with suppress(StataError):
                smaller, notes = _without(problem, found)
                following = None if notes else _first_predictors(smaller, searched, exempt)
            if following is None or (following and following[0].position < found[-1].position):
                found = found[: len(found) // 2]
                continue
        for each in found:
            name = Column(tuple(replace(part, base="") for part in each.column.parts)).name
            note(
                f"note: {name} != {plain_number(each.value)} predicts {each.event} perfectly;\n"
                f"      {name} omitted and {_count(problem, each.rows):.0f} obs not used."
            )
            rules.append(f"{name}!={each.value:.17g}")  # predict compares with it exactly
        if following is None:
            smaller, notes = _without(problem, found)
            for text in notes:
                note(text)
            following = _first_predictors(smaller, searched, exempt)
        problem, found = smaller, following
    return problem, rules


def _count(problem: EstimationProblem, rows: Ints) -> float:
    weights = problem.model.weights
    return float(weights[rows].sum()) if problem.counts_rows and weights is not None else len(rows)


def _first_predictors(problem: EstimationProblem, searched: int, exempt: Collection[str]) -> list[_Predictor]:
    """The first predictor; and, among many indicators, those next after it that determine other rows."""
    predictors = _predictors(problem, searched, exempt)
    found = list(islice(predictors, 1))
    if found and problem.model.is_sparse:
        taken = np.zeros(problem.model.n_rows, dtype=bool)
        taken[found[0].rows] = True
        with suppress(StataError):  # it is raised again when its column's turn comes
            for predictor in predictors:
                if predictor.value != 0 or taken[predictor.rows].any():
                    break
                taken[predictor.rows] = True
                found.append(predictor)
    return found


def _predictors(problem: EstimationProblem, searched: int, exempt: Collection[str]) -> Iterator[_Predictor]:
    outcome, constant = problem.model.equations[MAIN], problem.specification.main.shape.constant
    if outcome.level is not None:
        events = [outcome.level == 1]
    else:  # Rows that are all uncensored still tell their mean, so only censoring can be predicted perfectly.
        ends = (np.asarray(outcome.lower) == -np.inf, np.asarray(outcome.upper) == np.inf)
        events = [censored for censored in ends if 0 < censored.sum() < len(censored)]
    totals = [int(np.count_nonzero(event)) for event in events]

    listed = enumerate(problem.specification.equations[searched].columns)
    candidates = {p: each for p, each in listed if each.parts and each.status not in ("omitted", "empty")}
    candidates = {p: column for p, column in candidates.items() if not exempt or column.name not in exempt}
    columns = read_columns([*candidates.values()], problem.sources)
    for place, (position, column) in enumerate(candidates.items()):
        entries = columns.entries_at(place) if isinstance(columns, SparseColumns) else None
        for event, total in zip(events, totals, strict=True):
            if entries is None:
                values, success = np.asarray(columns[place]), event
            else:
                values, success = condensed(*entries, event, total)
            if constant and outcome.level is not None:
                check_overlap(column.name, values, success)
            rule = separation_by(values, success, constant)
            if rule and (rule.success or outcome.level is not None):
                is_sparse = entries is not None and rule.value == 0
                rows = entries[0] if entries and is_sparse else np.flatnonzero(np.asarray(columns[place]) != rule.value)
                name = "censoring" if outcome.level is None else "success" if rule.success else "failure"
                yield _Predictor(position, column, rule.value, name, rows)


def _without(problem: EstimationProblem, found: list[_Predictor]) -> tuple[EstimationProblem, list[str]]:
    """Without these predictors, the rows that they determine, and whatever is then collinear; and the notes."""
    kept, omitted = np.ones(problem.model.n_rows, dtype=bool), {}
    for each in found:
        is_cell = each.value == 0 and all(part.level is not None for part in each.column.parts)
        omitted[each.column.key] = each.column.marked("empty" if is_cell else "omitted")
        kept[each.rows] = False
    if len(found) > 1 and not _varies(problem.main.take(np.flatnonzero(kept))):
        raise StataError(2000, "outcome does not vary")  # one at a time, the last would not have been found
    used, sources = problem.sample.used.copy(), problem.sources
    used[problem.sample.used] = kept
    if means := problem.specification.panel_means:  # they are those of the final sample
        sources = Sources(with_means(sources.data, means, used), problem.sample.used)
    equations = []
    notes: list[str] = []
    for equation in problem.specification.equations:
        columns = tuple(omitted.get(column.key, column) for column in equation.columns)
        equations.append(without_redundant(replace(equation, columns=columns), None, sources, kept, notes.append))
    specification = replace(problem.specification, equations=tuple(equations))
    smaller = problem_of(specification, Sources(sources.data, used), used, problem.weights, problem.cluster)
    return smaller, list(dict.fromkeys(notes))  # equations that share a column give the same note


def _varies(outcome: Equation) -> bool:
    """Whether the rows still differ in their outcome or, if it is censored, some are not."""
    if outcome.level is None:
        return bool(np.isfinite(np.add(np.asarray(outcome.lower), np.asarray(outcome.upper))).any())
    return bool(outcome.level.any() and not outcome.level.all())
