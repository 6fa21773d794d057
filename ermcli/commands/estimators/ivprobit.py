"""ivprobit and ivtobit."""

from dataclasses import replace
from itertools import combinations

from ermcli.commands.estimators.censored import LIMITS, censored_problem, limit_results
from ermcli.commands.estimators.iv_syntax import (
    check_order_condition,
    instrument_lines,
    instrument_results,
    roles_of,
)
from ermcli.commands.estimators.outcome_equation import ASIS, outcome_equation, screened
from ermcli.commands.estimators.two_step import FIRST_STAGE, TWO_STEP_LIMITS, newey_estimates
from ermcli.commands.framework.derived import correlation_row, deviation_row, independence_results
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import Results
from ermcli.data.factors import is_plain
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import (
    COUNTERFACTUALS,
    FOR_CONTINUOUS,
    INDEX_ONLY,
    MEAN,
    STDP,
    STRUCTURAL,
    STRUCTURAL_PR,
    XB,
)
from ermcli.render.coefficients import Row
from ermcli.render.header import spread
from ermcli.render.numbers import fixed_text
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates, Method
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import EquationRequest, ModelRequest
from ermcli.specification.specification import MAIN, EquationSpec
from ermcli.syntax import Call, Exclusive, Flag, Options
from ermcli.syntax.estimation import Instrumented
from ermcli.wording import plain_number

_METHODS: Options = [
    Flag("Mle", help="maximum likelihood, the default"),
    Flag("TWOstep", help="Newey's two-step estimator"),
    Exclusive("mle", "twostep"),
    TWO_STEP_LIMITS,
]
_FIRST = Flag("FIRST", help="also show the equations of the endogenous regressors")


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    """The main equation, then the errors' correlations and deviations in their natural metric."""
    specification = showing.estimates.specification
    assert specification is not None
    if not specification.by_likelihood:
        if showing.options.get("first") and showing.options.arguments is None:
            raise StataError(198, "option first not allowed on replay, as two-step estimates keep no first stage")
        return rows
    names = [f"e.{equation.name}" for equation in specification.equations]
    derived = []
    for row, position in zip(rows, specification.metric.positions, strict=True):
        role, equation, later, _ = specification.layout.parameters[position]
        if role is Role.CORRELATION:
            derived.append(correlation_row(row, f"corr({names[later]},{names[equation]})"))
        elif role is Role.VARIANCE:
            derived.append(deviation_row(row, f"sd({names[equation]})"))
    shown = rows if showing.options.get("first") else rows[specification.layout.coefficients(MAIN)]
    return [*(replace(row, tested=True) for row in shown), *derived]


def _footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    if "chi2_exog" not in e:
        return instrument_lines(estimates)
    df, chi2 = e.scalar("endog_ct"), fixed_text(e.scalar("chi2_exog"), 2)
    hypothesis = " (corr = 0)" if df == 1 and estimates.method is Method.ML else ""
    test = f"Wald test of exogeneity{hypothesis}: chi2({plain_number(df)}) = {chi2}"
    return [spread(test, f"Prob > chi2 = {fixed_text(e.scalar('p_exog'), 4)}"), *instrument_lines(estimates)]


_PRESENTATION = Presentation(
    rows=_rows, footer=_footer, hidden_equations=lambda estimates: [estimates.names[0].equation], names_outcome=False
)


@estimator(
    "ivprobit",
    "Probit model with continuous endogenous regressors",
    Instrumented(),
    options=[_METHODS, ASIS, LIKELIHOOD],
    reporting=[_FIRST],
    presentation=_PRESENTATION,
    predictions=Predictions((XB, STDP, replace(STRUCTURAL_PR, label=f"{STRUCTURAL} probabilities")), COUNTERFACTUALS),
    predictions_by_method={Method.TWO_STEP: INDEX_ONLY},
)
def ivprobit(session: Session, call: Call) -> Estimates:
    problem = problem_for(session, call, _request(session, call, OutcomeKind.PROBIT))
    problem, rules = _screened(session, call, problem)
    return _fit(session, call, problem, "Probit model with endogenous regressors").updated(rules=rules)


@estimator(
    "ivtobit",
    "Tobit model with continuous endogenous regressors",
    Instrumented(),
    options=[LIMITS, _METHODS, LIKELIHOOD],
    reporting=[_FIRST],
    presentation=_PRESENTATION,
    predictions=Predictions((*FOR_CONTINUOUS, MEAN), COUNTERFACTUALS),
    predictions_by_method={Method.TWO_STEP: INDEX_ONLY},
)
def ivtobit(session: Session, call: Call) -> Estimates:
    problem = censored_problem(session, call, _request(session, call, OutcomeKind.CONTINUOUS))
    if call["twostep"]:
        problem, _ = _screened(session, call, problem)
    return _fit(session, call, problem, "Tobit model with endogenous regressors").updated(**limit_results(problem))


def _screened(session: Session, call: Call, problem: EstimationProblem) -> tuple[EstimationProblem, str]:
    """Search the exogenous regressors and, as two steps fit the outcome on them too, the excluded instruments."""
    endogenous = [equation.name for equation in problem.specification.equations[FIRST_STAGE:]]
    searched = FIRST_STAGE if call["twostep"] else MAIN
    return screened(session, call, problem, searched, exempt=endogenous)


def _request(session: Session, call: Call, kind: OutcomeKind) -> ModelRequest:
    roles = roles_of(session, call.arguments)
    if not all(map(is_plain, roles.endogenous)):
        raise StataError(198, "the endogenous regressors must be continuous variables, not factors or interactions")
    main = outcome_equation(call, kind, roles.outcome, (*roles.endogenous, *roles.exogenous))
    first_stages = [
        EquationRequest(
            EquationSpec(w.source, "covariate", OutcomeKind.CONTINUOUS, w.source), roles.exogenous + roles.excluded
        )
        for (w,) in roles.endogenous
    ]
    return ModelRequest((main, *first_stages), keep_collinear=call["collinear"])


def _fit(session: Session, call: Call, problem: EstimationProblem, title: str) -> Estimates:
    main, *first_stages = equations = problem.specification.equations
    exogenous = [column for column in first_stages[0].columns if column.parts and column.status == "estimated"]
    check_order_condition(len(first_stages), sum(column not in main.columns for column in exogenous))

    results: Results = {
        "endog_ct": len(first_stages),
        "depvar": main.outcome,
        **instrument_results([equation.name for equation in first_stages], [column.name for column in exogenous]),
    }
    if call.which("mle", "twostep") == "twostep":
        title = f"Two-step {title.lower().replace(' model', '')}"
        return newey_estimates(session, call, problem).updated(**results, title=title)

    numbers = range(1, len(equations) + 1)
    athrhos = [Stripe("/", f"athrho{later}_{earlier}") for earlier, later in combinations(numbers, 2)]
    lnsigmas = [Stripe("/", f"lnsigma{n}") for n in numbers if equations[n - 1].kind is OutcomeKind.CONTINUOUS]
    problem = problem.reported_as(
        {
            Role.CORRELATION: [("atanh", name) for name in athrhos],
            Role.VARIANCE: [("ln deviation", name) for name in lnsigmas],
        }
    )
    estimates, _ = maximum_likelihood(session, call, problem, title)
    test = independence_results(estimates, None, athrhos[: len(first_stages)])
    return estimates.updated(**results, chi2_exog=test["chi2_c"], p_exog=test["p_c"], method="ml")
