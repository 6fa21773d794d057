"""xtreg: fixed effects, the between regression, and random effects by GLS or maximum likelihood."""

from dataclasses import replace

import numpy as np

from ermcli.commands.estimators import panel_regressions, random_effects
from ermcli.commands.estimators.common import against_constant, main_equation
from ermcli.commands.estimators.linear import (
    not_by_likelihood,
)
from ermcli.commands.estimators.panel_regressions import THETAS, Panels
from ermcli.commands.framework.constraints import CONSTRAINTS
from ermcli.commands.framework.derived import stored_row
from ermcli.commands.framework.estimator import PANEL_PREFIXES, estimator
from ermcli.commands.framework.fitting import problem_for
from ermcli.commands.framework.headers import BLANK, count_lines, group_lines, test_lines
from ermcli.commands.framework.maximization import MAXIMIZE
from ermcli.commands.framework.options import COLLINEAR, NOCONSTANT, Variance, variance_of, variance_options
from ermcli.commands.framework.report import Presentation, Showing
from ermcli.commands.framework.stored import panel_results
from ermcli.data.sources import Sources
from ermcli.data.timeseries import panel_variable
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.model.layout import OutcomeKind
from ermcli.render.coefficients import Row
from ermcli.render.header import render_header, spread
from ermcli.render.numbers import fixed_text, number_text
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import per_panel
from ermcli.specification.request import Request
from ermcli.syntax import Call, Flag, Terms
from ermcli.wording import plain_number

_ONLY_MLE = [NOCONSTANT, CONSTRAINTS, COLLINEAR, *MAXIMIZE]


def _header(e: Stored) -> list[str]:
    if e.macro("model") == "ml":
        return random_effects.LINEAR.header(e)
    lines = group_lines(e, "R-squared:")
    for line, (name, label) in enumerate({"r2_w": "Within ", "r2_b": "Between", "r2_o": "Overall"}.items(), start=3):
        lines[line] = replace(lines[line], left=f"     {label} = {fixed_text(e.scalar(name), 4)}")
    *tests, last = test_lines(e.updated(ll=None))
    overlap = f"corr(u_i, Xb) = {fixed_text(e.scalar('corr'), 4)}" if "corr" in e else "corr(u_i, X) = 0 (assumed)"
    if e.macro("model") == "be":
        overlap = f"sd(u_i + avg(e_i.)) = {number_text(e.scalar('rmse'), '%9.0g')}"
    return render_header([*count_lines(e), *lines, BLANK, *tests, replace(last, left=overlap)], 17, 10)


def _rows(rows: list[Row], showing: Showing) -> list[Row]:
    e = showing.estimates.stored
    if e.macro("model") == "ml":
        return random_effects.LINEAR.rows(rows, showing)
    if e.macro("model") == "be":
        return rows
    remarks = {"sigma_u": "", "sigma_e": "", "rho": "(fraction of variance due to u_i)"}
    if showing.options.get("theta"):
        remarks |= {"theta": ""} if "theta" in e else dict.fromkeys(THETAS, "")
    return [*rows, *(stored_row(e, name, remark) for name, remark in remarks.items() if name in e)]


def _footer(e: Stored) -> list[str]:
    if "F_f" not in e:
        return random_effects.LINEAR.footer(e)
    df = f"{plain_number(e.scalar('df_a'))}, {plain_number(e.scalar('df_r'))}"
    test = f"F test that all u_i=0: F({df}) = {fixed_text(e.scalar('F_f'), 2)}"
    return [spread(test, f"Prob > F = {fixed_text(e.scalar('p_f'), 4)}")]


@estimator(
    "xtreg",
    "Linear regression with fixed or random effects",
    Terms(),
    options=[
        Flag("re", help="random effects by GLS, the default"),
        Flag("fe", help="fixed effects"),
        Flag("be", help="the regression of the panels' means"),
        Flag("mle", help="random effects by maximum likelihood"),
        random_effects.PANEL,
        variance_options("conventional", "oim"),
        _ONLY_MLE,
    ],
    reporting=[Flag("THeta", help="with re, show the share of its mean that GLS takes from each panel")],
    presentation=Presentation(_header, _rows, _footer),
    weights="aweight fweight pweight iweight",
    prefixes=PANEL_PREFIXES,
)
def xtreg(session: Session, call: Call) -> Estimates:
    model = call.at_most_one("re", "fe", "be", "mle") or "re"
    _check_options(call, model)
    if model == "mle":
        problem = problem_for(session, call, random_effects.panel_request(session, call, OutcomeKind.CONTINUOUS))
        estimates = random_effects.fit_continuous(session, call, problem, "ML")
        exact = dict.fromkeys(("reintmethod", "n_requad", "intmethod", "n_quad"))
        return against_constant(session, call, problem, estimates).updated(model="ml", **exact)

    panel = call["i"] or panel_variable(session.data)
    request = Request((main_equation(session, call, OutcomeKind.CONTINUOUS),))
    problem = problem_for(session, call, request, Sources(session.data).complete([panel]))
    panels = Panels.of(problem, panel)
    variance = variance_of(call, "conventional")
    if variance.is_robust:
        variance = Variance("cluster", variance.cluster or panel)
        problem = replace(problem, cluster=variance.cluster)
        per_panel(
            np.asarray(problem.clusters()), panels.codes, f"panels are not nested within clusters of {variance.cluster}"
        )
    if model == "be":
        estimates = panel_regressions.between(session, problem, panels, variance)
    elif model == "fe":
        estimates = panel_regressions.fixed(session, problem, panels, variance)
    else:
        estimates = panel_regressions.random(problem, panels, variance)
    if model != "be":
        u, e = estimates.stored.scalar("sigma_u"), estimates.stored.scalar("sigma_e")
        estimates = estimates.updated(rho=u**2 / (u**2 + e**2))
    return not_by_likelihood(estimates).updated(**panel_results(panels.codes, panel), model=model)


def _check_options(call: Call, model: str) -> None:
    weights = {"re": (), "be": (), "fe": ("aweight", "fweight", "pweight"), "mle": ("iweight",)}[model]
    if call.weight and call.weight.type not in weights:
        raise StataError(101, f"{call.weight.type}s not allowed with xtreg, {model}")
    if variance_of(call, "").kind == ("conventional" if model == "mle" else "oim"):
        raise StataError(198, f"vce({call['vce'].keyword}) not allowed with xtreg, {model}")
    if model == "be" and variance_of(call).is_robust:
        raise StataError(198, "a robust variance is not allowed with xtreg, be")
    if call["theta"] and model != "re":
        raise StataError(198, "option theta is allowed only with option re")
    for option in _ONLY_MLE:
        if call.given(option.name) and model != "mle":
            raise StataError(198, f"option {option.label()} is allowed only with option mle")
