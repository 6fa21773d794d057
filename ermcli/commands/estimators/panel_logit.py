"""clogit, xtlogit and xtologit."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.discrete import ONE_EQUATION
from ermcli.commands.estimators.likelihood_ratio import against_null, with_pseudo_r2
from ermcli.commands.estimators.logit import LOGISTIC
from ermcli.commands.estimators.outcome_equation import ASIS, family_request
from ermcli.commands.estimators.random_effects import (
    LINEAR,
    PANEL_OPTIONS,
    binary_rows,
    fit_binary,
    fit_ordered,
    ordered_rows,
    panel_request,
)
from ermcli.commands.framework.display import ODDS_RATIOS, PARTS
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import LIKELIHOOD, maximum_likelihood, problem_for
from ermcli.commands.framework.headers import BLANK, count_lines, group_lines, likelihood_lines
from ermcli.commands.framework.options import NOCONSTANT, OFFSET
from ermcli.commands.framework.report import Showing
from ermcli.data.timeseries import panel_variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.collinearity import redundant_columns
from ermcli.model.layout import OutcomeKind
from ermcli.model.model import Model
from ermcli.model.sparse import estimated_part, nonzero_counts, present
from ermcli.objectives.base import ModelObjective
from ermcli.objectives.conditional_logit import ConditionalLogit, within_groups
from ermcli.objectives.ordered_logit import OrderedLogit, RandomInterceptLogit
from ermcli.postestimation import generalized
from ermcli.render.coefficients import Row
from ermcli.render.header import render_header
from ermcli.specification.estimates import Estimates, Method
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.specification.specify import Note
from ermcli.syntax import Call, Exclusive, Flag, Option, RulesOut, Terms, Varname

LOGISTIC_VARIANCE = np.pi**2 / 3


@estimator(
    "CLOGit",
    "Conditional (fixed-effects) logistic regression",
    Terms(),
    options=[Option("GRoup", Varname(), aliases=["STRata"], help="the matched groups; required"), OFFSET, LIKELIHOOD],
    reporting=[ODDS_RATIOS, PARTS],
    presentation=ONE_EQUATION,
    predictions=generalized.CONDITIONAL_PREDICTIONS,
    objective=ConditionalLogit,
)
def clogit(session: Session, call: Call) -> Estimates:
    if not call["group"]:
        raise StataError(198, "option group() required")
    estimates = _conditional(session, call, call["group"], "Conditional (fixed-effects) logistic regression")
    return with_pseudo_r2(estimates).updated(group=call["group"])


def _conditional(session: Session, call: Call, group: str, title: str) -> Estimates:
    request = family_request(session, call, OutcomeKind.PROBIT, LOGISTIC)
    if not request.main.terms:
        raise StataError(102, "too few variables specified: a conditional logit has no constant, and needs a covariate")
    whole = problem_for(session, call, replace(request, panel=group))
    problem = _informative(whole, session.console.print, call["collinear"])
    estimates, fit = maximum_likelihood(session, call, problem, title)
    estimates = estimates.updated(
        n_requad=None,
        reintmethod=None,
        N_drop=whole.count() - problem.count(),
        N_group_drop=np.max(np.asarray(whole.model.panel)) + 1 - fit.objective.n_units,
    )
    if call.given("constraints"):
        return estimates
    return against_null(call, estimates, fit.objective.evaluate(np.zeros(len(fit.b)), 0).loglik)


def _informative(problem: EstimationProblem, note: Note, keep_collinear: bool) -> EstimationProblem:
    """Without the groups whose outcome does not vary, the constant, and the columns that the groups' effects span."""
    main, group = problem.specification.main, np.asarray(problem.model.panel)
    positives = np.bincount(group, problem.main.level)
    varies = (positives > 0) & (positives < np.bincount(group))
    if not varies.any():
        raise StataError(2000, f"outcome does not vary in any group: {main.outcome} is constant within each")
    if positives[varies].max() > 1:
        note("note: multiple positive outcomes within groups encountered.")
    if dropped := int(np.count_nonzero(~varies)):
        note(
            f"note: {dropped:,} group{'s' * (dropped > 1)} ({problem.count(~varies[group]):,.0f} obs) omitted because "
            "of all positive or\n      all negative outcomes."
        )
    problem = problem.with_main(replace(main, columns=main.columns[:-1]), varies[group])

    columns, group = list(main.columns[:-1]), np.asarray(problem.model.panel)
    stored, positions = estimated_part(problem.main.columns), np.flatnonzero(present(problem.main.columns))
    deviations, everyone = within_groups(stored, group), np.ones(len(group), dtype=bool)
    redundant = [] if keep_collinear else redundant_columns([], deviations, everyone, stored)
    counts = nonzero_counts(deviations, everyone)
    for position, count in zip(positions[redundant], counts[redundant], strict=True):
        cause = "collinearity" if count else "no within-group variance"
        note(f"note: {columns[position].name} omitted because of {cause}.")
        columns[position] = columns[position].marked("omitted")
    if not any(column.status == "estimated" for column in columns):
        raise StataError(2000, "no covariate varies within the groups whose outcome does")
    return problem.with_main(replace(main, columns=tuple(columns)))


