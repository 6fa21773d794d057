"""After regress: variance inflation factors, and the test for heteroskedasticity."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.least_squares import (
    regression_arrays,
    scaled_weights,
)
from ermcli.commands.framework.fitting import covariates
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.data.factors import columns_of, sources_of
from ermcli.errors import StataError
from ermcli.inference.regression import breusch_pagan
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import (
    column_matrix,
    inflation_factors,
    least_squares,
)
from ermcli.model.collinearity import redundant_columns
from ermcli.render.grid import Grid, widest
from ermcli.render.numbers import fixed_text
from ermcli.results import Stored
from ermcli.specification.problem import EstimationProblem
from ermcli.syntax import Call, Exclusive, Flag, Optional, Terms, command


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
    _, X, positions = regression_arrays(problem)
    columns = [main.columns[position] for position in positions]
    inflation = inflation_factors(X, weights, about_means=not uncentred)
    factors = [
        (column.name, value) for column, value in zip(columns, inflation, strict=True) if uncentred or column.parts
    ]
    if not factors:
        raise StataError(102, "too few variables specified: the regression has no covariate")
    if all(part.level is None for column in main.columns for part in column.parts):
        factors.sort(key=lambda factor: -factor[1])
    session.console.print(["", *_vif_table(factors)])
    results: dict[str, str | float] = {}
    for number, (name, value) in enumerate(factors, start=1):
        results |= {f"name_{number}": name, f"vif_{number}": value}
    session.r = Stored.of(**results)


def _vif_table(factors: list[tuple[str, float]]) -> list[str]:
    grid = Grid(widest((name for name, _ in factors), least=12), [10, 12])
    grid.row("Variable", ["VIF", "1/VIF"])
    grid.rule()
    grid.rows((name, [fixed_text(value, 2), fixed_text(1 / value, 6)]) for name, value in factors)
    grid.rule()
    grid.row("Mean VIF", [fixed_text(float(np.mean([value for _, value in factors])), 2)])
    return grid.lines


@command(
    "estat HETtest",
    "Breusch and Pagan's test for heteroskedasticity after regress",
    Optional(Terms()),
    options=[
        Flag("Rhs", help="against the model's covariates; by default, against its fitted values"),
        Flag("NOrmal", help="assume normal errors, the default"),
        Flag("IId", help="the N*R2 form, which does not"),
        Flag("FStat", help="the F form, which does not"),
        Exclusive("normal", "iid", "fstat"),
    ],
    aliases=["hettest"],
)
def hettest(session: Session, call: Call) -> None:
    problem, form = _regression(session, "hettest"), call.which("normal", "iid", "fstat") or "normal"
    if session.current_estimates().variance.kind != "ols":
        raise StataError(498, "estat hettest is not appropriate after a robust variance, which allows for it")
    if problem.weights and not problem.counts_rows:
        raise StataError(101, f"estat hettest is not available after {problem.weights.type}s")
    y, X, _ = regression_arrays(problem)
    fit = least_squares(y, X, scaled_weights(problem))
    Z, described = _variance_covariates(session, call, problem, X, y - fit.residuals)
    test = breusch_pagan(fit, Z, problem.count(), form)

    session.r = Stored.of(**{test.name: test.statistic}, df=test.df, df_r=test.df_r, p=test.p)
    session.console.print(
        [
            *("", "Breusch-Pagan/Cook-Weisberg test for heteroskedasticity"),
            f"Assumption: {'Normal' if form == 'normal' else 'i.i.d.'} error terms",
            *(f"Variables: {described}", "", "H0: Constant variance", ""),
            f"{test.label:>11} = {fixed_text(test.statistic, 2):>6}",
            f"{f'Prob > {test.name}':>11} = {fixed_text(test.p, 4)}",
        ]
    )


def _variance_covariates(
    session: Session, call: Call, problem: EstimationProblem, X: Floats, fitted: Floats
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
    return column_matrix(kept, sources.n_rows), described or f"Fitted values of {problem.specification.main.outcome}"


def _regression(session: Session, subcommand: str) -> EstimationProblem:
    estimates = session.current_estimates()
    if not estimates.made_by("regress") or estimates.variance.prefix:
        raise StataError(321, f"estat {subcommand} is valid only after regress with no prefix")
    if "absvars" in estimates.stored:
        raise StataError(321, f"estat {subcommand} is not valid after regress with absorb()")
    return rebuilt_problem(session, estimates)
