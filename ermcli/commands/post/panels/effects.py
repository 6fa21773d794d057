"""estat icc, estat mundlak and xttest0."""

from dataclasses import replace

import numpy as np
from scipy.special import expit, logit

from ermcli.commands.framework.coefficients import rows_of
from ermcli.commands.framework.display import LEVEL, level_of
from ermcli.commands.framework.estimator import EstimationCommand, resampling_prefix
from ermcli.commands.framework.rebuilding import rebuilt_problem
from ermcli.diagnostics.cautions import warning_lines
from ermcli.errors import StataError
from ermcli.inference.wald import chi2_tail, wald
from ermcli.interpreter.session import Session
from ermcli.linear.panels import PanelIndex, random_effects_score
from ermcli.postestimation.fitted import Fitted
from ermcli.postestimation.random_effects import intraclass_correlations
from ermcli.render.grid import Grid, simple_table
from ermcli.render.numbers import fixed_text, number_text
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates, Method
from ermcli.specification.problem import cluster_codes
from ermcli.syntax import Call, command
from ermcli.wording import plain_number


@command("estat icc", "The share of the unexplained variance that is due to the random effect", options=[LEVEL])
def icc(session: Session, call: Call) -> None:
    fit, level = Fitted.of(session.current_estimates()), level_of(session, call)
    if not fit.specification.layout.with_effects:
        raise StataError(321, "estat icc needs random effects that were fitted by maximum likelihood")
    session.console.note(warning_lines(fit.estimates.stored))
    names, shares, errors = intraclass_correlations(fit)

    # The limits are found on the logit scale, so that they stay between 0 and 1.
    stripes = [Stripe("", name) for name in names]
    rows = rows_of(stripes, logit(shares), (errors / (shares * (1 - shares))) ** 2, level, fit.estimates.df)
    table = np.column_stack([shares, errors, expit([[row.lower, row.upper] for row in rows])])
    titles = [["ICC", "Std. err.", f"[{plain_number(level)}% conf.", "interval]"]]
    entries = [(name, [number_text(value, "%9.0g") for value in row]) for name, row in zip(names, table, strict=True)]
    session.console.print(["", f"Residual intraclass correlation within {fit.specification.panel}", ""])
    session.console.print(simple_table("Equation", titles, [entries]))
    session.r = Stored.of(
        icc2=shares[0],
        se2=errors[0],
        ci2=Matrix.of(table[0, 2:]),
        level=level,
        icc=Matrix.of(table, stripes, ["icc", "se", "ll", "ul"]),
    )


@command("estat MUNDlak", "Test that the covariates are uncorrelated with the panels' effects")
def mundlak(session: Session, call: Call) -> None:
    estimates = _with_means(session, Fitted.of(session.current_estimates()))
    assert estimates.specification is not None
    session.console.note(warning_lines(estimates.stored))
    names = {mean.name for mean in estimates.specification.panel_means}
    tested = [stripe.name in names for stripe in estimates.names]
    chi2, df, _ = wald(estimates.b, estimates.V, np.eye(len(tested))[tested])
    p = chi2_tail(chi2, df)
    session.console.print(
        [
            "",
            "Mundlak specification test",
            "H0: Covariates are uncorrelated with unobserved panel-level effects",
            "",
            f"{f'chi2({df})':>11} = {fixed_text(chi2, 2):>6}",
            f"Prob > chi2 = {fixed_text(p, 4)}",
        ]
    )
    session.r = Stored.of(chi2_mundlak=chi2, df_mundlak=df, p_mundlak=p, chi2=chi2, df=df, p=p)


def _with_means(session: Session, fit: Fitted) -> Estimates:
    """The fit itself if it has option cre, and else its command run again with that option."""
    estimates = fit.estimates
    if fit.specification.panel_means:
        return estimates
    call = session.parse(estimates.stored.macro("cmdline"))
    if "ivar" not in estimates.stored or not isinstance(call.command, EstimationCommand):
        raise StataError(321, f"estat mundlak not valid after {estimates.command}; it needs a panel model")
    if estimates.variance.prefix or resampling_prefix(call):
        raise StataError(321, "for a test with a resampled variance, fit the model with option cre")
    options = {name: value for name, value in call.options.items() if name not in ("re", "fe", "be", "from")}
    with session.console.quietly():
        refit = call.command.estimate(session, replace(call, options={**options, "cre": True}))
    if refit.specification is None or not refit.specification.panel_means:
        raise StataError(321, f"estat mundlak not valid after {estimates.command}")
    if (refit.sample_mask(session.data) != estimates.sample_mask(session.data)).any():
        raise StataError(459, "the estimation sample has changed; fit the model again")
    if refit.stored.scalar("converged") == 0:
        raise StataError(430, "convergence not achieved by the model with the panels' means")
    return refit


@command("xttest0", "Breusch and Pagan's test for random effects, after xtreg, re")
def xttest0(session: Session, call: Call) -> None:
    estimates = session.current_estimates()
    if not estimates.made_by("xtreg") or estimates.method is not Method.RANDOM_EFFECTS:
        raise StataError(301, "last estimates not xtreg, re")
    e, problem = estimates.stored, rebuilt_problem(session, estimates)
    outcome, panel, y = problem.specification.main.outcome, e.macro("ivar"), np.asarray(problem.main.lower)
    X = np.column_stack([column for column in problem.main.columns if column is not None]).astype(np.float64)
    panels = PanelIndex(cluster_codes(session.data, panel, problem.sample.used))

    # The alternative is one-sided, so half of the statistic's distribution is at zero.
    lm = random_effects_score(y, X, panels) if e.scalar("sigma_u") > 0 else 0.0
    p = chi2_tail(lm, 1) / 2 if lm > 0 else 1.0

    grid = Grid(8, [11, 18], indent=16)
    grid.row("", ["Var", "SD = sqrt(Var)"])
    grid.rule()
    for name, deviation in ((outcome, y.std(ddof=1)), ("e", e.scalar("sigma_e")), ("u", e.scalar("sigma_u"))):
        grid.row(name, [number_text(deviation**2, "%9.0g"), number_text(deviation, "%9.0g")])
    session.console.print(
        [
            "",
            "Breusch and Pagan Lagrangian multiplier test for random effects",
            "",
            f"        {outcome}[{panel},t] = Xb + u[{panel}] + e[{panel},t]",
            "",
            "        Estimated results:",
            *grid.lines,
            "",
            "        Test: Var(u) = 0",
            f"{'chibar2(01)':>40} = {fixed_text(lm, 2):>8}",
            f"{'Prob > chibar2':>40} = {fixed_text(p, 4):>8}",
        ]
    )
    session.r = Stored.of(lm=lm, df=1, p=p)
