"""probit's check for covariates that predict the outcome perfectly."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Mask
from ermcli.errors import StataError
from ermcli.model.columns import Column
from ermcli.model.layout import MAIN
from ermcli.specification.problem import Problem
from ermcli.specification.specify import without_redundant


def without_perfect_predictors(problem: Problem, note: Callable[[str], None]) -> tuple[Problem, list[str]]:
    """Omit each such covariate with the rows that it determines. Also return the rules, such as `x!=0`."""
    rules = []
    while found := _first_rule(problem):
        column, value, rows, success = found
        plain = Column(tuple(replace(part, base="") for part in column.parts)).name
        note(
            f"note: {plain} != {value:g} predicts {'success' if success else 'failure'} perfectly;\n"
            f"      {plain} omitted and {problem.count(rows):.0f} obs not used."
        )
        rules.append(f"{plain}!={value:g}")
        main = problem.specification.main
        is_cell = all(part.level is not None for part in column.parts) and value == 0
        columns = [each.marked("empty" if is_cell else "omitted") if each is column else each for each in main.columns]
        main = without_redundant(replace(main, columns=tuple(columns)), None, problem.sources, ~rows, note)
        problem = problem.with_main(main, ~rows)
    return problem, rules


def _first_rule(problem: Problem) -> tuple[Column, float, Mask, bool] | None:
    """A column, the value that it must keep, the rows in which it does not, and their outcome."""
    main = problem.specification.main
    success: Mask = np.asarray(problem.model.equations[MAIN].level) == 1
    for column in main.columns:
        if not column.parts or column.status in ("omitted", "empty"):
            continue
        values = problem.sources.column(column)
        ranges = {True: _range(values, success), False: _range(values, ~success)}
        if main.shape.constant:
            _check_overlap(column, ranges[True], ranges[False])
        for outcome, (low, high) in ranges.items():
            other_low, other_high = ranges[not outcome]
            # The other outcome occurs at one value only, and that value is an end of this outcome's range.
            is_rule = other_low == other_high and low < high and other_low in (low, high)
            if is_rule and (main.shape.constant or other_low == 0):
                return column, other_low, values != other_low, outcome
    return None


def _range(values: Array, rows: Mask) -> tuple[float, float]:
    chosen = values[rows]
    return float(chosen.min()), float(chosen.max())


def _check_overlap(column: Column, successes: tuple[float, float], failures: tuple[float, float]) -> None:
    if successes[0] > failures[1]:
        raise StataError(2000, f"outcome = {column.name} > {failures[1]:g} predicts data perfectly")
    if successes[1] < failures[0]:
        raise StataError(2000, f"outcome = {column.name} <= {successes[1]:g} predicts data perfectly")
