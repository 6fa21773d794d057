"""heckman, etregress and heckprobit: an outcome and one probit."""

from dataclasses import replace
from functools import partial

import numpy as np

from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.estimators.stacked import control_function_estimates
from ermcli.commands.estimators.two_step import (
    OF_LIKELIHOOD,
    RHO_OPTIONS,
    TWO_STEP_LIMITS,
    hazard_variable,
    heckman_estimates,
    rho_rule,
)
from ermcli.commands.framework.derived import (
    ATHRHO,
    LNSIGMA,
    correlation_row,
    delta_error,
    delta_row,
    deviation_row,
    independence_footer,
    independence_results,
    stored_row,
)
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, covariates, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import subtitled_header
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.sample_selection import (
    FIRST,
    SELECT,
    selection_equation,
    selection_header,
    separate_fits,
    with_censored_count,
)
from ermcli.data.factors import Atom
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation import statistics
from ermcli.postestimation.prediction import Predictions, Statistic
from ermcli.postestimation.statistics import CELLS, FOR_CONTINUOUS, SECOND, SELECTION, STDF, STDP, XB
from ermcli.render.coefficients import Row
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates, Method
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import MAIN, EquationSpec, Specification
from ermcli.syntax import (
    Assignment,
    Call,
    Exclusive,
    Flag,
    NewVarname,
    Option,
    Options,
    RulesOut,
    Syntax,
    Terms,
    Varname,
)

_SHARED: Options = [NOCONSTANT, OFFSET, FIRST, LIKELIHOOD]
_METHODS: Options = [
    Flag("TWOstep", help="the two-step estimator"),
    Flag("MLe", help="maximum likelihood, the default"),
    Exclusive("twostep", "mle"),
    TWO_STEP_LIMITS,
]
_METHOD_TITLES = {"mle": "Maximum likelihood", "twostep": "Two-step", "cfunction": "Control function"}
_TREAT = Syntax(Assignment(Varname(numeric=True, time_series=True), Terms()), options=[NOCONSTANT, OFFSET])
TREAT = Option("TReat", _TREAT, help="the treatment equation (required)")

HECKMAN_PREDICTIONS = Predictions(
    (
        *FOR_CONTINUOUS,
        *SELECTION,
        Statistic("YCond", "E({y}|Zg>0)", statistics.given_second(1)),
        Statistic("YExpected", "E({y}*|Pr({s}))", statistics.expected_if_selected),
        Statistic("Mills", "Inverse of Mills's ratio", statistics.mills_ratio),
        Statistic("NShazard", "Nonselection hazard", statistics.mills_ratio),
    )
)
ETREGRESS_PREDICTIONS = Predictions(
    (
        *(XB, STDP, STDF),
        Statistic("cte", "Conditional treatment effect", statistics.conditional_effect),
        Statistic("YCTrt", "E({y}|{s}=1)", statistics.mean_if_treated(1)),
        Statistic("YCNTrt", "E({y}|{s}=0)", statistics.mean_if_treated(0)),
        Statistic("PTrt", "Pr({s})", statistics.success(SECOND)),
        Statistic("XBTrt", "Linear prediction of {s}", statistics.index_of(SECOND)),
        statistics.standard_error("STDPTrt", SECOND, "the prediction of {s}"),
    )
)
HECKPROBIT_PREDICTIONS = Predictions(
    (
        Statistic("PMargin", "Pr({y}=1)", statistics.success(MAIN)),
        Statistic("PCond", "Pr({y}=1|{s}=1)", statistics.given_second(1)),
        *(*CELLS, XB, STDP, *SELECTION),
    )
)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    estimates = showing.estimates
    rows = [replace(row, tested=True) for row in rows]
    if estimates.method is Method.TWO_STEP:
        return [
            *rows,
            replace(stored_row(estimates.stored, "rho"), estimate_format="%10.5f"),
            stored_row(estimates.stored, "sigma"),
        ]
    named, derived = {row.stripe: row for row in rows}, []
    for group in _groups(estimates.specification):
        athrho, lnsigma = _ancillary(group)
        derived.append(correlation_row(named[athrho], f"rho{group}"))
        if lnsigma in named:
            derived.append(deviation_row(named[lnsigma], f"sigma{group}"))
            derived.append(delta_row(f"lambda{group}", *_lambda(estimates, group), showing))
    return [*rows, *derived]


