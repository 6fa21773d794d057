"""ivregress 2sls and liml."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators.common import outcome_equation
from ermcli.commands.estimators.equations import Instrumented, check_order_condition, instrument_lines, roles_of
from ermcli.commands.estimators.ivregress_estat import show_first_stages
from ermcli.commands.estimators.linear import (
    linear_estimates,
    not_by_likelihood,
    robust_covariance,
    total_squares,
)
from ermcli.commands.estimators.regress import LINEAR_WEIGHTS, fit_lines
from ermcli.commands.estimators.system import KClass, System
from ermcli.commands.framework.display import EFORM, PARTS
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import check_enough_rows, problem_for
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results
from ermcli.data.factors import Term, columns_of, sources_of
from ermcli.data.sources import Sources
from ermcli.interpreter.session import Session
from ermcli.model.columns import Column
from ermcli.model.layout import OutcomeKind
from ermcli.render.header import render_header
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import Problem
from ermcli.specification.request import Request
from ermcli.specification.specify import check_magnitudes, without_redundant
from ermcli.syntax import Call, Choice, Flag, Sequence


@estimator(
    "ivregress",
    "Instrumental-variables regression",
    Sequence(Choice("2sls", "liml"), Instrumented()),
    options=[
        NOCONSTANT,
        variance_options("UNadjusted"),
        Flag("small", help="small-sample corrections, with t and F"),
        Flag("FIRST", help="also show the first-stage regressions"),
    ],
    reporting=[PARTS, EFORM],
    presentation=Presentation(
        lambda e: render_header([*count_lines(e), *test_lines(e, fit_lines(e, "small" in e))], 15, 10),
        footer=instrument_lines,
    ),
    weights=LINEAR_WEIGHTS,
    prefixes=f"{PANEL_PREFIXES} rolling",
)
def ivregress(session: Session, call: Call) -> Estimates:
    method, roles = call.arguments[0], roles_of(session, call.arguments[1])
    main = outcome_equation(call, OutcomeKind.CONTINUOUS, roles.outcome, (*roles.endogenous, *roles.exogenous))
    problem = problem_for(session, call, Request((main,)), Sources(session.data).complete(sources_of(roles.excluded)))
    check_enough_rows(problem)
    variance, small = variance_of(call, "unadjusted"), call["small"]
    endogenous, exogenous = _roles_of_columns(session, problem, roles.endogenous, roles.exogenous, roles.excluded)
    system = System.of(problem, endogenous, exogenous, variance.is_robust)
    check_order_condition(len(endogenous), system.excluded.shape[1])
    if call["first"]:
        show_first_stages(session, call, system)

    k_class = KClass.of(system, method)
    fit = k_class.fit(system.weights)
    n, k, constant = problem.count(), len(fit.b), not call["noconstant"]
    total, error_variance = total_squares(system.y, system.weights, constant), fit.rss / (n - k if small else n)
    V, df = error_variance * fit.bread, n - k
    if variance.is_robust:
        V, df = robust_covariance(fit, problem, problem.clusters(), small)
    explains = total >= fit.rss
    results: Results = {
        "title": f"Instrumental-variables {method.upper()} regression",
        "estimator": method,
        "df_r": df if small else None,
        "small": "small" if small else None,
        "mss": total - fit.rss,
        "rss": fit.rss,
        "r2": 1 - fit.rss / total if explains else np.nan,
        "r2_a": 1 - fit.rss / (n - k) / (total / (n - constant)) if explains else np.nan,
        "rmse": np.sqrt(error_variance),
        "kappa": k_class.kappa(system.weights) if method == "liml" else None,
        "endog": " ".join(column.name for column in endogenous),
        "exog": " ".join(column.name for column in exogenous),
    }
    return not_by_likelihood(linear_estimates(problem, fit, V, error_variance, variance, results))


def _roles_of_columns(
    session: Session,
    problem: Problem,
    endogenous: tuple[Term, ...],
    exogenous: tuple[Term, ...],
    excluded: tuple[Term, ...],
) -> tuple[list[Column], list[Column]]:
    """The endogenous regressors' columns, and those of all the instruments but the constant."""
    main, sources = problem.specification.main, problem.sources
    everyone = np.ones(sources.n_rows, dtype=bool)
    check_magnitudes(sources_of(excluded), sources, everyone)
    instrumented = {column.key for column in columns_of(endogenous, sources, everyone)}
    live = [column for column in main.columns if column.parts and column.status == "estimated"]
    included = [column for column in live if column.key not in instrumented]
    taken = {column.key for column in main.columns}
    others = [column for column in columns_of((*exogenous, *excluded), sources, everyone) if column.key not in taken]
    first_stage = replace(main, columns=(*included, *others, *([Column()] if main.shape.constant else [])))
    instruments = without_redundant(first_stage, None, sources, everyone, session.console.print).columns
    return (
        [column for column in live if column.key in instrumented],
        [column for column in instruments if column.parts and column.status == "estimated"],
    )
