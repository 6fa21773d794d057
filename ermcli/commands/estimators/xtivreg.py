"""xtivreg: two-stage least squares on panels, after the within, between, GLS or first-difference transformation."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators import random_effects
from ermcli.commands.estimators.instrumented import InstrumentedProblem
from ermcli.commands.estimators.iv_syntax import differenced, instrument_lines, roles_of
from ermcli.commands.estimators.least_squares import error_structure, show_first_stages
from ermcli.commands.estimators.xtreg import (
    XTREG_PREDICTIONS,
    clustered_by_panel,
    deviation_results,
    fixed_effects_results,
    panel_header,
    panel_index,
    panel_rows,
    r2_results,
)
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.options import NOCONSTANT, variance_of, variance_options
from ermcli.commands.framework.report import Presentation
from ermcli.commands.framework.stored import Results, panel_results
from ermcli.data.sources import Sources
from ermcli.data.timeseries import panel_variable
from ermcli.inference.regression import linear_covariance
from ermcli.interpreter.session import Session
from ermcli.linear.instruments import k_class
from ermcli.linear.panel_instruments import error_components, instrumented_gls
from ermcli.linear.panels import checked_df, panel_summary
from ermcli.postestimation.prediction import Predictions
from ermcli.postestimation.statistics import INDEX_ONLY, RESIDUALS, STDP, XB
from ermcli.specification.estimates import Estimates, Method
from ermcli.syntax import Call, Exclusive, Flag, Needs, RulesOut
from ermcli.syntax.estimation import Instrumented

_TITLES = {
    "re": "G2SLS random-effects IV regression",
    "fe": "Fixed-effects (within) IV regression",
    "be": "Between-effects IV regression",
    "fd": "First-differenced IV regression",
}


@estimator(
    "xtivreg",
    "Instrumental-variables regression on panels",
    Instrumented(),
    options=[
        Flag("re", help="random effects by G2SLS, the default"),
        Flag("fe", help="fixed effects"),
        Flag("be", help="the regression of the panels' means"),
        Flag("fd", help="first differences"),
        Flag("EC2sls", help="with re, Baltagi's instruments: deviations and means apart"),
        NOCONSTANT,
        random_effects.PANEL,
        variance_options("conventional"),
        Flag("SMall", help="t and F in place of z and chi2"),
        Flag("FIRST", help="also show the first-stage regressions"),
        Exclusive("re", "fe", "be", "fd"),
        RulesOut("ec2sls", "fe", "be", "fd", "first"),
        Needs("noconstant", "fd"),
    ],
    presentation=Presentation(panel_header, panel_rows, instrument_lines),
    weights="",
    prefixes=PANEL_PREFIXES,
    predictions=Predictions((XB, STDP, replace(RESIDUALS, declared="e")), scores=False),
    predictions_by_method={
        Method.BETWEEN: INDEX_ONLY,
        Method.FIXED_EFFECTS: XTREG_PREDICTIONS,
        Method.RANDOM_EFFECTS: XTREG_PREDICTIONS,
    },
)
def xtivreg(session: Session, call: Call) -> Estimates:
    model = call.which("re", "fe", "be", "fd") or "re"
    panel, roles = call["i"] or panel_variable(session.data), roles_of(session, call.arguments)
    roles = differenced(roles) if model == "fd" else roles
    asked = InstrumentedProblem.asked(session, call, roles, Sources(session.data).complete([panel]))
    panels = panel_index(asked.problem, panel)
    problem, variance = clustered_by_panel(asked.problem, panels, panel, variance_of(call, "conventional"))
    asked, errors = replace(asked, problem=problem), error_structure(problem, variance)

    results: Results = {"title": _TITLES[model].replace("G2", "EC2" if call["ec2sls"] else "G2"), "model": model}
    if model == "fe":
        asked = asked.transformed(session, panels.within)
        errors = errors if variance.is_robust else replace(errors, absorbed=panels.count - 1)
    elif model == "be":  # each panel's mean counts once for each of its rows
        asked = asked.transformed(session, panels.means)
        asked = replace(asked, equation=replace(asked.equation, weights=panels.sizes / panels.sizes.mean()))
        clusters = None if errors.clusters is None else panels.firsts(errors.clusters)
        errors = replace(errors, n=panels.count, clusters=clusters)
    elif model == "re":
        sigma_u, sigma_e = error_components(asked.equation, panels)
        results |= deviation_results(sigma_u, sigma_e)
        asked = replace(asked, equation=instrumented_gls(asked.equation, panels, sigma_u, sigma_e, call["ec2sls"]))
    checked_df(errors.n - errors.absorbed - len(asked.positions))
    if call["first"]:
        show_first_stages(session, call, asked.first_stages(errors))
    fit = k_class(asked.equation)
    covariance = linear_covariance(fit, errors)

    # What describes the fit is computed from the variables before their transformation.
    levels = InstrumentedProblem.of(
        asked.problem, asked.endogenous, [c for c in asked.included if c.parts] + asked.excluded
    ).equation
    summary = panel_summary(levels.y, levels.X @ fit.b, panels)
    results |= r2_results(summary) | panel_results(panels.codes, panel)
    if model == "fe":
        sigma_e = np.sqrt(fit.rss / checked_df(errors.n - panels.count - len(fit.b) + 1))
        results |= fixed_effects_results(summary, sigma_e) | {"df_a": panels.count - 1}
    results |= {"rss": fit.rss, "df_rz": covariance.df, "df_r": covariance.df if call["small"] else None}
    return asked.estimates(fit, covariance, variance, results)
