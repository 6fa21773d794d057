"""The options that say how a table of estimates is shown, and their meaning."""

import shutil
from collections.abc import Iterable
from dataclasses import fields
from typing import Any

from ermcli.data.formats import parse_format
from ermcli.diagnostics.cautions import without_warnings
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.options import DisplayOptions
from ermcli.syntax import CONFIDENCE, Choice, Clause, Flag, Format, Integer, Option, Options, Switch, Text

WIDEST_TABLE = 255
_FORMAT_WIDTHS = {"cformat": 9, "pformat": 5, "sformat": 8}
LEVEL = Option("Level", CONFIDENCE, help="confidence level, in percent")
DISPLAY = [
    Flag("noci", help="hide the confidence limits"),
    Flag("NOPValues", help="hide the test statistics and p-values"),
    Switch("OMITted", help="show omitted terms"),
    Switch("EMPTYcells", help="show interaction cells with no rows"),
    Switch("BASElevels", help="show base levels"),
    Flag("ALLBASElevels", help="show base levels, those of interactions too"),
    Flag("vsquish", help="no blank rows around factor variables"),
    Switch("FVLABel", help="name levels by their value labels"),
    Option("fvwrap", Integer(-1), help="lines for a long label"),
    Option("fvwrapon", Choice("word", "width"), help="where a long label breaks"),
    Option("cformat", Format(), help="format of coefficients, standard errors and limits"),
    Option("pformat", Format(), help="format of p-values"),
    Option("sformat", Format(), help="format of test statistics"),
    Switch("lstretch", help="widen the table for long names"),
]
COEFLEGEND = Flag("COEFLegend", help="show how to name each coefficient in _b[]")
REPORTING: Options = [LEVEL, Flag("NOCNSReport", help="do not list the constraints"), COEFLEGEND, DISPLAY]
PARTS = [
    Flag("NOHEader", help="hide the header"),
    Flag("NOTABle", aliases=["NOCOEF"], help="hide the coefficients"),
    Flag("NOFOOTnote", help="hide the tests under the table"),
]
ODDS_RATIOS = Flag("or", help="show odds ratios")
EFORM = Option("EForm", Text(), bare=True, help="show exponentiated coefficients, as exp(b) or under this title")
NOWARNINGS = Flag("NOWARNings", help="leave out the warnings that follow from a fit's notes")


def kept_notes(notes: Iterable[str], clause: Clause) -> list[str]:
    """A table's notes, less the fits' warnings if the clause has NOWARNINGS."""
    return without_warnings(notes) if clause.get("nowarnings") else list(notes)


def level_of(session: Session, clause: Clause) -> float:
    return clause.get("level", session.settings.level)


def display_options(session: Session, clause: Clause) -> DisplayOptions:
    """What was typed, over what `set` says. The clause need not declare every option."""
    settings = session.settings
    chosen: dict[str, Any] = {
        "noomitted": not clause.get("omitted", settings.showomitted != "off"),
        "noemptycells": not clause.get("emptycells", settings.showemptycells != "off"),
        "baselevels": clause.get("baselevels", settings.showbaselevels == "on"),
        "allbaselevels": settings.showbaselevels == "all" and not clause.given("baselevels"),
        "nofvlabel": not clause.get("fvlabel", settings.fvlabel),
        "nolstretch": not clause.get("lstretch", settings.lstretch),
        "fvwrap": settings.fvwrap,
        "fvwrapon": settings.fvwrapon,
        "linesize": _table_width(session),
    }
    chosen |= {name: getattr(settings, name) for name in _FORMAT_WIDTHS if getattr(settings, name)}
    chosen |= {field.name: clause[field.name] for field in fields(DisplayOptions) if clause.given(field.name)}
    for name, widest in _FORMAT_WIDTHS.items():
        if clause.given(name) and ((format := parse_format(clause[name])).is_string or format.width > widest):
            raise StataError(198, f"{name}() takes a numeric format at most {widest} wide")
    return DisplayOptions(**chosen)


def _table_width(session: Session) -> int:
    """Long names are cut only where a terminal or `set linesize` leaves no room for them."""
    if session.settings.linesize_set:
        return session.settings.linesize
    return shutil.get_terminal_size().columns if session.console.is_terminal else WIDEST_TABLE
