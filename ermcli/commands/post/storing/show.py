"""estimates replay, table and stats."""

from collections.abc import Sequence
from dataclasses import replace
from math import nan

from ermcli.commands.framework.display import EFORM, NOWARNINGS, REPORTING, kept_notes
from ermcli.commands.framework.estimator import replay
from ermcli.commands.framework.named_estimates import (
    ACTIVE,
    TITLE,
    are_bayesian,
    are_margins,
    named_estimates,
    table_estimates,
)
from ermcli.commands.framework.reports import note_inert
from ermcli.commands.output.tables.kinds import EQUATION_MATCHES
from ermcli.commands.post.margins.report import show_margins
from ermcli.commands.post.storing.fits import data_labels, fit_of
from ermcli.commands.prefixes.bayes.report import show_fit
from ermcli.diagnostics.cautions import warning_lines
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.postestimation.criteria import information_criteria
from ermcli.render.estimates import render_criteria, render_side_by_side
from ermcli.render.grid import banner
from ermcli.render.options import DisplayOptions
from ermcli.render.tables.comparison import ComparedFit, ComparedRow, RowChoice, compare, matched
from ermcli.render.tables.regression import ModelStatistic, Quantity, ShownQuantity, TableStyle, warning_notes
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Exclusive, Flag, Format, Inert, Integer, Numlist, Option, Text, Words, command

_QUANTITIES: dict[str, tuple[Quantity, str]] = {"se": ("se", ""), "t": ("statistic", "%7.2f"), "p": ("p", "%7.4f")}
_LAYOUT_FLAGS = ("NOOMITted", "vsquish", "NOEMPTYcells", "BASElevels", "ALLBASElevels", "NOFVLABel")
CRITERIA_OPTIONS = [Option("n", Integer(1)), Flag("all"), Flag("AICCORRected"), Flag("AICCONsistent")]


@command("ESTimates", "Show the active estimates again", options=[REPORTING, EFORM])
def estimates_alone(session: Session, call: Call) -> None:
    _replay(session, call, [])


@command("ESTimates Replay", "Show stored estimates again", Words(), options=[REPORTING, EFORM])
def estimates_replay(session: Session, call: Call) -> None:
    _replay(session, call, call.arguments)


def _replay(session: Session, call: Call, patterns: Sequence[str]) -> None:
    for name, estimates in named_estimates(session, patterns):
        title = estimates.stored.macro(TITLE)
        heading = ("Active results" if name == ACTIVE else f"Model {name}") + (title and f" ({title})")
        session.console.print(banner(heading))
        if call.given("eform") and (are_margins(estimates) or are_bayesian(estimates)):
            raise StataError(198, "option eform not allowed with margins or Bayesian estimates")
        if are_margins(estimates):
            session.r = show_margins(session, estimates.stored, call)
        elif are_bayesian(estimates):
            show_fit(session, estimates.stored, call)
        else:
            replay(session, estimates, call)