def _groups(specification: Specification | None) -> list[str]:
    """What follows the names of the ancillary parameters: the treatment's level, if each has its own."""
    return ["0", "1"] if specification and len(specification.layout.regimes) > 1 else [""]


def _ancillary(group: str) -> tuple[Stripe, Stripe]:
    return Stripe("/", ATHRHO.name + group), Stripe("/", LNSIGMA.name + group)


def _footer(estimates: Estimates) -> list[str]:
    if len(_groups(estimates.specification)) > 1:
        return independence_footer(estimates, "indep. (rho0 = rho1 = 0)", 2)
    return independence_footer(estimates)


_SELECTION = Presentation(selection_header, _rows, _footer, names_outcome=False)


@estimator(
    "heckman",
    "Linear regression with sample selection",
    Terms(),
    options=[
        SELECT,
        _METHODS,
        RHO_OPTIONS,
        Option("Mills", NewVarname(), aliases=["NShazard"], help="make the Mills ratio"),
        _SHARED,
    ],
    reporting=PARTS,
    presentation=_SELECTION,
    predictions=HECKMAN_PREDICTIONS,
)
def heckman(session: Session, call: Call) -> Estimates:
    equations = main_equation(session, call, OutcomeKind.CONTINUOUS), selection_equation(session, call)
    problem = problem_for(session, call, ModelRequest(equations, keep_collinear=call["collinear"]))
    rule = rho_rule(call)
    title = "Heckman selection model" + (" -- two-step estimates" if call["twostep"] else "")
    estimates = _linear_outcome(session, call, problem, title, Stripe("/mills", "lambda"))
    hazard_variable(session, call["mills"], estimates, given_outcome=False)
    estimates = with_censored_count(estimates)
    return estimates.updated(
        title2="(regression model with sample selection)", rhometh=rule if call["twostep"] else None
    )


@estimator(
    "etregress",
    "Linear regression with an endogenous binary treatment",
    Terms(),
    options=[
        TREAT,
        _METHODS,
        Flag("CFunction", help="the control-function estimator"),
        Flag("POutcomes", help="a variance and a correlation for each level of the treatment"),
        Option("HAzard", NewVarname(), help="make the hazard"),
        _SHARED,
        Exclusive("twostep", "mle", "cfunction"),
        Exclusive("poutcomes", "twostep"),
        RulesOut("cfunction", *OF_LIKELIHOOD),
    ],
    reporting=PARTS,
    presentation=replace(_SELECTION, header=partial(subtitled_header, lead="Estimator: ")),
    predictions=ETREGRESS_PREDICTIONS,
)
def etregress(session: Session, call: Call) -> Estimates:
    equations = treatment_equations(session, call, main_equation(session, call, OutcomeKind.CONTINUOUS))
    treated = equations[SECOND].spec.outcome
    by = (treated,) if call.which("poutcomes", "twostep") == "poutcomes" else ()
    request = ModelRequest(equations, variance_by=by, correlation_by=by, keep_collinear=call["collinear"])
    problem = problem_for(session, call, request)
    check_binary_treatment(problem)
    title = "Linear regression with endogenous treatment"
    method = call.which("twostep", "mle", "cfunction") or "mle"
    estimates = _linear_outcome(session, call, problem, title, Stripe("hazard", "lambda"))
    hazard_variable(session, call["hazard"], estimates, given_outcome=True)
    return estimates.updated(title2=_METHOD_TITLES[method], poutcomes="poutcomes" if by else None)


treatreg = replace(etregress, spellings=("treatreg",), summary="The older name of etregress")


