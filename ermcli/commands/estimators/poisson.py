"""poisson and nbreg."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.discrete import ONE_EQUATION
from ermcli.commands.estimators.likelihood_ratio import (
    LRMODEL,
    against_constant,
    allows_ratio_tests,
    boundary_test,
    maximum_of,
    with_pseudo_r2,
)
from ermcli.commands.estimators.outcome_equation import family_request
from ermcli.commands.framework.counts import EXPOSURE, IRR
from ermcli.commands.framework.derived import deviation_row
from ermcli.commands.framework.display import PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import count_lines, likelihood_lines
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind, ParameterLayout, ResponseFamily, Role
from ermcli.objectives.generalized import GeneralizedLinear, NegativeBinomial
from ermcli.postestimation.generalized import COUNT_PREDICTIONS
from ermcli.render.coefficients import Row
from ermcli.render.header import render_header, spread
from ermcli.render.numbers import fixed_text, number_text
from ermcli.results import Stripe
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Choice, Flag, Option, Options, Terms

POISSON = ResponseFamily("poisson")
_OPTIONS: Options = [NOCONSTANT, EXPOSURE, OFFSET, LRMODEL, LIKELIHOOD]


def _count_problem(session: Session, call: Call, request: ModelRequest) -> EstimationProblem:
    problem = problem_for(session, call, request)
    if (np.asarray(problem.main.lower) % 1).any():
        session.console.print(
            "note: noncount dependent variable encountered; results correspond to a quasi-likelihood."
        )
    return problem


@estimator(
    "poisson",
    "Poisson regression",
    Terms(),
    options=_OPTIONS,
    reporting=[IRR, PARTS],
    presentation=ONE_EQUATION,
    predictions=COUNT_PREDICTIONS,
    objective=GeneralizedLinear,
)
def poisson(session: Session, call: Call) -> Estimates:
    problem = _count_problem(session, call, family_request(session, call, OutcomeKind.COUNT, POISSON))
    estimates, _ = maximum_likelihood(session, call, problem, "Poisson regression")
    return with_pseudo_r2(against_constant(session, call, problem, estimates))


def _header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    *lines, above, last = [*count_lines(e), *likelihood_lines(estimates)]
    return render_header([*lines, replace(above, left=f"Dispersion: {e.macro('dispers')}"), last], value_width=6)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    return [*rows, deviation_row(rows[-1], rows[-1].stripe.name.removeprefix("ln"))]


def _footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    if "chi2_c" not in e:
        return []
    chi2, name = e.scalar("chi2_c"), "alpha" if "alpha" in e else "delta"
    text = fixed_text(chi2, 2) if chi2 < 1e4 else number_text(chi2, "%7.1e").strip()
    return [spread(f"LR test of {name}=0: chibar2(01) = {text}", f"Prob >= chibar2 = {fixed_text(e.scalar('p_c'), 3)}")]


@estimator(
    "nbreg",
    "Negative binomial regression",
    Terms(),
    options=[
        Option("Dispersion", Choice("Mean", "Constant"), default="mean", help="whether it grows with the mean"),
        Flag("NOLRtest", help="do not test against Poisson regression"),
        _OPTIONS,
    ],
    reporting=[IRR, PARTS],
    presentation=Presentation(_header, _rows, _footer),
    predictions=COUNT_PREDICTIONS,
    objective=NegativeBinomial,
)
def nbreg(session: Session, call: Call) -> Estimates:
    name, family = ("alpha", "nbinomial") if call["dispersion"] == "mean" else ("delta", "nbinomial constant")
    request = family_request(session, call, OutcomeKind.CONTINUOUS, ResponseFamily(family), poisson=True)
    reported = {Role.VARIANCE: [("ln variance", Stripe("/", f"ln{name}"))]}
    problem = _count_problem(session, call, request).reported_as(reported)
    estimates, fit = maximum_likelihood(session, call, problem, "Negative binomial regression")
    estimates = estimates.updated(**{name: np.exp(fit.b[-1])}, dispers=call["dispersion"])
    if allows_ratio_tests(call) and not call["nolrtest"]:
        shape = replace(problem.specification.main.shape, kind=OutcomeKind.COUNT, poisson=False, family=POISSON)
        simpler = maximum_of(session, replace(problem.model, layout=ParameterLayout((shape,))), GeneralizedLinear)
        estimates = estimates.updated(**boundary_test(fit.loglik, simpler))
    return with_pseudo_r2(against_constant(session, call, problem, estimates))
