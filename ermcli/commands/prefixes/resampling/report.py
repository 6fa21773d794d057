"""Showing estimates whose variance comes from replications."""

from dataclasses import replace

from ermcli.commands.framework.display import EFORM, REPORTING
from ermcli.commands.framework.estimator import declaration_of, replay
from ermcli.commands.framework.report import Presentation, show_estimates
from ermcli.commands.prefixes.resampling.study import Study
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.header import HeaderLine, render_header
from ermcli.render.numbers import count_text
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Clause, Flag, Option, Options, Text
from ermcli.syntax.options import flattened

LEGEND = [
    Flag("NOLegend", help="hide the list of the statistics"),
    Flag("Verbose", help="list the coefficients among them too"),
]
SHOWING: Options = [
    Flag("NOHeader", help="hide the header"),
    Flag("NOTABLE", help="hide the table"),
    LEGEND,
    REPORTING,
    EFORM,
]
TITLE = Option("TItle", Text(), help="the title of the results")
_SHOWING_NAMES = {option.name for option in flattened(SHOWING)}


def has_own_presentation(estimates: Estimates) -> bool:
    """Whether these are the estimates of a built-in estimator, which has its own header."""
    return declaration_of(estimates) is not None


def showing_options(session: Session, study: Study) -> Clause:
    """The prefix's options over those that its command was given."""
    inner = study.trial.inner
    own = {name: value for name, value in study.options.options.items() if name in _SHOWING_NAMES}
    call = inner.parsed(session) if inner.is_estimator else study.options
    return replace(call, options={**call.options, **own})


def show(session: Session, estimates: Estimates, options: Clause) -> None:
    if has_own_presentation(estimates):
        replay(session, estimates, options)
        return
    presentation = Presentation(lambda e: _header(estimates, options), hidden_equations=lambda _: ())
    show_estimates(session, estimates, options, presentation)


def show_again(session: Session, call: Call) -> None:
    """The prefix typed alone."""
    name = call.command.name
    if call.arguments or set(call.options) - _SHOWING_NAMES:
        raise StataError(198, f"invalid syntax: {name} needs a colon and then a command")
    if session.estimates is None or session.estimates.variance.prefix != name:
        raise StataError(301, f"last estimates not found: the last results are not those of {name}")
    show(session, session.current_estimates(), call)


def _header(estimates: Estimates, options: Clause) -> list[str]:
    return [*count_header(estimates.stored), *stored_legend(estimates, options)]


def count_header(e: Stored) -> list[str]:
    strata = f"Number of strata = {count_text(e.scalar('N_strata'))}" if "strata" in e else ""
    lines = [
        HeaderLine(e.macro("title"), "Number of obs", count_text(e.scalar("N"))),
        HeaderLine(strata, "Replications", count_text(e.scalar("N_reps"))),
    ]
    return render_header(lines)


def stored_legend(estimates: Estimates, options: Clause) -> list[str]:
    e = estimates.stored
    texts = [(str(name), e.macro(f"exp{number}")) for number, name in enumerate(estimates.names, start=1)]
    listed = [(name, text) for name, text in texts if options.get("verbose") or text != f"_b[{name}]"]
    has_list = options.get("verbose") or e.scalar("k_exp") > 0
    return legend_lines(e.macro("command"), listed, options) if has_list else []


def legend_lines(command: str, entries: list[tuple[str, str]], options: Clause) -> list[str]:
    if options.get("nolegend"):
        return []
    return ["", *(f"{name:>13}: {text}" for name, text in [("Command", command), *entries])]