@estimator(
    "heckprobit",
    "Probit model with sample selection",
    Terms(),
    options=[SELECT, _SHARED],
    reporting=PARTS,
    presentation=_SELECTION,
    aliases=["heckprob"],
    predictions=HECKPROBIT_PREDICTIONS,
)
def heckprobit(session: Session, call: Call) -> Estimates:
    equations = main_equation(session, call, OutcomeKind.PROBIT), selection_equation(session, call)
    problem = problem_for(session, call, ModelRequest(equations, keep_collinear=call["collinear"]))
    problem = problem.reported_as({Role.CORRELATION: [("atanh", ATHRHO)]})
    separate = separate_fits(session, call, problem, ["probit model", "selection model"])
    estimates, fit = maximum_likelihood(session, call, problem, "Probit model with sample selection")
    estimates = with_censored_count(estimates)
    return estimates.updated(**independence_results(estimates, separate, [ATHRHO]), rho=np.tanh(fit.b[-1]))


def treatment_equations(session: Session, call: Call, main: EquationRequest) -> tuple[EquationRequest, EquationRequest]:
    """The outcome's equation with the indicator of treat() added, and the treatment's probit."""
    if not call.given("treat"):
        raise StataError(198, "option treat() required")
    clause = call["treat"]
    treated, varlist = clause.arguments
    spec = EquationSpec(treated, "treatment", OutcomeKind.PROBIT, treated, offset=clause["offset"])
    is_old = call.command.name == "treatreg"  # whose do-files read the effect as _b[t], and not _b[1.t]
    effect = Atom(treated, is_factor=False) if is_old else Atom(treated, is_factor=True, levels=(1,))
    return (
        replace(main, terms=(*main.terms, (effect,))),
        EquationRequest(spec, covariates(session, varlist), constant=not clause["noconstant"]),
    )


def check_binary_treatment(problem: EstimationProblem) -> None:
    treated = problem.specification.equations[SECOND].outcome
    if not np.isin(problem.sources.variable(treated).values, (0, 1)).all():
        raise StataError(450, f"{treated} is not a 0/1 variable")


def _linear_outcome(session: Session, call: Call, problem: EstimationProblem, title: str, hazard: Stripe) -> Estimates:
    if call.which("twostep", "mle") == "twostep":
        return heckman_estimates(session, call, problem, hazard).updated(title=title)
    groups = _groups(problem.specification)
    athrhos, lnsigmas = zip(*map(_ancillary, groups), strict=True)
    metric = {
        Role.CORRELATION: [("atanh", name) for name in athrhos],
        Role.VARIANCE: [("ln deviation", name) for name in lnsigmas],
    }
    problem = problem.reported_as(metric)
    if call.get("cfunction"):
        separate, estimates = None, control_function_estimates(call, problem).updated(title=title)
    else:
        separate = separate_fits(session, call, problem)  # with one variance, so no comparison for poutcomes
        estimates, _ = maximum_likelihood(session, call, problem, title)
    results = independence_results(estimates, None if len(groups) > 1 else separate, list(athrhos))
    for group in groups:
        results[f"rho{group}"], results[f"sigma{group}"] = _rho_and_sigma(estimates, group)
        results[f"lambda{group}"], results[f"selambda{group}"] = _lambda(estimates, group)
    return estimates.updated(**results, method="cfunction" if call.get("cfunction") else "ml")


def _rho_and_sigma(estimates: Estimates, group: str) -> tuple[float, float]:
    athrho, lnsigma = (estimates.b[estimates.names.index(name)] for name in _ancillary(group))
    return np.tanh(athrho), np.exp(lnsigma)


def _lambda(estimates: Estimates, group: str) -> tuple[float, float]:
    """ρσ, and its standard error."""
    (rho, sigma), (athrho, lnsigma) = _rho_and_sigma(estimates, group), _ancillary(group)
    return rho * sigma, delta_error(estimates, {athrho: (1 - rho**2) * sigma, lnsigma: rho * sigma})
