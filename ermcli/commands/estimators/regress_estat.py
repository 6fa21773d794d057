"""After regress: variance inflation factors, and the test for heteroskedasticity."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.linear import dense, live_columns, outcome_of, scaled_weights, total_squares
from ermcli.commands.framework.fitting import covariates
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.data.factors import columns_of, sources_of
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail, f_tail
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import centred, least_squares, products
from ermcli.model.collinearity import redundant_columns
from ermcli.model.layout import MAIN
from ermcli.render.cells import rule
from ermcli.render.numbers import fixed_text
from ermcli.render.stub import name_cell
from ermcli.results import Stored
from ermcli.specification.problem import Problem
from ermcli.syntax import Call, Flag, Optional, Terms, command


@command(
    "estat vif",
    "Variance inflation factors after regress",
    options=[Flag("UNCentered", help="about zero, not the means; the constant has one too")],
    aliases=["vif"],
)
def vif(session: Session, call: Call) -> None:
    problem, uncentred = _regression(session, "vif"), call["uncentered"]
    main, weights = problem.specification.main, scaled_weights(problem)
    if not (uncentred or main.shape.constant):
        raise StataError(301, "estat vif needs the option uncentered after a regression with no constant")
    X, live = live_columns(problem.model.equations[MAIN])
    inverse = np.diag(least_squares(outcome_of(problem), X, weights).bread)
    factors = [
        (main.columns[position].name, entry * total_squares(column, weights, not uncentred))
        for position, column, entry in zip(live, X.T, inverse, strict=True)
        if uncentred or main.columns[position].parts
    ]
    if not factors:
        raise StataError(102, "too few variables specified: the regression has no covariate")
    if all(part.level is None for column in main.columns for part in column.parts):
        factors.sort(key=lambda factor: -factor[1])
    width = max(12, *(len(name) for name, _ in factors))
    lines = [f"{name_cell(name, width)}{fixed_text(value, 2):>10}{1 / value:12.6f}" for name, value in factors]
    mean = f"{name_cell('Mean VIF', width)}{fixed_text(float(np.mean([value for _, value in factors])), 2):>10}"
    heading = f"{name_cell('Variable', width)}{'VIF':>10}{'1/VIF':>12}"
    session.console.print(["", heading, rule(width, 22), *lines, rule(width, 22), mean])
    results: dict[str, str | float] = {}
    for number, (name, value) in enumerate(factors, start=1):
        results |= {f"name_{number}": name, f"vif_{number}": value}
    session.r = Stored.of(**results)


@command(
    "estat HETtest",
    "Breusch and Pagan's test for heteroskedasticity after regress",
    Optional(Terms()),
    options=[
        Flag("Rhs", help="against the model's covariates; by default, against its fitted values"),
        Flag("NOrmal", help="assume normal errors, the default"),
        Flag("IId", help="the N*R2 form, which does not"),
        Flag("FStat", help="the F form, which does not"),
    ],
    aliases=["hettest"],
)
def hettest(session: Session, call: Call) -> None:
    problem, form = _regression(session, "hettest"), call.at_most_one("normal", "iid", "fstat") or "normal"
    if session.e.macro("vce") != "ols":
        raise StataError(498, "estat hettest is not appropriate after a robust variance, which allows for it")
    if problem.weights and not problem.counts_rows:
        raise StataError(101, f"estat hettest is not available after {problem.weights.type}s")
    y, weights, n = outcome_of(problem), scaled_weights(problem), problem.count()
    X = live_columns(problem.model.equations[MAIN])[0]
    residuals = least_squares(y, X, weights).residuals
    Z, described = _variance_covariates(session, call, problem, X, y - residuals)
    squares = centred(residuals**2 / np.average(residuals**2, weights=weights), weights)
    total, df = float(products(squares, weights)), Z.shape[1]
    explained = total - least_squares(squares, centred(Z, weights), weights).rss

    if form == "fstat":
        df_r = n - df - 1
        F = explained / df / ((total - explained) / df_r)
        session.r = Stored.of(F=F, df=df, df_r=df_r, p=f_tail(F, df, df_r))
        name, label = "F", f"F({df}, {df_r:.0f})"
    else:
        chi2 = explained / 2 if form == "normal" else n * explained / total
        session.r = Stored.of(chi2=chi2, df=df, p=chi2_tail(chi2, df))
        name, label = "chi2", f"chi2({df})"
    session.console.print(
        [
            *("", "Breusch-Pagan/Cook-Weisberg test for heteroskedasticity"),
            f"Assumption: {'Normal' if form == 'normal' else 'i.i.d.'} error terms",
            *(f"Variables: {described}", "", "H0: Constant variance", ""),
            f"{label:>11} = {fixed_text(session.r.scalar(name), 2):>6}",
            f"{f'Prob > {name}':>11} = {fixed_text(session.r.scalar('p'), 4)}",
        ]
    )


def _variance_covariates(
    session: Session, call: Call, problem: Problem, X: Floats, fitted: Floats
) -> tuple[Floats, str]:
    """Independent columns on which the variance may depend, and their description."""
    terms, sources = covariates(session, call.arguments), problem.sources
    if not sources.complete(sources_of(terms)).all():
        raise StataError(416, f"missing values encountered in {call.argument_text} within the estimation sample")
    everyone = np.ones(sources.n_rows, dtype=bool)
    columns = [sources.column(column) for column in columns_of(terms, sources, everyone)]
    described = call.argument_text.strip()
    if call["rhs"]:
        columns += list(X.T)
        described = " and ".join(filter(None, [described, "All independent variables"]))
    columns = columns or [fitted]
    redundant = redundant_columns([np.ones(sources.n_rows)], columns, everyone)
    kept = [column for position, column in enumerate(columns) if position not in redundant]
    if not kept:
        raise StataError(498, "there is nothing to test: no variable varies in the estimation sample")
    return dense(kept, sources.n_rows), described or f"Fitted values of {session.e.macro('depvar')}"


def _regression(session: Session, subcommand: str) -> Problem:
    estimates = session.current_estimates()
    if estimates.command != "regress" or "prefix" in estimates.stored:
        raise StataError(321, f"estat {subcommand} is valid only after regress with no prefix")
    return rebuilt_problem(session, estimates)
