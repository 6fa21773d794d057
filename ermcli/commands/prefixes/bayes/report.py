"""Showing a Bayesian fit. The draws are stored in e(draws), chain after chain."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.coefficients import note_lines, value_labels
from ermcli.commands.framework.display import DISPLAY, display_options
from ermcli.errors import StataError
from ermcli.inference.bayes.chains import summarize
from ermcli.interpreter.session import Session
from ermcli.render.coefficients import NARROW, Row, render_parameters
from ermcli.render.grid import ruler
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import count_text, number_text
from ermcli.render.text import PAGE_WIDTH
from ermcli.results import Stored, Stripe
from ermcli.syntax import CONFIDENCE, Clause, Flag, Option, Options

# Options about tests and about terms left out have nothing to act on here.
LAYOUT = [option for option in DISPLAY if option.name in ("vsquish", "fvlabel", "fvwrap", "fvwrapon", "lstretch")]
INTERVALS: Options = [
    Option("CLEVel", CONFIDENCE, help="credible level, in percent"),
    Flag("hpd", help="highest-density intervals, not equal-tailed ones"),
    LAYOUT,
]


def stored_draws(e: Stored) -> tuple[tuple[Stripe, ...], Floats]:
    """The parameters' names, and the draws in the shape (chains, draws, parameters)."""
    matrix = e.matrix("draws")
    if matrix is None:
        raise StataError(301, "last Bayesian estimates not found; use bayes: first")
    return matrix.columns, matrix.values.reshape(int(e.scalar("nchains")), -1, len(matrix.columns))


def posterior_rows(e: Stored, level: float) -> list[Row]:
    """For tables of estimates: the mean, the standard deviation and the credible interval, with no test."""
    names, draws = stored_draws(e)
    summary = summarize(draws, level, e.macro("crtype") == "hpd")
    numbers = np.column_stack([summary.mean, summary.sd, summary.lower, summary.upper]).tolist()
    return [
        Row(name, mean, sd, lower=lower, upper=upper, tested=False)
        for name, (mean, sd, lower, upper) in zip(names, numbers, strict=True)
    ]


def show_parameters(
    session: Session, clause: Clause, names: list[Stripe], titles: list[str], table: Floats, formats: list[str]
) -> None:
    options = display_options(session, clause)
    session.console.print(["", *render_parameters(names, titles, table, formats, value_labels(session.data), options)])


def show_summary(session: Session, e: Stored, clause: Clause, names: list[Stripe], draws: Floats) -> Floats:
    level = clause.get("clevel") or clause.get("level") or e.scalar("clevel")
    hpd = bool(clause.get("hpd")) or (not clause.given("clevel") and e.macro("crtype") == "hpd")
    table = np.column_stack(summarize(draws, level, hpd))
    columns = "Mean   Std. dev.     MCSE     Median" + f"[{level:g}% cred. interval]".rjust(22)
    titles = [("HPD" if hpd else "Equal-tailed").center(20), columns]
    show_parameters(session, clause, names, titles, table, ["%9.0g", "%9.0g", NARROW, *["%9.0g"] * 3])
    session.console.note(note_lines(e))
    return table


def show_fit(session: Session, e: Stored, clause: Clause) -> None:
    names, draws = stored_draws(e)
    rule = ruler(PAGE_WIDTH)
    if not clause.get("nomodelsummary"):
        session.console.print(["", "Model summary", rule, "Priors:", *e.macro("priors").splitlines(), rule])
    if not clause.get("noheader"):
        session.console.print(["", *_header(e)])
    show_summary(session, e, clause, list(names), draws)


def _header(e: Stored) -> list[str]:
    counts = {"MCMC iterations": "mcmciter", "Burn-in": "burnin", "MCMC sample size": "mcmcsize", "Number of obs": "N"}
    rates = {"Acceptance rate": "arate", "Efficiency:  min": "eff_min", "avg": "eff_avg", "max": "eff_max"}
    if e.scalar("nchains") > 1:
        counts, rates = {"Number of chains": "nchains"} | counts, rates | {"Max Gelman-Rubin Rc": "Rc_max"}
    values = [(label, count_text(e.scalar(name))) for label, name in counts.items()]
    values += [(label, number_text(e.scalar(name), "%6.0g")) for label, name in rates.items()]
    marginal = f"Log marginal-likelihood = {number_text(e.scalar('lml_lm'), '%10.0g')}"
    left = [e.macro("title"), "Curvature-based Metropolis-Hastings sampling", *[""] * (len(values) - 3), marginal]
    lines = [
        HeaderLine(text, label, value, label in ("avg", "max"))
        for text, (label, value) in zip(left, values, strict=True)
    ]
    return render_header(lines, 16, 10)
