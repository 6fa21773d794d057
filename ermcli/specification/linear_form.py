"""The outcome's equation of a system, read as one regression with instruments."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ermcli.arrays import Floats
from ermcli.model.columns import Column, ColumnPart
from ermcli.model.layout import OutcomeKind
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.specification import Specification


def obstacle_to_linear_form(specification: Specification) -> str:
    """Why the outcome's error cannot be had as y − xβ, uncorrelated with the instruments; empty if it can."""
    main = specification.main
    if main.kind is not OutcomeKind.CONTINUOUS or main.is_censored or main.poisson or main.family:
        return "the outcome is not linear"
    if specification.with_purpose("selection") or any(each.indicator for each in specification.equations):
        return "the outcome is seen only in a selected sample"
    endogenous = {equation.outcome for equation in specification.equations[1:]}
    if endogenous & {factor.source for factor in specification.regime_factors}:
        return "the outcome's error differs with an endogenous variable"
    if endogenous & {part.source for column in main.scale_columns for part in column.parts}:
        return "the scale of the outcome's error depends on an endogenous variable"
    return ""


@dataclass(frozen=True, eq=False)
class LinearForm:
    y: Floats  # less any offset; (n,)
    X: Floats  # the estimated columns of the outcome's equation; (n, k)
    Z: Floats  # all the instruments, some perhaps redundant
    positions: list[int]  # in e(b), of the columns of X, if they are the equation's own

    @classmethod
    def of(cls, problem: EstimationProblem, instruments: Sequence[Column]) -> "LinearForm":
        main, sources = problem.specification.main, problem.sources
        positions = [position for position, column in enumerate(main.columns) if column.status == "estimated"]
        X, Z = _matrix(problem, [main.columns[position] for position in positions]), _matrix(problem, instruments)
        y = sources.floats(main.outcome)
        return cls(y if problem.main.offset is None else y - problem.main.offset, X, Z, positions)

    @classmethod
    def additive(
        cls, problem: EstimationProblem, first: ColumnPart, excluded: Sequence[Column], rank: int | None
    ) -> "LinearForm":
        """With a constant, and no interaction of the treatment or of an endogenous variable. X begins with `first`.

        A discrete outcome becomes the indicator of success, or of its level of this rank. Columns may be redundant.
        """
        specification = problem.specification
        main, *others = specification.equations
        levels = {each.outcome: each.levels for each in others if each.outcome in main.sources}
        if specification.treatment:
            levels[specification.treatment.source] = specification.treatment.levels
        causes = [ColumnPart.of(name, int(level)) for name, own in levels.items() for level in own[1:]]
        causes += [ColumnPart.of(name) for name, own in levels.items() if not own]
        covariates = [
            Column(tuple(part for part in column.parts if part.source not in levels))
            for column in (*main.columns, Column())
            if column.status == "estimated"
        ]
        regressors = [*{each.key: each for each in (*(Column((c,)) for c in (first, *causes)), *covariates)}.values()]
        outcomes = {each.outcome for each in others}
        included = [column for column in regressors if not outcomes & {part.source for part in column.parts}]

        y = problem.sources.floats(main.outcome)
        if problem.main.level is not None:
            y = 1.0 * (problem.main.level == (rank if main.kind is OutcomeKind.ORDERED else 1))
        elif problem.main.offset is not None and not main.poisson:
            y = y - problem.main.offset
        return cls(y, _matrix(problem, regressors), _matrix(problem, [*included, *excluded]), [])


def _matrix(problem: EstimationProblem, columns: Sequence[Column]) -> Floats:
    return np.array([problem.sources.column(column) for column in columns], dtype=np.float64).T


def system_instruments(specification: Specification) -> list[Column]:
    """Every equation's exogenous columns and, for an endogenous variable times x, x and the excluded ones times x."""
    outcomes = {equation.outcome for equation in specification.equations}

    def exogenous_part(column: Column) -> Column:
        return Column(tuple(part for part in column.parts if part.source not in outcomes))

    main, *others = ([c for c in each.columns if c.status == "estimated"] for each in specification.equations)
    included = {exogenous_part(column).key: exogenous_part(column) for column in main}
    excluded = [c for columns in others for c in columns if c.key == exogenous_part(c).key and c.key not in included]
    multipliers = [exogenous_part(column) for column in main if column.key != exogenous_part(column).key]
    products = [Column((*each.parts, *multiplier.parts)) for each in excluded for multiplier in multipliers]
    return list({column.key: column for column in (*included.values(), *excluded, *products)}.values())
