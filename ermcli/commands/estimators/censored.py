"""tobit and intreg."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.heteroskedastic import SCALE_CONSTANT, with_asked_model_test
from ermcli.commands.estimators.least_squares import note_sum_of_weights
from ermcli.commands.estimators.likelihood_ratio import LRMODEL, against_constant, with_pseudo_r2
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.derived import LNSIGMA, deviation_row
from ermcli.commands.framework.error_distribution import HET, with_error_distribution
from ermcli.commands.framework.estimator import WEIGHTS, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import Results, censoring_counts, limit_text
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation.hypotheses import with_model_test
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import FOR_CONTINUOUS
from ermcli.render.coefficients import Row
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Option, Terms
from ermcli.syntax.kinds import NumberOrVariable

_LIMIT = NumberOrVariable()
LIMITS = [
    Option("ll", _LIMIT, bare=True, help="left-censoring limit; alone, the outcome's least value"),
    Option("ul", _LIMIT, bare=True, help="right-censoring limit; alone, the outcome's greatest value"),
]


def censored_problem(session: Session, call: Call, request: ModelRequest) -> EstimationProblem:
    """The problem with its main outcome censored at ll() and ul()."""
    main, *others = request.equations
    lower, upper = call["ll"], call["ul"]
    if lower is True or upper is True:
        with session.console.quietly():
            outcome = problem_for(session, call, request).sources.floats(main.spec.outcome)
        lower = float(outcome.min()) if lower is True else lower
        upper = float(outcome.max()) if upper is True else upper
    main = replace(main, spec=replace(main.spec, lower_limit=lower, upper_limit=upper))
    return problem_for(session, call, replace(request, equations=(main, *others)))


def limit_results(problem: EstimationProblem) -> Results:
    main = problem.specification.main
    lower, upper = limit_text(main.lower_limit), limit_text(main.upper_limit)
    limits: Results = {"llopt": lower, "ulopt": upper, "limit_l": lower or "-inf", "limit_u": upper or "+inf"}
    return censoring_counts(problem) | limits | {"N_int": None}


@estimator(
    "TOBit",
    "Tobit regression",
    Terms(),
    options=[LIMITS, NOCONSTANT, OFFSET, LRMODEL, LIKELIHOOD],
    weights=f"{WEIGHTS} aweight",
    predictions=Predictions(FOR_CONTINUOUS),
)
def tobit(session: Session, call: Call) -> Estimates:
    request = ModelRequest((main_equation(session, call, OutcomeKind.CONTINUOUS),), keep_collinear=call["collinear"])
    problem = censored_problem(session, call, request)
    estimates, _ = maximum_likelihood(session, call, problem, "Tobit regression")
    df_r = problem.count() - estimates.stored.scalar("df_m")
    estimates = with_model_test(estimates.updated(df_r=df_r, **limit_results(problem)))
    return with_pseudo_r2(against_constant(session, call, problem, estimates))


def _intreg_rows(rows: list[Row], showing: Showing) -> list[Row]:
    if rows[-1].stripe != LNSIGMA:  # under het(), lnsigma is an equation
        return rows
    return [*rows[:-1], replace(rows[-1], tested=True), deviation_row(rows[-1])]


@estimator(
    "intreg",
    "Interval regression",
    Terms(),
    options=[HET, NOCONSTANT, OFFSET, LRMODEL, LIKELIHOOD],
    presentation=Presentation(rows=_intreg_rows),
    weights=f"{WEIGHTS} aweight",
    predictions=Predictions(FOR_CONTINUOUS),
)
def intreg(session: Session, call: Call) -> Estimates:
    main = main_equation(session, call, OutcomeKind.CONTINUOUS, n_outcomes=2)
    main = replace(main, spec=replace(main.spec, name="model"))
    request = with_error_distribution(session, call, ModelRequest((main,), keep_collinear=call["collinear"]))
    problem = problem_for(session, call, request)
    if call.weight is not None and call.weight.type == "aweight":
        note_sum_of_weights(session, problem)
    if call.given("het"):
        problem = problem.reported_as(SCALE_CONSTANT)
        estimates, _ = maximum_likelihood(session, call, problem, "Interval regression")
        return with_asked_model_test(session, call, problem, estimates.updated(het="heteroskedasticity"))
    problem = problem.reported_as({Role.VARIANCE: [("ln deviation", LNSIGMA)]})
    estimates, fit = maximum_likelihood(session, call, problem, "Interval regression")
    sigma = np.exp(fit.b[-1])
    estimates = estimates.updated(sigma=sigma, se_sigma=sigma * np.sqrt(estimates.V[-1, -1]))
    return against_constant(session, call, problem, estimates)
