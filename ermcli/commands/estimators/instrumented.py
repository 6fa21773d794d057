"""What the linear instrumental-variables commands share: from the roles of the variables to arrays, and back."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Floats, Mask
from ermcli.commands.estimators.iv_syntax import Roles, check_order_condition, instrument_results
from ermcli.commands.estimators.least_squares import (
    first_stage_fits,
    linear_estimates,
    omitting,
    outcome_of,
    scaled_weights,
    weighted_influences,
    with_zeros,
)
from ermcli.commands.estimators.outcome_equation import outcome_equation
from ermcli.commands.framework.fitting import check_enough_rows, problem_for
from ermcli.commands.framework.stored import Results
from ermcli.data.factors import columns_of, sources_of
from ermcli.data.sources import Sources
from ermcli.errors import StataError
from ermcli.inference.regression import ErrorStructure, LinearCovariance
from ermcli.interpreter.session import Session
from ermcli.linear.absorption import absorbed_columns
from ermcli.linear.instruments import InstrumentedEquation, k_class, liml_kappa
from ermcli.linear.least_squares import LinearFit, column_matrix
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind
from ermcli.specification.estimates import Estimates, Method, Variance
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.specification.specify import check_magnitudes, without_redundant
from ermcli.syntax import Call


@dataclass(frozen=True, eq=False)
class InstrumentedProblem:
    """A problem's one equation, with the columns that each block of its arrays holds."""

    problem: EstimationProblem
    endogenous: list[Column]
    included: list[Column]  # with the constant last, if there is one
    excluded: list[Column]
    equation: InstrumentedEquation

    @classmethod
    def asked(
        cls, session: Session, call: Call, roles: Roles, within: Mask | None = None, constant: bool = True
    ) -> "InstrumentedProblem":
        main = outcome_equation(call, OutcomeKind.CONTINUOUS, roles.outcome, (*roles.endogenous, *roles.exogenous))
        rows = Sources(session.data).complete(sources_of(roles.excluded))
        request = ModelRequest((replace(main, constant=main.constant and constant),))
        problem = problem_for(session, call, request, rows if within is None else rows & within)
        check_enough_rows(problem)
        return cls.of(problem, *_endogenous_and_instruments(session, problem, roles))

    @classmethod
    def stored(cls, problem: EstimationProblem, estimates: Estimates) -> "InstrumentedProblem":
        """That of a finished fit, given its rebuilt problem."""
        endogenous, instruments = (
            [column for name in estimates.stored.macro(macro).split() if (column := Column.parse(name))]
            for macro in ("endog", "exog")
        )
        return cls.of(problem, endogenous, instruments)

    @classmethod
    def of(
        cls, problem: EstimationProblem, endogenous: list[Column], instruments: list[Column]
    ) -> "InstrumentedProblem":
        """`instruments` are all of them but the constant."""
        main, sources = problem.specification.main, problem.sources
        regressors = {column.key for column in main.columns}
        included = [column for column in instruments if column.key in regressors]
        included += [Column()] if main.shape.constant else []
        excluded = [column for column in instruments if column.key not in regressors]
        check_order_condition(len(endogenous), len(excluded))
        Y, X, Z = (
            column_matrix([sources.column(column) for column in block], sources.n_rows)
            for block in (endogenous, included, excluded)
        )
        equation = InstrumentedEquation(outcome_of(problem), Y, X, Z, scaled_weights(problem))
        return cls(problem, endogenous, included, excluded, equation)

    @property
    def has_constant(self) -> bool:
        return self.problem.specification.main.shape.constant

    @property
    def positions(self) -> list[int]:
        """In e(b), of the equation's regressors."""
        keys = [column.key for column in self.problem.specification.main.columns]
        return [keys.index(column.key) for column in self.endogenous + self.included]

    def transformed(self, session: Session, transform: Callable[[Floats], Floats]) -> "InstrumentedProblem":
        """With every variable transformed alike, and without the columns that this leaves redundant."""
        before, after = self.equation, self.equation.transformed(transform)
        if np.ptp(after.y) == 0:
            outcome = self.problem.specification.main.outcome
            raise StataError(2000, f"outcome does not vary: nothing is left of {outcome} in the transformed model")
        n_included = len(self.included) - self.has_constant

        def redundant(stored: Floats, changed: Floats) -> list[int]:
            """Among the included instruments and then a further block."""
            columns = [*after.included.T[:n_included], *changed.T]
            levels = [*before.included.T[:n_included], *stored.T] if len(changed) == len(stored) else columns
            return absorbed_columns(columns, levels, self.has_constant)

        of_regressors = redundant(before.endogenous, after.endogenous)
        lost_included = [place for place in of_regressors if place < n_included]
        lost_endogenous = [place - n_included for place in of_regressors if place >= n_included]
        lost_excluded = [p - n_included for p in redundant(before.excluded, after.excluded) if p >= n_included]
        lost = [*lost_endogenous, *(len(self.endogenous) + place for place in lost_included)]
        problem = omitting(session, self.problem, [self.positions[place] for place in lost])
        for place in lost_excluded:
            session.console.print(f"note: {self.excluded[place].name} omitted because of collinearity.")

        def without(columns: list[Column], places: list[int]) -> list[Column]:
            return [column for place, column in enumerate(columns) if place not in places]

        endogenous, excluded = without(self.endogenous, lost_endogenous), without(self.excluded, lost_excluded)
        check_order_condition(len(endogenous), len(excluded))
        equation = replace(
            after,
            endogenous=np.delete(after.endogenous, lost_endogenous, axis=1),
            included=np.delete(after.included, lost_included, axis=1),
            excluded=np.delete(after.excluded, lost_excluded, axis=1),
        )
        return InstrumentedProblem(problem, endogenous, without(self.included, lost_included), excluded, equation)

    def first_stages(self, errors: ErrorStructure) -> list[Estimates]:
        regressors = dict(zip(names_of(self.endogenous), self.equation.endogenous.T, strict=True))
        instruments = dict(zip(names_of(self.included + self.excluded), self.equation.Z.T, strict=True))
        return list(first_stage_fits(regressors, instruments, self.equation.weights, errors))

    def estimates(
        self, fit: LinearFit, covariance: LinearCovariance, variance: Variance, results: Results
    ) -> Estimates:
        exogenous = names_of([column for column in self.included if column.parts])
        roles = instrument_results(names_of(self.endogenous), [*exogenous, *names_of(self.excluded)])
        results = {**results, **roles, "exogr": " ".join(exogenous)}
        return linear_estimates(self.problem, self.positions, fit, covariance, variance, results)


