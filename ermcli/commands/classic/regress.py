"""regress."""

import numpy as np

from ermcli.commands.classic.common import main_equation
from ermcli.commands.classic.linear import (
    linear_estimates,
    live_columns,
    normal_loglik,
    outcome_of,
    robust_covariance,
    scaled_weights,
    total_squares,
)
from ermcli.commands.estimation.estimator import estimator
from ermcli.commands.estimation.fitting import check_enough_rows, problem_for
from ermcli.commands.estimation.headers import count_lines, test_lines
from ermcli.commands.estimation.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.estimation.report import Presentation
from ermcli.estimation.estimates import Estimates
from ermcli.estimation.request import Request
from ermcli.estimation.stored import Results
from ermcli.inference.least_squares import least_squares
from ermcli.model.layout import MAIN, Kind
from ermcli.render.coefficients import number_text
from ermcli.render.header import HeaderLine, SumOfSquares, fixed_text, render_anova, render_header
from ermcli.results import Stored
from ermcli.session import Session
from ermcli.syntax import Call, Flag, Terms

LINEAR_WEIGHTS = "aweight fweight pweight"


def fit_lines(e: Stored, adjusted: bool = False) -> list[HeaderLine]:
    """R-squared and the root mean squared error, as far as they are stored."""
    labels = {"r2": "R-squared", **({"r2_a": "Adj R-squared"} if adjusted else {})}
    lines = [HeaderLine("", label, fixed_text(e.scalar(name), 4)) for name, label in labels.items() if name in e]
    return [*lines, *[HeaderLine("", "Root MSE", number_text(e.scalar("rmse"), "%7.0g"))] * ("rmse" in e)]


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


@estimator(
    "REGress",
    "Linear regression",
    Terms(),
    options=[NOCONSTANT, variance_options("ols", "hc2", "hc3")],
    reporting=[Flag("NOHEader", help="hide the header"), Flag("NOTABle", help="hide the coefficients")],
    presentation=Presentation(_header),
    weights=f"{LINEAR_WEIGHTS} iweight",
)
def regress(session: Session, call: Call) -> Estimates:
    problem = problem_for(session, call, Request((main_equation(session, call, Kind.CONTINUOUS),)))
    variance, constant = variance_of(call, "ols"), not call["noconstant"]
    check_enough_rows(problem)
    # Importance weights count observations here, as frequencies do, unless the variance is robust.
    counted = call.weight is not None and call.weight.type == "iweight" and variance.kind == "ols"
    y, weights = outcome_of(problem), problem.model.weights if counted else scaled_weights(problem)
    fit = least_squares(y, live_columns(problem.model.equations[MAIN])[0], weights)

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
    return linear_estimates(problem, fit, V, error_variance, variance, results)
