"""xtprobit, xtoprobit, xttobit, xtintreg, and the fit behind `xtreg, mle`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
from scipy.special import expit, ndtr, ndtri

from ermcli.commands.estimators.censored import LIMITS, censored_problem, limit_results
from ermcli.commands.estimators.likelihood_ratio import allows_ratio_tests, boundary_test, maximum_of
from ermcli.commands.estimators.outcome_equation import ASIS, main_equation, screened
from ermcli.commands.framework.coefficients import rows_of
from ermcli.commands.framework.derived import delta_error, delta_row, transformed_row
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import BLANK, count_lines, group_lines, likelihood_lines
from ermcli.commands.framework.options import CRE, NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import category_results
from ermcli.data.timeseries import panel_variable
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, ParameterLayout, Role
from ermcli.model.model import Quadrature
from ermcli.objectives.base import ObjectiveMaker
from ermcli.objectives.normal import NormalObjective
from ermcli.postestimation import statistics
from ermcli.postestimation.prediction import Each, Predictions, Statistic
from ermcli.postestimation.statistics import BOUNDED, FOR_CONTINUOUS, PR, PR_LEVEL, STDP, XB
from ermcli.render.coefficients import Row
from ermcli.render.header import render_header, spread
from ermcli.render.numbers import fixed_text
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Choice, Flag, Integer, Option, Options, Terms, Varname

PANEL = Option("i", Varname(numeric=True), help="the panel variable, in place of xtset's")
PANEL_OPTIONS: Options = [
    Flag("re", help="random effects, the only model"),
    Option("INTPoints", Integer(2, 500), aliases=["Quad"], help="quadrature points; 12 by default"),
    Option("INTMethod", Choice("MVaghermite", "GHermite"), help="adaptive or plain Gauss-Hermite quadrature"),
    CRE,
    PANEL,
    OFFSET,
    LIKELIHOOD,
]
SIGMA_U, SIGMA_E = Stripe("/", "sigma_u"), Stripe("/", "sigma_e")
_DEVIATIONS = {Role.EFFECT_VARIANCE: [("deviation", SIGMA_U)], Role.VARIANCE: [("deviation", SIGMA_E)]}

AT_ZERO_EFFECT = tuple(
    replace(
        statistic,
        declared=statistic.declared.replace("(", "0("),
        label=f"{statistic.label} at u_i=0",
        formula=statistics.without_effects(statistic.formula),
    )
    for statistic in BOUNDED
)
PU0 = Statistic("pu0", "Pr({y}=1 | u_i=0)", statistics.without_effects(statistics.probability))


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    return render_header(
        [*count_lines(e), *group_lines(e, "Random effects u_i ~ Gaussian"), BLANK, *likelihood_lines(estimates)], 0, 6
    )


def _footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    if "chi2_c" not in e:
        return []
    hypothesis = (
        "of sigma_u=0"
        if "sigma_e" in e
        else "of rho=0"
        if "rho" in e
        else f"vs. {estimates.command.removeprefix('xt')} model"
    )
    test = f"LR test {hypothesis}: chibar2(01) = {fixed_text(e.scalar('chi2_c'), 2)}"
    decimals = 4 if "k_cat" in e else 3
    return [spread(test, f"Prob >= chibar2 = {fixed_text(e.scalar('p_c'), decimals)}")]


def binary_rows(rows: list[Row], showing: Showing, error_variance: float = 1.0) -> list[Row]:
    sigma = transformed_row(rows[-1], "sigma_u", lambda b: np.exp(b / 2), lambda sigma: sigma / 2)
    rho = transformed_row(rows[-1], "rho", lambda b: expit(b - np.log(error_variance)), lambda rho: rho * (1 - rho))
    return [*rows, sigma, rho]


def _on_log_scale(rows: Sequence[Row], showing: Showing) -> list[Row]:
    """The rows of positive parameters, with limits that keep them so."""
    names, b, se = zip(*((row.stripe, row.b, row.se) for row in rows), strict=True)
    scaled = rows_of(names, np.array(b), np.array(se) ** 2, showing.level, showing.estimates.df, ["variance"] * len(b))
    return [replace(row, lower=new.lower, upper=new.upper) for row, new in zip(rows, scaled, strict=True)]


def ordered_rows(rows: list[Row], showing: Showing) -> list[Row]:
    return [*rows[:-1], replace(_on_log_scale(rows[-1:], showing)[0], block="variance")]


def _rho_row(showing: Showing) -> Row:
    """The effect's share of the variance, with limits found on the probit scale."""
    u, e = showing.estimates.b[-2:]
    rho, total = u**2 / (u**2 + e**2), u**2 + e**2
    se = delta_error(showing.estimates, {SIGMA_U: 2 * u * e**2 / total**2, SIGMA_E: -2 * e * u**2 / total**2})

    def density(share: float) -> float:
        return np.exp(-(ndtri(share) ** 2) / 2) / np.sqrt(2 * np.pi)

    return transformed_row(delta_row("rho", ndtri(rho), se / density(rho), showing), "rho", ndtr, density)


def _censored_rows(rows: list[Row], showing: Showing) -> list[Row]:
    return [*(replace(row, tested=True) for row in rows), _rho_row(showing)]


def _linear_rows(rows: list[Row], showing: Showing) -> list[Row]:
    return [*rows[:-2], *_on_log_scale(rows[-2:], showing), replace(_rho_row(showing), block="/")]


LINEAR = Presentation(_header, _linear_rows, _footer)


