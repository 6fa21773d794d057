"""probit, oprobit and biprobit."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.likelihood_ratio import LRMODEL, against_constant, with_pseudo_r2
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.estimators.perfect_prediction import ASIS, without_perfect_predictors
from ermcli.commands.framework.derived import ATHRHO, correlation_row, independence_footer, independence_results
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, outcomes_and_covariates, problem_for
from ermcli.commands.framework.headers import plain_header
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.sample_selection import separate_fits
from ermcli.commands.framework.stored import category_results
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation import statistics
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.postestimation.prediction import Predictions, Statistic
from ermcli.postestimation.statistics import CELLS, PR, PR_LEVEL, SECOND, STDP, XB
from ermcli.render.coefficients import Row
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import MAIN, EquationSpec
from ermcli.syntax import (
    Call,
    Either,
    Option,
    Terms,
    Varname,
)
from ermcli.syntax.estimation import Equations, TypedEquation

ONE_EQUATION = Presentation(plain_header)

BIPROBIT_PREDICTIONS = Predictions(
    (
        *CELLS,
        Statistic("pmarg1", "Pr({y}=1)", statistics.success(MAIN)),
        Statistic("pmarg2", "Pr({s}=1)", statistics.success(SECOND)),
        Statistic("pcond1", "Pr({y}=1|{s}=1)", statistics.given_second(1)),
        Statistic("pcond2", "Pr({s}=1|{y}=1)", statistics.second_given_first),
        Statistic("xb1", "Linear prediction of {y}", statistics.index_of(MAIN)),
        Statistic("xb2", "Linear prediction of {s}", statistics.index_of(SECOND)),
        statistics.standard_error("stdp1", MAIN, "the prediction of {y}"),
        statistics.standard_error("stdp2", SECOND, "the prediction of {s}"),
    )
)


@estimator(
    "PROBit",
    "Probit regression",
    Terms(),
    options=[NOCONSTANT, OFFSET, ASIS, LRMODEL, LIKELIHOOD],
    reporting=PARTS,
    presentation=ONE_EQUATION,
    predictions=Predictions((PR, XB, STDP), ("nooffset", "asif")),
)
def probit(session: Session, call: Call) -> Estimates:
    request = ModelRequest((main_equation(session, call, OutcomeKind.PROBIT),), keep_collinear=call["collinear"])
    problem, rules = problem_for(session, call, request), list[str]()
    if not call["asis"]:
        problem, rules = without_perfect_predictors(problem, session.console.print)
    estimates, _ = maximum_likelihood(session, call, problem, "Probit regression")
    return with_pseudo_r2(against_constant(session, call, problem, estimates)).updated(rules=" ".join(rules))


@estimator(
    "OPROBit",
    "Ordered probit regression",
    Terms(),
    options=[OFFSET, LRMODEL, LIKELIHOOD],
    reporting=PARTS,
    presentation=ONE_EQUATION,
    predictions=Predictions((PR_LEVEL, XB, STDP), ("nooffset", "outcome")),
)
def oprobit(session: Session, call: Call) -> Estimates:
    request = ModelRequest((main_equation(session, call, OutcomeKind.ORDERED),), keep_collinear=call["collinear"])
    problem = problem_for(session, call, request).reported_as({})
    estimates, _ = maximum_likelihood(session, call, problem, "Ordered probit regression")
    estimates = estimates.updated(**category_results(problem.specification.main))
    return with_pseudo_r2(against_constant(session, call, problem, estimates))


def _biprobit_rows(rows: list[Row], showing: Showing) -> list[Row]:
    return [*rows[:-1], replace(rows[-1], tested=True), correlation_row(rows[-1])]


def _biprobit_footer(e: Stored) -> list[str]:
    return independence_footer(e, "rho=0")


@estimator(
    "biprobit",
    "Bivariate probit regression",
    Either(Equations([NOCONSTANT, OFFSET]), Terms()),
    options=[
        NOCONSTANT,
        Option("offset1", Varname(numeric=True)),
        Option("offset2", Varname(numeric=True)),
        LIKELIHOOD,
    ],
    presentation=replace(ONE_EQUATION, rows=_biprobit_rows, footer=_biprobit_footer),
    predictions=BIPROBIT_PREDICTIONS,
)
def biprobit(session: Session, call: Call) -> Estimates:
    is_unrelated = isinstance(call.arguments[0], TypedEquation)
    first, second = _own_equations(session, call) if is_unrelated else _common_equations(session, call)
    second = replace(second, spec=replace(second.spec, purpose="covariate"))
    request = ModelRequest((first, second), keep_collinear=call["collinear"])
    problem = problem_for(session, call, request).reported_as({Role.CORRELATION: [("atanh", ATHRHO)]})

    separate = separate_fits(session, call, problem, ["comparison equation 1", "comparison equation 2"])
    title = "Seemingly unrelated bivariate probit" if is_unrelated else "Bivariate probit regression"
    estimates, fit = maximum_likelihood(session, call, problem, title)
    results = independence_results(estimates, separate, [ATHRHO])
    return with_model_test(estimates.updated(**results, rho=np.tanh(fit.b[-1]), k_eq_model=2))


def _common_equations(session: Session, call: Call) -> list[EquationRequest]:
    outcomes, terms = outcomes_and_covariates(session, call.arguments, 2)
    return [
        EquationRequest(
            EquationSpec(y, "outcome", OutcomeKind.PROBIT, y, offset=call[option]), terms, not call["noconstant"]
        )
        for y, option in zip(outcomes, ("offset1", "offset2"), strict=True)
    ]


def _own_equations(session: Session, call: Call) -> list[EquationRequest]:
    if misplaced := [name for name in ("noconstant", "offset1", "offset2") if call.given(name)]:
        raise StataError(198, f"option {misplaced[0]} not allowed here; give it inside an equation's parentheses")
    if len(call.arguments) != 2:
        raise StataError(198, f"biprobit takes two equations, not {len(call.arguments)}")
    first, second = (_own_equation(session, typed) for typed in call.arguments)
    if first.spec.name == second.spec.name and first.spec.outcome != second.spec.outcome:
        raise StataError(110, f"both equations are named {first.spec.name}")
    return [first, second]


def _own_equation(session: Session, typed: TypedEquation) -> EquationRequest:
    (y,), terms = outcomes_and_covariates(session, typed.varlist)
    spec = EquationSpec(typed.name or y, "outcome", OutcomeKind.PROBIT, y, offset=typed.options["offset"])
    return EquationRequest(spec, terms, not typed.options["noconstant"])
