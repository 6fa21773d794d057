"""cmp: any recursive system of linear, censored, interval, probit and ordered equations."""

import re
from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.cmp_table import CMP_PRESENTATION, NAMINGS
from ermcli.commands.estimators.likelihood_ratio import against_null, allows_ratio_tests, without_slopes
from ermcli.commands.estimators.systems import (
    SYSTEM_PREDICTIONS,
    entries_of,
    fit_system,
    note_exact,
    reported_by,
    restrictions,
    with_distinct_names,
)
from ermcli.commands.framework.estimator import SURVEY, WEIGHTS, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, covariates, outcomes_and_covariates, problem_for
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import is_missing
from ermcli.model.layout import OutcomeKind, Role
from ermcli.model.model import Quadrature
from ermcli.objectives.normal import NormalObjective
from ermcli.optimize.constraints import Constraints
from ermcli.optimize.fit import maximize
from ermcli.specification.estimates import Estimates
from ermcli.specification.indicators import Indicator
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import EquationSpec
from ermcli.syntax import (
    Call,
    Choice,
    Exclusive,
    Flag,
    Integer,
    Name,
    Option,
    Repeated,
    Text,
    Trait,
    Words,
    command,
    parse_expression,
)
from ermcli.syntax.cmp import CmpEquation, CmpEquations
from ermcli.syntax.expressions import constant_value

_SIMULATION = [
    Option("GHKDraws", Text(), help="not needed: nothing is simulated"),
    Option("REDraws", Text(), help="not needed"),
    Option("GHKType", Text(), help="not needed"),
    Flag("GHKAnti", help="not needed"),
]
_EQUATION = [
    NOCONSTANT,
    OFFSET,
    Option("TRUNCpoints", Words(), help="rows were sampled only if the outcome lay between these two"),
    Flag("iia", help="of multinomial equations, which are not supported"),
]
_NAME = re.compile(r'"[^"]*"|scalar\(\w+\)|(?<![\w.])[^\W\d]\w*(?![\w.(])')


@command("cmp setup", "Define the globals that name cmp's indicators", traits=Trait.CHANGES_SESSION)
def cmp_setup(session: Session, call: Call) -> None:
    values = {f"cmp_{indicator.name.lower()}": str(indicator.value) for indicator in Indicator} | {"cmp_missing": "."}
    for name, value in values.items():
        session.macros.set_global(name, value)
        session.console.print(f"${name:<13}= {value}")


@estimator(
    "cmp",
    "A recursive system of linear, censored, probit and ordered equations",
    CmpEquations(_EQUATION),
    options=[
        Option("INDicators", Words(), help="for each equation, its type in every row (required)"),
        Option(
            "COVariance",
            Repeated(Choice("UNstructured", "EXchangeable", "INDependent")),
            help="the structure of the random effects, if any, and then of the errors",
        ),
        Option("INTPoints", Integer(2, 500), help="quadrature points for each random effect; 12 by default"),
        Flag("NOLRtest", help="test the model by Wald's test, which spares a second fit"),
        Flag("QUIetly", help="no iteration log"),
        Flag("nodrop", help="keep perfect predictors and their rows, as is always done"),
        Option("init", Name(), help="a matrix of starting values, in the order of e(b)"),
        SURVEY,
        _SIMULATION,
        LIKELIHOOD,
        Exclusive("init", "from"),
    ],
    presentation=CMP_PRESENTATION,
    predictions=SYSTEM_PREDICTIONS,
    weights=f"{WEIGHTS} aweight",
)
def cmp(session: Session, call: Call) -> Estimates:
    call = _with_standard_options(session, call)
    problem = reported_by(problem_for(session, call, _request(session, call)), NAMINGS)
    specification, implied = problem.specification, _covariance_structure(call, problem)
    note_exact(session, call, (option.name for option in _SIMULATION))
    for j, k in specification.disjoint:
        first, second = specification.equations[j].name, specification.equations[k].name
        session.console.note(
            f"note: equations {first} and {second} share no observation, so rho_{j + 1}{k + 1} is not identified; "
            "it is fixed at 0."
        )

    session.console.print(["", "Fitting individual models as starting point for full model fit."])
    null = np.nan
    if allows_ratio_tests(call) and not call["nolrtest"]:
        session.console.print(["", "Fitting constants-only model for LR test of overall model fit."])
        null = _constants_only(session, problem, implied)
    session.console.print(["", "Fitting full model."])
    if specification.panel:
        points = specification.quadrature.effect_points
        session.console.print(
            f"Random effects/coefficients modeled with Gauss-Hermite quadrature with {points} integration points."
        )
    title = "Mixed-process multilevel regression" if specification.panel else "Mixed-process regression"
    estimates = fit_system(session, call, problem, title, implied)

    counts = {f"N{j}": problem.count(each.observed()) for j, each in enumerate(problem.model.equations, start=1)}
    estimates = estimates.updated(**counts, eqnames=" ".join(spec.name for spec in specification.equations))
    return estimates if np.isnan(null) else against_null(call, estimates, null)


def _with_standard_options(session: Session, call: Call) -> Call:
    """cmp's own spellings of nolog and from(, copy)."""
    if call["svy"] or call.given("subpop"):
        raise StataError(198, "option subpop() needs option svy, and neither may be used after a prefix")
    options = dict(call.options)
    if call["quietly"]:
        options["log"] = False
    if call.which("init", "from") == "init":
        starts = call.command.syntax.option_by_name["from"].kind
        assert starts is not None
        options["from"] = starts.bind(starts.parse(f"{call['init']}, copy"), session)
    return replace(call, options=options)