@estimator(
    "xtprobit",
    "Random-effects probit regression",
    Terms(),
    options=[NOCONSTANT, ASIS, PANEL_OPTIONS],
    presentation=replace(LINEAR, rows=binary_rows),
    weights="iweight",
    prefixes=PANEL_PREFIXES,
    predictions=Predictions((XB, STDP, replace(PR, label="Pr({y}=1)"), PU0), margins_default="pr"),
)
def xtprobit(session: Session, call: Call) -> Estimates:
    return fit_binary(session, call, panel_request(session, call, OutcomeKind.PROBIT), "probit")


@estimator(
    "xtoprobit",
    "Random-effects ordered probit regression",
    Terms(),
    options=PANEL_OPTIONS,
    presentation=replace(LINEAR, rows=ordered_rows),
    weights="iweight pweight",
    prefixes=PANEL_PREFIXES,
    predictions=Predictions(
        (XB, STDP, PR_LEVEL, replace(PU0, label="Pr({y}=={level} | u_i=0)", each=Each.OUTCOME)),
        ("nooffset", "outcome"),
        margins_default="pr",
    ),
)
def xtoprobit(session: Session, call: Call) -> Estimates:
    return fit_ordered(session, call, panel_request(session, call, OutcomeKind.ORDERED), "probit")


@estimator(
    "xttobit",
    "Random-effects tobit regression",
    Terms(),
    options=[LIMITS, NOCONSTANT, PANEL_OPTIONS],
    presentation=replace(LINEAR, rows=_censored_rows),
    weights="iweight",
    prefixes=PANEL_PREFIXES,
    predictions=Predictions((*FOR_CONTINUOUS, *AT_ZERO_EFFECT)),
)
def xttobit(session: Session, call: Call) -> Estimates:
    problem = censored_problem(session, call, panel_request(session, call, OutcomeKind.CONTINUOUS))
    return fit_continuous(session, call, problem, "tobit").updated(**limit_results(problem))


@estimator(
    "xtintreg",
    "Random-effects interval regression",
    Terms(),
    options=[NOCONSTANT, PANEL_OPTIONS],
    presentation=replace(LINEAR, rows=_censored_rows),
    weights="iweight",
    prefixes=PANEL_PREFIXES,
    predictions=Predictions((*FOR_CONTINUOUS, *AT_ZERO_EFFECT)),
)
def xtintreg(session: Session, call: Call) -> Estimates:
    problem = problem_for(session, call, panel_request(session, call, OutcomeKind.CONTINUOUS, n_outcomes=2))
    return fit_continuous(session, call, problem, "interval")


def panel_request(session: Session, call: Call, kind: OutcomeKind, n_outcomes: int = 1) -> ModelRequest:
    main = main_equation(session, call, kind, n_outcomes)
    return ModelRequest(
        (replace(main, spec=replace(main.spec, random_effect=True)),),
        panel=call["i"] or panel_variable(session.data),
        quadrature=Quadrature(effect_points=call.get("intpoints", 12), adaptive=call.get("intmethod") != "ghermite"),
        keep_collinear=call["collinear"],
    )


def fit_binary(
    session: Session,
    call: Call,
    request: ModelRequest,
    adjective: str,
    error_variance: float = 1.0,
    pooled_objective: ObjectiveMaker = NormalObjective,
) -> Estimates:
    problem, rules = screened(session, call, problem_for(session, call, request))
    metric = {Role.EFFECT_VARIANCE: [("ln variance", Stripe("/", "lnsig2u"))]}
    estimates = _fit(session, call, problem, adjective, metric, pooled_objective)
    variance = np.exp(estimates.b[-1])
    return estimates.updated(sigma_u=np.sqrt(variance), rho=variance / (variance + error_variance), rules=rules)


def fit_ordered(
    session: Session,
    call: Call,
    request: ModelRequest,
    adjective: str,
    pooled_objective: ObjectiveMaker = NormalObjective,
) -> Estimates:
    problem = problem_for(session, call, request)
    metric = {Role.EFFECT_VARIANCE: [("", Stripe("/", "sigma2_u"))]}
    estimates = _fit(session, call, problem, f"ordered {adjective}", metric, pooled_objective)
    return estimates.updated(**category_results(problem.specification.main), sigma_u=np.sqrt(estimates.b[-1]))


def fit_continuous(session: Session, call: Call, problem: EstimationProblem, adjective: str) -> Estimates:
    estimates = _fit(session, call, problem, adjective, _DEVIATIONS)
    u, e = estimates.b[-2:]
    return estimates.updated(sigma_u=u, sigma_e=e, rho=u**2 / (u**2 + e**2))


def _fit(
    session: Session,
    call: Call,
    problem: EstimationProblem,
    adjective: str,
    metric: Mapping[Role, Sequence[tuple[str, Stripe]]],
    pooled_objective: ObjectiveMaker = NormalObjective,
) -> Estimates:
    estimates, fit = maximum_likelihood(
        session, call, problem.reported_as(metric), f"Random-effects {adjective} regression"
    )
    e = estimates.stored
    estimates = estimates.updated(n_quad=e.scalar("n_requad"), intmethod=e.macro("reintmethod"))
    if not allows_ratio_tests(call):
        return estimates
    shape = replace(problem.specification.main.shape, random_effect=False)
    pooled = replace(problem.model, layout=ParameterLayout((shape,)), panel=None)
    return estimates.updated(**boundary_test(fit.loglik, maximum_of(session, pooled, pooled_objective)))
