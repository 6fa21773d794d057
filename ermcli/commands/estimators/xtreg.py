"""xtreg: fixed effects, the between regression, and random effects by GLS or maximum likelihood."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators import random_effects
from ermcli.commands.estimators.absorbing import SweptRegression
from ermcli.commands.estimators.least_squares import (
    error_structure,
    linear_estimates,
    omitting,
    regression_arrays,
    scaled_weights,
)
from ermcli.commands.estimators.likelihood_ratio import against_constant
from ermcli.commands.estimators.outcome_equation import main_equation
from ermcli.commands.framework.constraints import CONSTRAINTS
from ermcli.commands.framework.derived import stored_row
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import problem_for
from ermcli.commands.framework.headers import BLANK, count_lines, group_lines, test_lines
from ermcli.commands.framework.maximization import MAXIMIZE
from ermcli.commands.framework.options import COLLINEAR, CRE, NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import Results, panel_results
from ermcli.data.groups import Groups
from ermcli.data.sources import Sources
from ermcli.data.timeseries import panel_variable
from ermcli.errors import StataError
from ermcli.inference.covariance import is_nested
from ermcli.inference.regression import ErrorStructure, linear_covariance
from ermcli.inference.wald import f_tail
from ermcli.interpreter.session import Session
from ermcli.linear.absorption import Absorber, EffectSet
from ermcli.linear.least_squares import adjusted_r2, normal_loglik
from ermcli.linear.panels import (
    PanelIndex,
    PanelSummary,
    between_regression,
    checked_df,
    panel_summary,
    random_effects_gls,
    varying_between,
)
from ermcli.model.layout import OutcomeKind
from ermcli.postestimation import statistics
from ermcli.postestimation.prediction import Predictions, Statistic
from ermcli.postestimation.statistics import INDEX_ONLY, RESIDUALS, STDP, XB
from ermcli.render.coefficients import Row
from ermcli.render.header import render_header, spread
from ermcli.render.numbers import fixed_text, number_text
from ermcli.specification.estimates import Estimates, Method, Variance
from ermcli.specification.problem import EstimationProblem, per_panel
from ermcli.specification.request import ModelRequest
from ermcli.syntax import Call, Exclusive, Flag, Options, Terms
from ermcli.syntax.options import flattened
from ermcli.syntax.restrictions import Parsed, Restriction
from ermcli.wording import plain_number

_THETAS = {"thta_min": 0, "thta_5": 5, "thta_50": 50, "thta_95": 95, "thta_max": 100}  # percentiles in e()
_ONLY_MLE: Options = [NOCONSTANT, CONSTRAINTS, COLLINEAR, MAXIMIZE]

XTREG_PREDICTIONS = Predictions(
    (
        *(XB, STDP, replace(RESIDUALS, declared="ue", label="u[i] + e[i,t]")),
        Statistic("xbu", "Linear prediction with the panel's effect", statistics.with_effect, averageable=False),
        Statistic("u", "u[i], the panel's effect", statistics.panel_effect, averageable=False),
        Statistic("e", "e[i,t], the row's error", statistics.row_error, averageable=False),
    ),
    scores=False,
)


def panel_header(estimates: Estimates) -> list[str]:
    e = estimates.shown
    if estimates.method is Method.ML:
        return random_effects.LINEAR.header(estimates)
    lines = group_lines(e, "R-squared:")
    for line, (name, label) in enumerate({"r2_w": "Within ", "r2_b": "Between", "r2_o": "Overall"}.items(), start=3):
        lines[line] = replace(lines[line], left=f"     {label} = {fixed_text(e.scalar(name), 4)}")
    *tests, last = test_lines(e)
    overlap = f"corr(u_i, Xb) = {fixed_text(e.scalar('corr'), 4)}" if "corr" in e else "corr(u_i, X) = 0 (assumed)"
    if estimates.method is None:  # first differences
        overlap = ""
    if estimates.method is Method.BETWEEN:
        overlap = f"sd(u_i + avg(e_i.)) = {number_text(e.scalar('rmse'), '%9.0g')}"
    return render_header([*count_lines(e), *lines, BLANK, *tests, replace(last, left=overlap)], 17, 10)


def panel_rows(rows: list[Row], showing: Showing) -> list[Row]:
    e = showing.estimates.stored
    if showing.estimates.method is Method.ML:
        return random_effects.LINEAR.rows(rows, showing)
    if showing.estimates.method is Method.BETWEEN:
        return rows
    remarks = {"sigma_u": "", "sigma_e": "", "rho": "(fraction of variance due to u_i)"}
    if showing.options.get("theta"):
        remarks |= {"theta": ""} if "theta" in e else dict.fromkeys(_THETAS, "")
    return [*rows, *(stored_row(e, name, remark) for name, remark in remarks.items() if name in e)]


def panel_footer(estimates: Estimates) -> list[str]:
    e = estimates.shown
    if "F_f" not in e:
        return random_effects.LINEAR.footer(estimates)
    df = f"{plain_number(e.scalar('df_a'))}, {plain_number(e.scalar('df_r'))}"
    test = f"F test that all u_i=0: F({df}) = {fixed_text(e.scalar('F_f'), 2)}"
    return [spread(test, f"Prob > F = {fixed_text(e.scalar('p_f'), 4)}")]


class _FitsModel(Restriction):
    """Each model takes its own weights, variances and options."""

    def check(self, clause: Parsed) -> None:
        model = next(filter(clause.given, ("fe", "be", "mle")), "re")
        weights = {"re": (), "be": (), "fe": ("aweight", "fweight", "pweight"), "mle": ("iweight",)}[model]
        if clause.weight and clause.weight.type not in weights:
            raise StataError(101, f"{clause.weight.type}s not allowed with xtreg, {model}")
        vce = clause.parsed("vce").keyword if clause.given("vce") else ""
        if vce == ("conventional" if model == "mle" else "oim"):
            raise StataError(198, f"vce({vce}) not allowed with xtreg, {model}")
        if model == "be" and (Variance(vce).is_robust or clause.given("robust") or clause.given("cluster")):
            raise StataError(198, "a robust variance is not allowed with xtreg, be")
        owners = {"theta": "re", "nonest": "fe", "dfadj": "fe"} | {one.name: "mle" for one in flattened(_ONLY_MLE)}
        for name in filter(clause.given, owners):
            if owners[name] != model:
                raise StataError(198, f"option {clause.label(name)} is allowed only with option {owners[name]}")


@estimator(
    "xtreg",
    "Linear regression with fixed or random effects",
    Terms(),
    options=[
        Flag("re", help="random effects by GLS, the default"),
        Flag("fe", help="fixed effects"),
        Flag("be", help="the regression of the panels' means"),
        Flag("mle", help="random effects by maximum likelihood"),
        Flag("nonest", help="with fe, allow clusters that cut across panels"),
        Flag("dfadj", help="with fe, count the panels' effects in the degrees of freedom of a clustered variance"),
        CRE,
        random_effects.PANEL,
        variance_options("conventional", "oim"),
        _ONLY_MLE,
        Exclusive("cre", "fe", "be"),
        Exclusive("re", "fe", "be", "mle"),
        _FitsModel(),
    ],
    reporting=[Flag("THeta", help="with re, show the share of its mean that GLS takes from each panel")],
    presentation=Presentation(panel_header, panel_rows, panel_footer),
    weights="aweight fweight pweight iweight",
    prefixes=PANEL_PREFIXES,
    predictions=XTREG_PREDICTIONS,
    predictions_by_method={Method.BETWEEN: INDEX_ONLY},
)
def xtreg(session: Session, call: Call) -> Estimates:
    model = call.which("re", "fe", "be", "mle") or "re"
    if model == "mle":
        problem = problem_for(session, call, random_effects.panel_request(session, call, OutcomeKind.CONTINUOUS))
        estimates = random_effects.fit_continuous(session, call, problem, "ML")
        exact = dict.fromkeys(("reintmethod", "n_requad", "intmethod", "n_quad"))
        return against_constant(session, call, problem, estimates).updated(model="ml", **exact)

    panel = call["i"] or panel_variable(session.data)
    request = ModelRequest((main_equation(session, call, OutcomeKind.CONTINUOUS),))
    problem = problem_for(session, call, request, Sources(session.data).complete([panel]))
    panels = panel_index(problem, panel)
    problem, variance = clustered_by_panel(problem, panels, panel, variance_of(call, "conventional"), call["nonest"])
    if model == "fe":
        estimates = _fixed_effects(session, problem, panels, variance, counts_effects=call["dfadj"])
    elif model == "be":
        estimates = _between_effects(session, problem, panels, variance)
    else:
        estimates = _random_effects(problem, panels, variance)
    return estimates.updated(**panel_results(panels.codes, panel), model=model)


def clustered_by_panel(
    problem: EstimationProblem, panels: PanelIndex, panel: str, variance: Variance, may_cross: bool = False
) -> tuple[EstimationProblem, Variance]:
    """A robust variance is clustered on the panels, or on something that holds them whole."""
    if not variance.is_robust:
        return problem, variance
    problem = replace(problem, cluster=variance.cluster or panel)
    if problem.cluster != panel and not may_cross and not is_nested(panels.codes, np.asarray(problem.clusters())):
        raise StataError(498, f"panels are not nested within clusters of {variance.cluster}")
    return problem, Variance("cluster", problem.cluster)


def panel_index(problem: EstimationProblem, panel: str) -> PanelIndex:
    groups, weights = Groups.of([problem.sources.variable(panel).values]), scaled_weights(problem)
    if groups.count < 2:
        raise StataError(2001, f"insufficient observations: {panel} has only one panel")
    if weights is not None:
        per_panel(weights, groups.codes, "weights must be constant within each panel")
    return PanelIndex(groups.codes, weights)


def _fixed_effects(
    session: Session, problem: EstimationProblem, panels: PanelIndex, variance: Variance, counts_effects: bool
) -> Estimates:
    within = SweptRegression.of(
        session, problem, Absorber([EffectSet(panels.codes)], panels.weights, session.settings.processors)
    )
    problem, positions, fit, y, df_a = within.problem, within.positions, within.fit, within.outcome, panels.count - 1
    df = checked_df(problem.count() - df_a - len(fit.b))
    # The effects cost the error variance degrees of freedom, but the sandwich only on request.
    errors = error_structure(problem, variance)
    errors = replace(errors, absorbed=df_a if counts_effects or not variance.is_robust else 0)
    covariance = linear_covariance(fit, errors)._replace(error_variance=fit.rss / df)
    results: Results = {}
    if not variance.is_robust:
        F = within.effects_F(df_a, df)
        results = {"F_f": F, "p_f": f_tail(F, df_a, df)}
    n, total = problem.count(), within.within_squares
    results |= {
        **fixed_effects_results(panel_summary(y, within.index(), panels), np.sqrt(covariance.error_variance)),
        "title": "Fixed-effects (within) regression",
        "df_r": covariance.df,
        "df_a": df_a,
        "rss": fit.rss,
        "mss": total - fit.rss,
        "r2": 1 - fit.rss / total if total else np.nan,
        "r2_a": adjusted_r2(fit.rss, total, n, len(fit.b) + int(errors.absorbed), True) if total else np.nan,
        "ll": normal_loglik(fit.rss, n),
        "ll_0": normal_loglik(total, n),
    }
    return linear_estimates(problem, positions, fit, covariance, variance, results)


def _between_effects(session: Session, problem: EstimationProblem, panels: PanelIndex, variance: Variance) -> Estimates:
    _, X, positions = regression_arrays(problem)
    varying = varying_between(X, panels)
    problem = omitting(session, problem, [position for k, position in enumerate(positions[:-1]) if k not in varying])
    y, X, positions = regression_arrays(problem)
    fit = between_regression(y, X, panels)
    covariance = linear_covariance(fit, ErrorStructure(n=panels.count))
    results = r2_results(panel_summary(y, X @ fit.b, panels))
    results |= {
        "title": "Between regression (regression on group means)",
        "df_r": covariance.df,
        "rss": fit.rss,
        "r2": results["r2_b"],
        "ll": normal_loglik(fit.rss, panels.count),
    }
    return linear_estimates(problem, positions, fit, covariance, variance, results)


def _random_effects(problem: EstimationProblem, panels: PanelIndex, variance: Variance) -> Estimates:
    y, X, positions = regression_arrays(problem)
    gls, has_means = random_effects_gls(y, X, panels), bool(problem.specification.panel_means)
    results: Results = {
        **r2_results(panel_summary(y, X @ gls.fit.b, panels)),
        **deviation_results(gls.sigma_u, gls.sigma_e),
        "title": "Correlated random-effects regression" if has_means else "Random-effects GLS regression",
    }
    if np.ptp(panels.sizes) == 0:
        results["theta"] = float(gls.theta[0])
    else:
        for name, percent in _THETAS.items():
            results[name] = float(np.percentile(gls.theta, percent, method="averaged_inverted_cdf"))
    covariance = linear_covariance(gls.fit, error_structure(problem, variance))
    return linear_estimates(problem, positions, gls.fit, covariance, variance, results)


def r2_results(summary: PanelSummary) -> Results:
    return {"r2_w": summary.r2_within, "r2_b": summary.r2_between, "r2_o": summary.r2_overall}


def fixed_effects_results(summary: PanelSummary, sigma_e: float) -> Results:
    deviations = deviation_results(summary.effects_deviation, sigma_e)
    return {**r2_results(summary), **deviations, "corr": summary.effects_correlation}


def deviation_results(sigma_u: float, sigma_e: float) -> Results:
    total = sigma_u**2 + sigma_e**2
    return {"sigma_u": sigma_u, "sigma_e": sigma_e, "rho": sigma_u**2 / total if total else np.nan}