def _panel_objective(model: Model, threads: int) -> ModelObjective:
    return (RandomInterceptLogit if model.layout.with_effects else ConditionalLogit)(model, threads)


def _header(estimates: Estimates) -> list[str]:
    if estimates.method is not Method.FIXED_EFFECTS:
        return LINEAR.header(estimates)
    e = estimates.shown
    return render_header([*count_lines(e), *group_lines(e), BLANK, *likelihood_lines(estimates)], 0, 6)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    is_conditional = showing.estimates.method is Method.FIXED_EFFECTS
    return rows if is_conditional else binary_rows(rows, showing, LOGISTIC_VARIANCE)


def _random_request(session: Session, call: Call, kind: OutcomeKind) -> ModelRequest:
    request = panel_request(session, call, kind)
    return replace(request, equations=(replace(request.main, spec=replace(request.main.spec, family=LOGISTIC)),))


@estimator(
    "xtlogit",
    "Random-effects and conditional fixed-effects logistic regression",
    Terms(),
    options=[
        Flag("fe", help="fixed effects, by the conditional likelihood"),
        NOCONSTANT,
        ASIS,
        PANEL_OPTIONS,
        Exclusive("re", "fe"),
        RulesOut("fe", "intpoints", "intmethod", "noconstant", "asis", "cre"),
    ],
    reporting=[ODDS_RATIOS],
    presentation=replace(LINEAR, header=_header, rows=_rows),
    weights="fweight iweight",
    prefixes=PANEL_PREFIXES,
    predictions=generalized.RANDOM_BINARY_PREDICTIONS,
    predictions_by_method={Method.FIXED_EFFECTS: generalized.CONDITIONAL_PREDICTIONS},
    objective=_panel_objective,
)
def xtlogit(session: Session, call: Call) -> Estimates:
    if call.which("re", "fe") == "fe":
        panel = call["i"] or panel_variable(session.data)
        return _conditional(session, call, panel, "Conditional fixed-effects logistic regression").updated(model="fe")
    if call.weight and call.weight.type == "fweight":
        raise StataError(101, "fweights not allowed with random effects")
    request = _random_request(session, call, OutcomeKind.PROBIT)
    return fit_binary(session, call, request, "logistic", LOGISTIC_VARIANCE, OrderedLogit).updated(model="re")


@estimator(
    "xtologit",
    "Random-effects ordered logistic regression",
    Terms(),
    options=PANEL_OPTIONS,
    reporting=[ODDS_RATIOS],
    presentation=replace(LINEAR, rows=ordered_rows),
    weights="iweight pweight",
    prefixes=PANEL_PREFIXES,
    predictions=generalized.RANDOM_ORDERED_PREDICTIONS,
    objective=RandomInterceptLogit,
)
def xtologit(session: Session, call: Call) -> Estimates:
    return fit_ordered(session, call, _random_request(session, call, OutcomeKind.ORDERED), "logistic", OrderedLogit)
