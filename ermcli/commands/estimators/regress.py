"""regress."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.common import main_equation
from ermcli.commands.estimators.linear import (
    linear_estimates,
    live_columns,
    normal_loglik,
    outcome_of,
    robust_covariance,
    scaled_weights,
    total_squares,
)
from ermcli.commands.framework.display import EFORM, PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import check_enough_rows, problem_for
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import Results
from ermcli.errors import StataError
from ermcli.inference.wald import wald
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import least_squares
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation.hypotheses import verdict
from ermcli.render.coefficients import Row
from ermcli.render.header import HeaderLine, SumOfSquares, render_anova, render_header
from ermcli.render.numbers import fixed_text, number_text
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import Problem
from ermcli.specification.request import Request
from ermcli.specification.specification import MAIN
from ermcli.syntax import Call, Flag, Terms

LINEAR_WEIGHTS = "aweight fweight pweight"


def fit_lines(e: Stored, adjusted: bool = False) -> list[HeaderLine]:
    """R-squared and the root mean squared error, as far as they are stored."""
    labels = {"r2": "R-squared", **({"r2_a": "Adj R-squared"} if adjusted else {})}
    lines = [HeaderLine("", label, fixed_text(e.scalar(name), 4)) for name, label in labels.items() if name in e]
    if "rmse" in e:
        lines.append(HeaderLine("", "Root MSE", number_text(e.scalar("rmse"), "%7.0g")))
    return lines


def _header(e: Stored) -> list[str]:
    lines = [
        *count_lines(e),
        *test_lines(e.updated(ll=None), fit_lines(e, e.macro("vce") in ("ols", "bootstrap", "jackknife"))),
    ]
    if e.macro("vce") != "ols":
        return render_header(lines, 17, 10)
    parts = [(e.scalar("mss"), e.scalar("df_m")), (e.scalar("rss"), e.scalar("df_r"))]
    parts.append((parts[0][0] + parts[1][0], parts[0][1] + parts[1][1]))
    model, residual, total = (SumOfSquares(squares, df, squares / df if df else np.nan) for squares, df in parts)
    return render_anova(model, residual, total, lines)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    if not showing.options.get("beta"):
        return rows
    betas = showing.estimates.stored.matrix("beta")
    if betas is None or showing.options.given("eform") or "clustvar" in showing.estimates.stored:
        raise StataError(198, "option beta not allowed with eform() or clusters")
    return [replace(row, beta=float(beta)) for row, beta in zip(rows, betas.values[0], strict=True)]


@estimator(
    "REGress",
    "Linear regression",
    Terms(),
    options=[
        NOCONSTANT,
        Flag("Hascons", help="the covariates add up to a constant"),
        variance_options("ols", "hc2", "hc3"),
    ],
    reporting=[Flag("Beta", help="show standardized coefficients in place of the limits"), EFORM, PARTS],
    presentation=Presentation(_header, _rows),
    weights=f"{LINEAR_WEIGHTS} iweight",
)
def regress(session: Session, call: Call) -> Estimates:
    problem, making_constant = _problem(session, call)
    variance, constant = variance_of(call, "ols"), not call["noconstant"]
    check_enough_rows(problem)
    # Importance weights count observations here, as frequencies do, unless the variance is robust.
    counted = call.weight is not None and call.weight.type == "iweight" and variance.kind == "ols"
    y, weights = outcome_of(problem), problem.model.weights if counted else scaled_weights(problem)
    X, live = live_columns(problem.model.equations[MAIN])
    fit = least_squares(y, X, weights)

    n = int(fit.weights.sum() + 1e-7) if counted else problem.count()
    df, total = n - len(fit.b), total_squares(y, weights, constant)
    error_variance = fit.rss / df if df > 0 else np.nan
    results: Results = {
        "title": "Linear regression",
        "N": n,
        "df_r": df,
        "mss": max(total - fit.rss, 0.0),
        "rss": fit.rss,
        "r2": max(1 - fit.rss / total, 0.0),
        "r2_a": 1 - error_variance / (total / (n - constant)),
        "rmse": np.sqrt(error_variance),
        "ll": normal_loglik(fit.rss, n),
        "ll_0": normal_loglik(total, n) if constant else None,
        "model": "ols",
    }
    V = error_variance * fit.bread
    if variance.kind != "ols":
        correction = variance.kind if variance.kind.startswith("hc") else ""
        V, results["df_r"] = robust_covariance(fit, problem, problem.clusters(), correction=correction)
    estimates = linear_estimates(problem, fit, V, error_variance, variance, results)
    if making_constant is not None:
        estimates = estimates.updated(**_test_against_mean(estimates, fit.b, V, making_constant))
    betas = np.zeros(len(estimates.names))
    spreads = np.array([total_squares(column, weights, True) for column in (y, *X.T)])
    betas[live] = np.where(np.ptp(X, axis=0) > 0, fit.b * np.sqrt(spreads[1:] / spreads[0]), np.nan)
    return estimates.updated(beta=Matrix.of(betas, ["y1"], estimates.names))


def _problem(session: Session, call: Call) -> tuple[Problem, Floats | None]:
    """Under hascons, also the combination of the estimated columns that is 1 in every row."""
    main = main_equation(session, call, OutcomeKind.CONTINUOUS)
    if call.at_most_one("noconstant", "hascons") == "hascons":
        problem = problem_for(session, call, Request((replace(main, constant=False),)))
        check_enough_rows(problem)
        X = live_columns(problem.model.equations[MAIN])[0]
        ones = least_squares(np.ones(len(X)), X)
        if np.abs(ones.residuals).max() < 1e-6:
            return problem, ones.b
        session.console.print("note: hascons false; the covariates make no constant, so one is added.")
    return problem_for(session, call, Request((main,))), None


def _test_against_mean(estimates: Estimates, b: Floats, V: Floats, making_constant: Floats) -> Results:
    """The test that the coefficients are a multiple of those that make a constant."""
    pivot, identity = int(np.abs(making_constant).argmax()), np.eye(len(b))
    restrictions = np.delete(identity - np.outer(making_constant / making_constant[pivot], identity[pivot]), pivot, 0)
    test, df = wald(b, V, restrictions), len(b) - 1
    result = verdict(estimates, test.statistic if test.rank == df else np.nan, df)
    return {"df_m": df, "F": result.statistic, "p": result.p}
