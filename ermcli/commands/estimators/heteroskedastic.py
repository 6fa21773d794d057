"""hetprobit, hetoprobit and hetregress: one equation whose error is multiplied by exp(zγ)."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.likelihood_ratio import LRMODEL, against_constant, allows_ratio_tests, maximum_of
from ermcli.commands.estimators.outcome_equation import ASIS, main_equation, screened
from ermcli.commands.framework.derived import independence_footer, independence_results
from ermcli.commands.framework.error_distribution import HET, with_error_distribution
from ermcli.commands.framework.estimator import WEIGHTS, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import BLANK, count_lines, likelihood_lines
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import category_results
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, Role
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import PR, PR_LEVEL, SIGMA, STDP, XB
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import count_text
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.specification.specification import SCALE_EQUATION
from ermcli.syntax import Call, Flag, Terms

# Where lnsigma has a constant, that is the log deviation at z = 0.
SCALE_CONSTANT = {Role.VARIANCE: [("ln deviation", Stripe(SCALE_EQUATION, "_cons"))]}
WALDHET = Flag("waldhet", help="test lnsigma = 0 by Wald's test, not by the likelihood ratio")
_OUTCOMES = {"N_f": "Zero outcomes", "N_s": "Nonzero outcomes"}


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    lines = count_lines(e)
    lines += [HeaderLine("", label, count_text(e.scalar(name))) for name, label in _OUTCOMES.items() if name in e]
    if "N_f" in e:
        lines.append(BLANK)
    if "title2" in e:
        lines.append(HeaderLine(e.macro("title2")))
    return render_header([*lines, *likelihood_lines(estimates, width=9)], 17, 10)


def _footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    return independence_footer(estimates, "lnsigma=0", int(e.scalar("df_m_c"))) if "chi2_c" in e else []


PRESENTATION = Presentation(_header, footer=_footer, hidden_equations=lambda estimates: ())


def _problem(session: Session, call: Call, kind: OutcomeKind) -> EstimationProblem:
    if kind is not OutcomeKind.CONTINUOUS and not call.given("het"):
        raise StataError(198, "option het() required")
    request = ModelRequest((main_equation(session, call, kind),), keep_collinear=call["collinear"])
    return problem_for(session, call, with_error_distribution(session, call, request))


def _fit(session: Session, call: Call, problem: EstimationProblem, title: str) -> Estimates:
    """With the test that γ = 0, by the likelihood ratio where that is valid."""
    estimates, _ = maximum_likelihood(session, call, problem, title)
    columns = problem.specification.main.scale_columns
    tested = [Stripe(SCALE_EQUATION, column.name) for column in columns if column.status == "estimated"]
    if not tested:
        return estimates
    comparison = np.nan
    if allows_ratio_tests(call) and not call["waldhet"]:
        homoskedastic = problem.with_main(replace(problem.specification.main, scale_columns=()))
        comparison = maximum_of(session, homoskedastic.model)
    results = independence_results(estimates, None if np.isnan(comparison) else comparison, tested)
    return estimates.updated(**results, df_m_c=len(tested))


def with_asked_model_test(session: Session, call: Call, problem: EstimationProblem, estimates: Estimates) -> Estimates:
    """Wald's test stays, unless lrmodel asks for the likelihood ratio."""
    return against_constant(session, call, problem, estimates) if call.get("lrmodel") else estimates


@estimator(
    "hetprobit",
    "Heteroskedastic probit model",
    Terms(),
    options=[HET, NOCONSTANT, OFFSET, ASIS, LRMODEL, WALDHET, LIKELIHOOD],
    presentation=PRESENTATION,
    predictions=Predictions((PR, XB, SIGMA, STDP)),
    aliases=["hetprob"],
)
def hetprobit(session: Session, call: Call) -> Estimates:
    problem, rules = screened(session, call, _problem(session, call, OutcomeKind.PROBIT))
    estimates = _fit(session, call, problem, "Heteroskedastic probit model")
    successes = problem.count(np.asarray(problem.main.level) == 1)
    estimates = estimates.updated(N_f=problem.count() - successes, N_s=successes, rules=rules)
    return with_asked_model_test(session, call, problem, estimates)


@estimator(
    "hetoprobit",
    "Heteroskedastic ordered probit regression",
    Terms(),
    options=[HET, OFFSET, LRMODEL, WALDHET, LIKELIHOOD],
    presentation=PRESENTATION,
    predictions=Predictions((PR_LEVEL, XB, SIGMA, STDP), ("nooffset", "outcome")),
)
def hetoprobit(session: Session, call: Call) -> Estimates:
    problem = _problem(session, call, OutcomeKind.ORDERED).reported_as({})
    estimates = _fit(session, call, problem, "Heteroskedastic ordered probit regression")
    return against_constant(session, call, problem, estimates.updated(**category_results(problem.specification.main)))


@estimator(
    "hetregress",
    "Heteroskedastic linear regression",
    Terms(),
    options=[HET, Flag("MLe", help="maximum likelihood, the only method"), NOCONSTANT, LRMODEL, WALDHET, LIKELIHOOD],
    presentation=PRESENTATION,
    weights=f"{WEIGHTS} aweight",
    predictions=Predictions((XB, SIGMA, STDP), ()),
)
def hetregress(session: Session, call: Call) -> Estimates:
    problem = _problem(session, call, OutcomeKind.CONTINUOUS).reported_as(SCALE_CONSTANT)
    estimates = _fit(session, call, problem, "Heteroskedastic linear regression")
    return with_asked_model_test(session, call, problem, estimates.updated(title2="ML estimation", method="ml"))
