"""regress: ordinary and weighted least squares."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimators.absorbing import ABSORB, ABSORBED_PREDICTIONS
from ermcli.commands.estimators.areg import absorbing_footer, absorbing_header, absorbing_indicators
from ermcli.commands.estimators.least_squares import (
    LINEAR_WEIGHTS,
    error_structure,
    fit_lines,
    linear_estimates,
    note_sum_of_weights,
    outcome_of,
    regression_of,
    scaled_weights,
)
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.display import EFORM, PARTS
from ermcli.commands.framework.estimator import estimator
from ermcli.commands.framework.fitting import check_enough_rows, problem_for
from ermcli.commands.framework.headers import count_lines, test_lines
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import Results
from ermcli.errors import StataError
from ermcli.inference.regression import ErrorStructure, linear_covariance, slopes_chi2
from ermcli.interpreter.session import Session
from ermcli.linear.least_squares import (
    adjusted_r2,
    constant_combination,
    normal_loglik,
    standardized_coefficients,
    total_squares,
)
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation import statistics
from ermcli.postestimation.hypotheses import reported_test
from ermcli.postestimation.prediction import Predictions, Statistic
from ermcli.postestimation.statistics import FOR_CONTINUOUS, RESIDUALS
from ermcli.render.coefficients import Row
from ermcli.render.header import SumOfSquares, render_anova, render_header
from ermcli.results import Matrix
from ermcli.specification.estimates import Estimates, Method
from ermcli.specification.problem import EstimationProblem
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Exclusive, Flag, Terms

REGRESS_PREDICTIONS = Predictions(
    (
        *FOR_CONTINUOUS,
        RESIDUALS,
        replace(RESIDUALS, declared="SCore"),
        Statistic("Hat", "Leverage", statistics.leverage, averageable=False),
        Statistic("Leverage", "Leverage", statistics.leverage, averageable=False),
        Statistic("stdr", "S.E. of the residual", statistics.residual_error, averageable=False),
        Statistic("RSTAndard", "Standardized residuals", statistics.standardized, averageable=False),
        Statistic("RSTUdent", "Studentized residuals", statistics.studentized, averageable=False),
        Statistic("Cooksd", "Cook's D", statistics.cooks_distance, averageable=False),
    ),
    scores=False,
)


def _header(estimates: Estimates) -> list[str]:
    if estimates.method is Method.FIXED_EFFECTS:
        return absorbing_header(estimates)
    e, kind = estimates.shown, estimates.variance.kind
    lines = [
        *count_lines(e),
        *test_lines(e, fit_lines(e, kind in ("ols", "bootstrap", "jackknife"))),
    ]
    if kind != "ols":
        return render_header(lines, 17, 10)
    model = _sum_of_squares(e.scalar("mss"), e.scalar("df_m"))
    residual = _sum_of_squares(e.scalar("rss"), e.scalar("df_r"))
    total = _sum_of_squares(model.total + residual.total, model.df + residual.df)
    return render_anova(model, residual, total, lines)


def _sum_of_squares(squares: float, df: float) -> SumOfSquares:
    return SumOfSquares(squares, df, squares / df if df else np.nan)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    if not showing.options.get("beta"):
        return rows
    betas = showing.estimates.stored.matrix("beta")
    if betas is None or showing.options.given("eform") or showing.estimates.variance.cluster:
        raise StataError(198, "option beta not allowed with eform() or clusters")
    return [replace(row, beta=float(beta)) for row, beta in zip(rows, betas.values[0], strict=True)]


@estimator(
    "REGress",
    "Linear regression",
    Terms(),
    options=[
        NOCONSTANT,
        ABSORB,
        Flag("Hascons", help="the covariates add up to a constant"),
        variance_options("ols", "hc2", "hc3"),
        [Flag(kind, help=f"the older spelling of vce({kind})") for kind in ("hc2", "hc3")],
        Flag("first", help="show the first stages, of which this model has none"),
        Exclusive("hc2", "hc3", "vce"),
        Exclusive("hc2", "hc3", "cluster"),
        [Exclusive("absorb", name) for name in ("noconstant", "hascons", "beta")],
        Exclusive("noconstant", "hascons"),
    ],
    reporting=[Flag("Beta", help="show standardized coefficients in place of the limits"), EFORM, PARTS],
    presentation=Presentation(_header, _rows, absorbing_footer),
    weights=f"{LINEAR_WEIGHTS} iweight",
    predictions=REGRESS_PREDICTIONS,
    predictions_by_method={Method.FIXED_EFFECTS: ABSORBED_PREDICTIONS},
)
def regress(session: Session, call: Call) -> Estimates:
    if call.given("absorb"):
        return _absorbing(session, call)
    problem, making_constant = _problem(session, call)
    check_enough_rows(problem)
    note_sum_of_weights(session, problem)
    variance = variance_of(call, "ols")
    y = outcome_of(problem)
    weights, errors = scaled_weights(problem), error_structure(problem, variance)
    if call.weight is not None and call.weight.type == "iweight" and variance.kind == "ols":
        # Importance weights count observations here, as frequencies do, unless the variance is robust.
        weights = np.asarray(problem.model.weights)
        errors = ErrorStructure(n=int(weights.sum() + 1e-7))

    fit, positions = regression_of(y, problem.main, weights)
    covariance = linear_covariance(fit, errors)
    constant = not call["noconstant"]
    total = total_squares(y, weights, constant)
    results: Results = {
        "title": "Linear regression",
        "N": errors.n,
        "df_r": covariance.df,
        "mss": max(total - fit.rss, 0.0),
        "rss": fit.rss,
        "r2": max(1 - fit.rss / total, 0.0),
        "r2_a": adjusted_r2(fit.rss, total, errors.n, len(fit.b), constant),
        "ll": normal_loglik(fit.rss, errors.n),
        "ll_0": normal_loglik(total, errors.n) if constant else None,
        "model": "ols",
    }
    estimates = linear_estimates(problem, positions, fit, covariance, variance, results, by_likelihood=True)
    if making_constant is not None:
        test = reported_test(estimates, slopes_chi2(fit.b, covariance.V, making_constant), len(fit.b) - 1)
        estimates = estimates.updated(df_m=test.df, F=test.statistic, p=test.p)
    betas = np.zeros(len(estimates.names))
    betas[positions] = standardized_coefficients(y, problem.main.columns, fit)
    return estimates.updated(beta=Matrix.of(betas, ["y1"], estimates.names))


def _absorbing(session: Session, call: Call) -> Estimates:
    if variance_of(call).kind in ("hc2", "hc3") or (call.weight and call.weight.type == "iweight"):
        raise StataError(198, "iweights, vce(hc2) and vce(hc3) not allowed with absorb()")
    return absorbing_indicators(session, call).updated(model="fe")


def _problem(session: Session, call: Call) -> tuple[EstimationProblem, Floats | None]:
    """Under hascons, also the combination of the estimated columns that is 1 in every row."""
    main = main_equation(session, call, OutcomeKind.CONTINUOUS)
    if call.which("noconstant", "hascons") == "hascons":
        problem = problem_for(session, call, ModelRequest((replace(main, constant=False),)))
        check_enough_rows(problem)
        making_constant = constant_combination(regression_of(np.ones(problem.model.n_rows), problem.main)[0])
        if making_constant is not None:
            return problem, making_constant
        session.console.print("note: hascons false; the covariates make no constant, so one is added.")
    return problem_for(session, call, ModelRequest((main,))), None