@command(
    "ESTimates Table",
    "Show estimates side by side",
    Words(),
    options=[
        Option("b", Format(), bare=True),
        *(Option(name, Format(), bare=True) for name in _QUANTITIES),
        Option("STAR", Numlist(0, 1, min=3, max=3), bare=True),
        Option("Stats", Words(), default=()),
        Option("STFmt", Format()),
        Option("Keep", Words(), default=()),
        Option("Drop", Words(), default=()),
        Option("EQuations", EQUATION_MATCHES, default=(), help="equations(1) matches the models' first equations"),
        Option("VARWidth", Integer(5, 200)),
        Option("MODELWidth", Integer(1, 200), default=10),
        Option("TItle", Text()),
        Flag("VARLabel", aliases=["Label"]),
        NOWARNINGS,
        Flag("eform"),
        [Exclusive("star", name) for name in _QUANTITIES],
        *map(Flag, _LAYOUT_FLAGS),
        *map(Inert, ("style", "newpanel", "fvwrap", "fvwrapon")),
    ],
)
def estimates_table(session: Session, call: Call) -> None:
    named = table_estimates(session, call.arguments)
    fits = [
        fit_of("active" if name == ACTIVE else name, one, session.settings.level, call["eform"]) for name, one in named
    ]
    if not call["equations"] and len({fit.main for fit in fits}) > 1 and any(len(fit.equations) > 1 for fit in fits):
        fits = [replace(fit, main="") for fit in fits]  # as in Stata, equations then match by name
    fits = matched(fits, call["equations"])
    rows = compare(fits, RowChoice(call["keep"], call["drop"], order=call["keep"]))
    design = _design(session, call, fits)
    statistics = [ModelStatistic(name, name, call["stfmt"] or design.elements[0][0].format) for name in call["stats"]]
    flags = {name.lower(): call[name.lower()] for name in _LAYOUT_FLAGS}
    options = DisplayOptions(**flags, linesize=session.settings.linesize, one_line_indicators=False)
    lines = render_side_by_side(fits, rows, design, statistics, options, (call["varwidth"], call["modelwidth"]))
    session.console.print(["", *([call["title"], ""] if call["title"] else []), *lines])
    session.console.print(kept_notes(warning_notes(fits, [fit.name for fit in fits]), call))
    note_inert(session, call)
    names = [name for name, _ in named]
    results = [[fit.results.scalar(name) for fit in fits] for name in call["stats"]]
    stats = Matrix.of(results, call["stats"], names) if results else None
    coefficients, eform = _coefficients(rows, names) if rows else None, "eform" if call["eform"] else None
    session.r = Stored.of(names=" ".join(names), eform=eform, coef=coefficients, stats=stats)


def _design(session: Session, call: Call, fits: Sequence[ComparedFit]) -> TableStyle:
    b_format = call["b"] if isinstance(call["b"], str) else "%10.0g"
    elements = [[ShownQuantity("b", b_format)]]
    for name, (quantity, default) in _QUANTITIES.items():
        if call[name]:
            elements.append(
                [ShownQuantity(quantity, call[name] if isinstance(call[name], str) else default or b_format)]
            )
    levels = (0.05, 0.01, 0.001) if call["star"] is True else sorted(call["star"] or (), reverse=True)
    stars = [("*" * count, level) for count, level in enumerate(levels, start=1)]
    return TableStyle(elements, stars, replace(data_labels(session, fits), used=call["varlabel"]))


def _coefficients(rows: Sequence[ComparedRow], names: Sequence[str]) -> Matrix:
    values = [[value for cell in row.cells for value in ((cell.b, cell.se**2) if cell else (nan, nan))] for row in rows]
    columns = [Stripe(name, part) for name in names for part in ("b", "var")]
    return Matrix.of(values, [Stripe(row.equation, row.name) for row in rows], columns)


@command("ESTimates STATs", "Show the information criteria of stored estimates", Words(), options=CRITERIA_OPTIONS)
def estimates_stats(session: Session, call: Call) -> None:
    show_criteria(session, named_estimates(session, call.arguments), call)


def show_criteria(session: Session, named: Sequence[tuple[str, Estimates]], call: Call) -> None:
    """Print and store the table of `estimates stats` and `estat ic`, under CRITERIA_OPTIONS."""
    if not any("ll" in estimates.stored for _, estimates in named):
        raise StataError(321, "likelihood information not found in the estimation results")
    extra = {"CAIC": call["all"] or call["aicconsistent"], "AICc": call["all"] or call["aiccorrected"]}
    columns = ["N", "ll0", "ll", "df", "AIC", "BIC", *(name for name in ("AICc", "CAIC") if extra[name])]
    found = [information_criteria(estimates.stored, call["n"]) for _, estimates in named]
    table = Matrix.of([[one[name] for name in columns] for one in found], [name for name, _ in named], columns)
    title = "Akaike's information criterion and Bayesian information criterion"
    note = f"Note: BIC uses N = {call['n'] or 'number of observations'}."
    warnings = [line for name, one in named for line in warning_lines(one.stored, f"model {name}")]
    session.console.print(["", title, "", *render_criteria(table), note, *warnings])
    session.r = Stored.of(S=table)
