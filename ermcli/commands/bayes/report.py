"""Showing a Bayesian fit. The draws are stored in e(draws), chain after chain."""

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.estimation.options import DISPLAY, display_options
from ermcli.commands.estimation.report import note_lines
from ermcli.commands.estimation.table import value_labels
from ermcli.errors import StataError
from ermcli.inference.bayes.chains import summarize
from ermcli.render.coefficients import number_text
from ermcli.render.header import PAGE_WIDTH, HeaderLine, count_text, render_header
from ermcli.render.posterior import column_titles, render_parameters
from ermcli.results import Stored, Stripe
from ermcli.session import Session
from ermcli.syntax import Clause, Flag, Option, Options, Real

# Options about tests and about terms left out have nothing to act on here.
LAYOUT = [option for option in DISPLAY if option.name in ("vsquish", "fvlabel", "fvwrap", "fvwrapon", "lstretch")]
INTERVALS: Options = [
    Option("CLEVel", Real(10, 99.99), help="credible level, in percent"),
    Flag("hpd", help="highest-density intervals, not equal-tailed ones"),
    LAYOUT,
]


def stored_draws(session: Session) -> tuple[tuple[Stripe, ...], Floats]:
    """The parameters' names, and the draws in the shape (chains, draws, parameters)."""
    matrix = session.e.matrix("draws")
    if matrix is None:
        raise StataError(301, "last Bayesian estimates not found; use bayes: first")
    return matrix.columns, matrix.values.reshape(int(session.e.scalar("nchains")), -1, len(matrix.columns))


def show_parameters(
    session: Session, clause: Clause, names: list[Stripe], titles: list[str], table: Floats, formats: list[str]
) -> None:
    options = display_options(session, clause)
    session.console.print(["", *render_parameters(names, titles, table, formats, value_labels(session.data), options)])


def show_summary(session: Session, clause: Clause, names: list[Stripe], draws: Floats) -> Floats:
    level = clause.get("clevel", session.e.scalar("clevel"))
    hpd = clause["hpd"] or (not clause.given("clevel") and session.e.macro("crtype") == "hpd")
    table = np.column_stack(summarize(draws, level, hpd))
    columns = column_titles("Mean", "Std. dev.", "MCSE", "Median") + f"[{level:g}% cred. interval]".rjust(22)
    show_parameters(
        session, clause, names, [("HPD" if hpd else "Equal-tailed").center(20), columns], table, ["%9.0g"] * 6
    )
    return table


def show_fit(session: Session, clause: Clause) -> None:
    names, draws = stored_draws(session)
    e, rule = session.e, "-" * PAGE_WIDTH
    if not clause["nomodelsummary"]:
        session.console.print(["", "Model summary", rule, "Priors:", *e.macro("priors").splitlines(), rule])
    if not clause["noheader"]:
        session.console.print(["", *_header(e)])
    show_summary(session, clause, list(names), draws)
    session.console.note(note_lines(e))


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