def _request(session: Session, call: Call) -> ModelRequest:
    typed: tuple[CmpEquation, ...] = call.arguments
    indicators: list[str] = call["indicators"] or []
    equations = with_distinct_names(_equation(session, each) for each in typed)
    _check_indicators(indicators, [equation.spec.name for equation in equations])
    equations = tuple(
        replace(equation, spec=replace(equation.spec, indicator=_frozen(session, text, equation.spec.name)))
        for equation, text in zip(equations, indicators, strict=True)
    )

    panel, *others = dict.fromkeys(each.panel for each in typed if each.panel) or [None]
    if others:
        raise StataError(198, f"random effects at several levels ({panel} and {others[0]}) are not supported")
    if panel and (truncated := [equation.spec.name for equation in equations if equation.spec.truncation]):
        raise StataError(198, f"equation {truncated[0]}: truncpoints() is not supported with random effects")
    if call.given("intpoints") and not panel:
        session.console.note("note: option intpoints() is not needed: the model has no random effects.")
    quadrature = Quadrature(effect_points=call.get("intpoints", 12))
    return ModelRequest(equations, panel=panel, quadrature=quadrature, keep_collinear=call["collinear"])


def _equation(session: Session, typed: CmpEquation) -> EquationRequest:
    """Its kind is provisional: the indicator decides it."""
    n_outcomes = 1 if typed.covariates is None else len(covariates(session, typed.outcomes))
    (y, *upper), terms = outcomes_and_covariates(session, typed.outcomes, n_outcomes)
    name, options = typed.name or y, typed.options
    if len(upper) > 1:
        raise StataError(
            103, f"equation {name} has {n_outcomes} dependent variables; it takes one, or two for an interval"
        )
    if options["iia"]:
        raise StataError(198, f"equation {name}: multinomial equations (iia) are not supported")
    spec = EquationSpec(name, "outcome", OutcomeKind.CONTINUOUS, y, upper_outcome=upper[0] if upper else None)
    spec = replace(spec, offset=options["offset"], random_effect=typed.panel is not None)
    if options.given("truncpoints"):
        if len(options["truncpoints"]) != 2:
            raise StataError(198, f"equation {name}: truncpoints() takes two expressions, with . for an open end")
        lower, higher = (_frozen(session, text, name) for text in options["truncpoints"])
        spec = replace(spec, truncation=(lower, higher))
    return EquationRequest(spec, terms + covariates(session, typed.covariates), not options["noconstant"])


def _check_indicators(indicators: list[str], names: list[str]) -> None:
    if any(re.fullmatch(r"\(\s*[^\s()]+(\s+[\w.\"][^\s()]*)+\s*\)", text) for text in indicators):
        raise StataError(
            198, "multinomial and rank-ordered equations, with indicators in parentheses, are not supported"
        )
    if len(indicators) < len(names):
        raise StataError(
            198,
            f"option indicators() has no indicator for equation {names[len(indicators)]}; "
            "each equation needs one, and cmp setup defines $cmp_cont and its kin",
        )
    if len(indicators) > len(names):
        raise StataError(
            198,
            f"option indicators() has {len(indicators)} indicators, but the last equation, {names[-1]}, is number "
            f"{len(names)}; an expression with blanks goes in quotes",
        )


def _frozen(session: Session, text: str, equation: str) -> str:
    """An expression with its scalars written as numbers, since the model must outlive them."""

    def number(typed: str) -> str:
        value = constant_value(parse_expression(typed), session.number)
        return "." if is_missing(value) else f"{value:.17g}"

    def without_scalar(name: re.Match[str]) -> str:
        is_scalar = name[0] in session.scalars and name[0] not in session.data.variables
        return f"({number(name[0])})" if is_scalar or name[0].startswith("scalar(") else name[0]

    try:
        parse_expression(text)
    except StataError as error:
        raise StataError(error.code, f"equation {equation}: {error}") from None
    try:
        return number(text)
    except StataError:
        return _NAME.sub(without_scalar, text)


def _covariance_structure(call: Call, problem: EstimationProblem) -> Constraints | None:
    """covariance(): a word for each level, or one for both."""
    levels = [(Role.EFFECT_VARIANCE, Role.EFFECT_CORRELATION)] if problem.specification.panel else []
    levels.append((Role.VARIANCE, Role.CORRELATION))
    structures = call["covariance"] or ["unstructured"]
    if len(structures) > len(levels):
        raise StataError(198, f"option covariance() has {len(structures)} structures, but takes one for each level")
    zero, equal = list[int](), list[list[int]]()
    for structure, (variance, correlation) in zip(structures * len(levels), levels, strict=False):
        if structure == "independent":
            zero += entries_of(problem, correlation)
        elif structure == "exchangeable":
            equal += [entries_of(problem, variance), entries_of(problem, correlation)]
    return restrictions(problem, zero, equal)


def _constants_only(session: Session, problem: EstimationProblem, implied: Constraints | None) -> float:
    """The highest log likelihood with no slopes, or NaN if it was not reached."""
    objective = NormalObjective(without_slopes(problem), session.settings.processors)
    fit = maximize(objective, problem.specification.metric, constraints=implied)
    return fit.loglik if fit.converged else np.nan
