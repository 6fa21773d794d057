"""The tables that putdocx, putexcel and asdoc make of estimates, with no options to shape them."""

from collections.abc import Sequence
from dataclasses import replace

from ermcli.commands.framework.named_estimates import named_estimates, returned_estimates
from ermcli.commands.post.storing.fits import data_labels, fit_of
from ermcli.interpreter.session import Session
from ermcli.render.tables.comparison import ComparedFit, RowChoice, compare
from ermcli.render.tables.regression import (
    ModelStatistic,
    ShownQuantity,
    TableStyle,
    coefficient_lines,
    set_apart,
    stars_legend,
    statistic_lines,
    title_line,
    warning_notes,
)
from ermcli.render.tables.table import Table

USUAL_FORMAT = "%12.3f"
_STARS = (("*", 0.1), ("**", 0.05), ("***", 0.01))
_WITHOUT_BASE = RowChoice(hidden=("base",))


def last_table(session: Session, format: str = USUAL_FORMAT) -> Table:
    """Stata's `etable`: that of margins or of estimates table if one ran last, or else that of the active estimates."""
    if "coef" in session.r and session.r.macro("names"):
        named = named_estimates(session, session.r.macro("names").split())
        kept = session.r.matrix("coef")
        choice = replace(_WITHOUT_BASE, keep=[stripe.name for stripe in kept.rows] if kept else ())
        fits = [fit_of(name, one, session.settings.level, "eform" in session.r) for name, one in named]
        return models_table(session, fits, format, choice)
    estimates = returned_estimates(session) if session.r.macro("cmd") == "margins" else session.current_estimates()
    level = session.r.scalar("level") if "level" in session.r else session.settings.level
    eform = was_exponentiated(session)
    fit = fit_of("", estimates, level, eform)
    shown = [
        ShownQuantity("b", format),
        ShownQuantity("se", format),
        ShownQuantity("statistic", "%12.2f"),
        ShownQuantity("p", "%12.3f"),
        ShownQuantity("lower", format),
        ShownQuantity("upper", format),
    ]
    labels = data_labels(session, [fit])
    test = "z" if estimates.df is None else "t"
    title = "exp(b)" if eform else estimates.stored.macro("estimate_title") or "Coefficient"
    titles = [title, "Std. err.", test, f"P>|{test}|"]
    corner = "" if estimates.made_by("margins") else labels.of_variable(fit.outcome)
    header = title_line([*titles, f"[{level:g}% conf.", "interval]"], [1] * 6, corner)
    body = coefficient_lines([fit], compare([fit], _WITHOUT_BASE), TableStyle([shown], labels=labels))
    return Table([header], body, notes=warning_notes([fit], ["1"]))


def was_exponentiated(session: Session) -> bool:
    """Whether the table on the screen had odds ratios or the like."""
    shown = session.r.matrix("table")
    rows = zip(shown.rows, shown.values, strict=True) if shown else ()
    return any(name.name == "eform" and (values == 1).any() for name, values in rows)


def models_table(
    session: Session, fits: Sequence[ComparedFit], format: str, choice: RowChoice = _WITHOUT_BASE
) -> Table:
    """A column for each fit, with standard errors under the estimates."""
    labels = data_labels(session, fits)
    shown = [[ShownQuantity("b", format, starred=True)], [ShownQuantity("se", format, ("(", ")"))]]
    statistics = [ModelStatistic("N", "Observations")]
    if any("r2" in fit.results for fit in fits):
        statistics.append(ModelStatistic("r2", "R-squared", "%12.3f"))
    body = coefficient_lines(fits, compare(fits, replace(choice, strict=False)), TableStyle(shown, _STARS, labels))
    numbers, spans = [f"({place + 1})" for place in range(len(fits))], [1] * len(fits)
    return Table(
        [
            title_line(numbers, spans, numeric=True),
            title_line([labels.of_variable(fit.outcome) for fit in fits], spans),
        ],
        body + set_apart(statistic_lines(fits, statistics)),
        notes=["Standard errors in parentheses", stars_legend(_STARS), *warning_notes(fits, numbers)],
    )
