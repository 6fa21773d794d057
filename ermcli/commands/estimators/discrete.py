"""probit, oprobit and biprobit."""

from dataclasses import replace
from functools import partial

import numpy as np

from ermcli.commands.estimators.likelihood_ratio import LRMODEL, against_constant, with_pseudo_r2
from ermcli.commands.estimators.multivariate import two_equations
from ermcli.commands.estimators.outcome_equation import ASIS, main_equation, screened
from ermcli.commands.estimators.systems import fit_system, with_distinct_names
from ermcli.commands.framework.derived import ATHRHO, correlation_row, independence_footer, independence_results
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import plain_header
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.sample_selection import separate_fits
from ermcli.commands.framework.stored import category_results
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation import statistics
from ermcli.postestimation.prediction import Predictions, Statistic
from ermcli.postestimation.statistics import CELLS, PR, PR_LEVEL, SECOND, STDP, XB
from ermcli.render.coefficients import Row
from ermcli.specification.estimates import Estimates
from ermcli.specification.request import ModelRequest
from ermcli.specification.specification import MAIN
from ermcli.syntax import (
    Call,
    Either,
    Flag,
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
    problem, rules = screened(session, call, problem_for(session, call, request))
    estimates, _ = maximum_likelihood(session, call, problem, "Probit regression")
    return with_pseudo_r2(against_constant(session, call, problem, estimates)).updated(rules=rules)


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


@estimator(
    "biprobit",
    "Bivariate probit regression",
    Either(Equations([NOCONSTANT, OFFSET]), Terms()),
    options=[
        NOCONSTANT,
        Flag("PARtial", help="only the product of the two outcomes is observed"),
        Option("offset1", Varname(numeric=True)),
        Option("offset2", Varname(numeric=True)),
        LIKELIHOOD,
    ],
    presentation=replace(ONE_EQUATION, rows=_biprobit_rows, footer=partial(independence_footer, hypothesis="rho=0")),
    predictions=BIPROBIT_PREDICTIONS,
)
def biprobit(session: Session, call: Call) -> Estimates:
    is_unrelated = isinstance(call.arguments[0], TypedEquation)
    first, second = with_distinct_names(two_equations(session, call, OutcomeKind.PROBIT))
    second = replace(second, spec=replace(second.spec, purpose="covariate"))
    request = ModelRequest((first, second), keep_collinear=call["collinear"], partial=call["partial"])
    problem = problem_for(session, call, request).reported_as({Role.CORRELATION: [("atanh", ATHRHO)]})

    if call["partial"]:  # neither equation can be fitted alone, so their independence has Wald's test
        estimates = fit_system(session, call, problem, "Partial observability bivariate probit")
        return estimates.updated(**independence_results(estimates, None, [ATHRHO]), rho=np.tanh(estimates.b[-1]))
    separate = separate_fits(session, call, problem, ["comparison equation 1", "comparison equation 2"])
    title = "Seemingly unrelated bivariate probit" if is_unrelated else "Bivariate probit regression"
    estimates = fit_system(session, call, problem, title)
    return estimates.updated(**independence_results(estimates, separate, [ATHRHO]), rho=np.tanh(estimates.b[-1]))
