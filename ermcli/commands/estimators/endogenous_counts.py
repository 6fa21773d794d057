"""etpoisson and heckpoisson: a count and one probit."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.heckman import TREAT, check_binary_treatment, treatment_equations
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.counts import EXPOSURE, IRR, with_exposure
from ermcli.commands.framework.derived import (
    ATHRHO,
    LNSIGMA,
    correlation_row,
    deviation_row,
    independence_footer,
    independence_results,
)
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import subtitled_header
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.sample_selection import SELECT, selection_equation, selection_header
from ermcli.interpreter.session import Session
from ermcli.likelihood.counts import count_points
from ermcli.model.layout import OutcomeKind, Role
from ermcli.model.model import Quadrature
from ermcli.postestimation import statistics
from ermcli.postestimation.count_probabilities import count_probability
from ermcli.postestimation.dual import Number
from ermcli.postestimation.prediction import Case, Predictions, Statistic
from ermcli.postestimation.statistics import SECOND, SELECTION, STDP, XB
from ermcli.render.coefficients import Row
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, Integer, Option, Options, Terms

_SHARED: Options = [
    NOCONSTANT,
    OFFSET,
    EXPOSURE,
    Option("INTPoints", Integer(1, 128), help="points in each row's integral; at least 32 are used"),
    LIKELIHOOD,
]


def _mean(case: Case) -> Number:
    """exp(xβ + σ²/2), whatever the probit's outcome."""
    return case.joint(MAIN).exponential_mean(MAIN)


def _rate(case: Case) -> Number:
    return _mean(replace(case, prediction=replace(case.prediction, offset=False)))


def _effect_given_treatment(case: Case) -> Number:
    treated, untreated = (statistics.mean(case.supposing(case.spec(SECOND).outcome, level)) for level in (1, 0))
    return treated - untreated


_PR = Statistic("Pr(n)", "Pr({range})", count_probability, conditions=True)
ETPOISSON_PREDICTIONS = Predictions(
    (
        Statistic("POMean", "Potential-outcome mean", _mean),
        Statistic("OMean", "Observed-outcome mean", statistics.mean, conditions=True),
        Statistic("cte", "Conditional treatment effect", _effect_given_treatment, conditions=True),
        Statistic("XBTreat", "Linear prediction of {s}", statistics.index_of(SECOND)),
        *(_PR, XB, STDP),
    )
)
HECKPOISSON_PREDICTIONS = Predictions(
    (
        Statistic("n", "Predicted number of events", _mean),
        Statistic("ir", "Predicted incidence rate", _rate),
        Statistic("NCond", "E({y}|{s}=1)", statistics.given_second(1)),
        *(_PR, XB, STDP, *SELECTION),
    )
)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    *_, athrho, lnsigma = rows
    return [*(replace(row, tested=True) for row in rows), correlation_row(athrho), deviation_row(lnsigma)]


@estimator(
    "etpoisson",
    "Poisson regression with an endogenous binary treatment",
    Terms(),
    options=[TREAT, _SHARED],
    reporting=[IRR, PARTS],
    presentation=Presentation(subtitled_header, _rows, independence_footer, names_outcome=False),
    predictions=ETPOISSON_PREDICTIONS,
)
def etpoisson(session: Session, call: Call) -> Estimates:
    problem = _problem(session, call, *treatment_equations(session, call, _count_equation(session, call)))
    check_binary_treatment(problem)
    return _fit(session, call, problem, "Poisson regression with endogenous treatment")


@estimator(
    "heckpoisson",
    "Poisson regression with sample selection",
    Terms(),
    options=[SELECT, _SHARED],
    reporting=[IRR, PARTS],
    presentation=Presentation(selection_header, _rows, independence_footer, names_outcome=False),
    predictions=HECKPOISSON_PREDICTIONS,
)
def heckpoisson(session: Session, call: Call) -> Estimates:
    problem = _problem(session, call, _count_equation(session, call), selection_equation(session, call))
    return _fit(session, call, problem, "Poisson regression with endogenous selection")


def _count_equation(session: Session, call: Call) -> EquationRequest:
    main = main_equation(session, call, OutcomeKind.CONTINUOUS)
    return replace(main, spec=with_exposure(replace(main.spec, poisson=True), call))


def _problem(session: Session, call: Call, *equations: EquationRequest) -> EstimationProblem:
    quadrature = Quadrature(effect_points=call.get("intpoints", Quadrature.effect_points))
    request = ModelRequest(equations, quadrature=quadrature, keep_collinear=call["collinear"])
    metric = {Role.CORRELATION: [("atanh", ATHRHO)], Role.VARIANCE: [("ln deviation", LNSIGMA)]}
    return problem_for(session, call, request).reported_as(metric)


def _fit(session: Session, call: Call, problem: EstimationProblem, title: str) -> Estimates:
    estimates, fit = maximum_likelihood(session, call, problem, title)
    *_, athrho, lnsigma = fit.b
    points = count_points(problem.model)
    return estimates.updated(
        **independence_results(estimates, None, [ATHRHO]),
        rho=np.tanh(athrho),
        sigma=np.exp(lnsigma),
        n_quad=points,
        title2=f"({points} quadrature points)",
    )