@dataclass(frozen=True, eq=False)
class ReweightedInstruments:
    """A finished fit by 2SLS or LIML as svy needs it: its influence functions, and e(b) under other weights."""

    equation: InstrumentedEquation
    is_liml: bool
    positions: list[int]
    size: int  # of e(b)

    @classmethod
    def of(cls, problem: EstimationProblem, estimates: Estimates) -> "ReweightedInstruments":
        stored = InstrumentedProblem.stored(problem, estimates)
        return cls(stored.equation, estimates.method is Method.LIML, stored.positions, len(estimates.names))

    def __call__(self, weights: Floats) -> Floats:
        b = self._fit(replace(self.equation, weights=weights)).b
        return with_zeros(b, np.zeros((len(b), len(b))), self.positions, self.size)[0]

    def weighted_influences(self) -> Floats:
        return weighted_influences(self._fit(self.equation), self.positions, self.size)

    def _fit(self, equation: InstrumentedEquation) -> LinearFit:
        return k_class(equation, liml_kappa(equation) if self.is_liml else 1.0)


def names_of(columns: list[Column]) -> list[str]:
    return [column.name for column in columns]


def _endogenous_and_instruments(
    session: Session, problem: EstimationProblem, roles: Roles
) -> tuple[list[Column], list[Column]]:
    """The endogenous regressors' columns, and those of all the instruments but the constant."""
    main, sources = problem.specification.main, problem.sources
    everyone = np.ones(sources.n_rows, dtype=bool)
    check_magnitudes(sources_of(roles.excluded), sources, everyone)
    instrumented = {column.key for column in columns_of(roles.endogenous, sources, everyone)}
    estimated = [column for column in main.columns if column.parts and column.status == "estimated"]
    included = [column for column in estimated if column.key not in instrumented]
    taken = {column.key for column in main.columns}
    candidates = columns_of((*roles.exogenous, *roles.excluded), sources, everyone)
    others = [column for column in candidates if column.key not in taken]
    first_stage = replace(main, columns=(*included, *others, *([Column()] if main.shape.constant else [])))
    instruments = without_redundant(first_stage, None, sources, everyone, session.console.print).columns
    return (
        [column for column in estimated if column.key in instrumented],
        [column for column in instruments if column.parts and column.status == "estimated"],
    )
