"""Showing a fit: its header, constraints, table, footer and notes. All of it is read from the estimates."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ermcli.commands.framework.coefficients import (
    cluster_note,
    coefficient_rows,
    exponentiated,
    note_lines,
    table_matrix,
    value_labels,
    with_offsets,
)
from ermcli.commands.framework.display import display_options, level_of
from ermcli.commands.framework.headers import standard_header, survey_header
from ermcli.interpreter.session import Session
from ermcli.model.names import equations_of
from ermcli.postestimation.linear_expressions import restriction_lines
from ermcli.render.coefficients import CoefficientTable, Row, render_coefficients
from ermcli.render.folding import squeezed
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Clause


def lone_equation(estimates: Estimates) -> Collection[str]:
    """The only equation of a model needs no heading: its name stands in the corner."""
    equations = [name for name in equations_of(estimates.names) if not name.startswith("/")]
    return equations if len(equations) == 1 else ()


class Showing(NamedTuple):
    estimates: Estimates
    level: float
    options: Clause


@dataclass(frozen=True)
class Presentation:
    """Where one estimator's output differs from another's."""

    header: Callable[[Estimates], list[str]] = standard_header
    rows: Callable[[list[Row], Showing], list[Row]] = lambda rows, showing: rows
    footer: Callable[[Estimates], list[str]] = lambda estimates: []
    hidden_equations: Callable[[Estimates], Collection[str]] = lone_equation
    names_outcome: bool = True  # in the table's corner, if the model has one equation
    estimate_title: str = "Coefficient"
    shows_tests: bool = True
    ratio: str | None = None  # the option of RATIO_TITLES that holds unless coef is typed
    also_replays: tuple[str, ...] = ()  # other commands whose fits it shows, when it is typed alone
    retitled: Callable[[CoefficientTable, Showing], CoefficientTable] = lambda table, showing: table  # by options
    appendix: Callable[[list[Row], Showing], list[str]] = lambda rows, showing: []  # a second table, from those rows


STANDARD = Presentation()
# The options that exponentiate coefficients, and what the constant then is.
RATIO_TITLES = {"eform": "exp(b)", "irr": "IRR", "or": "Odds ratio", "rrr": "RRR"}
_BASELINES = {"IRR": "incidence rate", "Odds ratio": "odds", "RRR": "relative risk for each outcome"}


def show_estimates(session: Session, estimates: Estimates, clause: Clause, presentation: Presentation) -> None:
    """Print a fit, and leave its table in r()."""
    e, level = estimates.shown, level_of(session, clause)
    plain = coefficient_rows(estimates, level)
    ratio = next((option for option in RATIO_TITLES if clause.given(option)), None)
    ratio = ratio or (None if clause.given("coef") else presentation.ratio)
    eform = _exponentiated_equations(estimates) if ratio else []
    if ratio and eform:
        plain = [exponentiated(row) if row.stripe.equation in eform else row for row in plain]
        title = clause[ratio] if isinstance(clause.get(ratio), str) else e.macro("eform_title")
        presentation = replace(presentation, estimate_title=title or RATIO_TITLES[ratio])
    rows = presentation.rows(plain, Showing(estimates, level, clause))
    shown = {row.stripe: row for row in rows}
    matrix = table_matrix([shown.get(row.stripe, row) for row in plain], level, estimates.df, eform)
    session.r = Stored.of(level=level, table=matrix)
    if not session.console.shows():
        return

    options = display_options(session, clause)
    options = options if presentation.shows_tests else replace(options, nopvalues=True)
    layout = _table(session, estimates, with_offsets(rows, estimates), level, presentation)
    table = render_coefficients(presentation.retitled(layout, Showing(estimates, level, clause)), options)
    if not clause.get("noheader") and "N" in e:
        session.console.print(["", *_header(estimates, presentation, len(table[-1]))])
    session.console.print(["", *([] if clause.get("nocnsreport") else _constraint_lines(estimates))])
    if not clause.get("notable"):
        session.console.print([*table, *presentation.appendix(rows, Showing(estimates, level, clause))])
        if eform and any(row.stripe.equation not in eform for row in plain):
            which = "equation" if len(eform) == 1 else f"{len(eform)} equations"
            session.console.print(f"Note: Estimates are transformed only in the first {which}.")
        if presentation.estimate_title in _BASELINES and any(Stripe(name, "_cons") in shown for name in eform):
            given = " (conditional on zero random effects)" if "n_requad" in e else ""
            session.console.print(f"Note: _cons estimates baseline {_BASELINES[presentation.estimate_title]}{given}.")
    if not clause.get("nofootnote"):
        session.console.print(presentation.footer(estimates))
    session.console.note(note_lines(e))


def _exponentiated_equations(estimates: Estimates) -> list[str]:
    """eform applies to the first equation, or to as many as e(k_eform) says, and never to ancillary parameters."""
    e = estimates.published  # a program that posts its own estimates may set it
    count = int(e.scalar("k_eform")) if "k_eform" in e else 1
    return [name for name in equations_of(estimates.names) if not name.startswith("/")][:count]


def _header(estimates: Estimates, presentation: Presentation, table_width: int) -> list[str]:
    """A table with no tests is narrower than the page, and its header ends where it does."""
    e, variance = estimates.shown, estimates.variance
    lines = survey_header(e, variance.adjusts_tests) if variance.is_survey else presentation.header(estimates)
    return lines if presentation.shows_tests else [squeezed(line, table_width) for line in lines]


def _table(
    session: Session, estimates: Estimates, rows: list[Row], level: float, presentation: Presentation
) -> CoefficientTable:
    e = estimates.shown
    is_bootstrap = estimates.variance.kind == "bootstrap"
    outcomes = e.macro("depvar").split()
    return CoefficientTable(
        rows,
        corner=outcomes[0] if len(outcomes) == 1 and presentation.names_outcome else "",
        estimate_title=presentation.estimate_title,
        estimate_above="Observed" if is_bootstrap else "",
        vcetype=e.macro("vcetype"),
        interval_above="Normal-based" if is_bootstrap else "",
        statistic="z" if estimates.df is None else "t",
        level=level,
        note_above=cluster_note(e),
        value_labels=value_labels(session.data),
        hidden_equations=presentation.hidden_equations(estimates),
        has_errors="V" in e,
    )


def _constraint_lines(estimates: Estimates) -> list[str]:
    matrix = estimates.stored.matrix("Cns")
    if matrix is None:
        return []
    return restriction_lines(list(matrix.values * np.append(np.ones(len(estimates.names)), -1.0)), estimates.names)
