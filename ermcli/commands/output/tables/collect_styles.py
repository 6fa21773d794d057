"""The styles of a collection: formats, stars, base levels, title and notes."""

from ermcli.commands.output.tables.collection import DIMENSION, Collection, change, current
from ermcli.commands.output.tables.kinds import Brackets, StarLevels
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Choice, Flag, Format, Keyword, Option, Optional, Sequence, Text, Trait, command

_STYLE = Keyword({"cell": Optional(DIMENSION), "showbase": Choice("off", "all")})


@command(
    "collect style",
    "Format the cells of some results, or hide base levels",
    _STYLE,
    options=[Option("NFORmat", Format()), Option("SFORmat", Brackets())],
    traits=Trait.CHANGES_SESSION,
)
def collect_style(session: Session, call: Call) -> None:
    keyword, value = call.arguments
    collection = _restyled(session, call)
    if keyword == "showbase":
        if call.options:
            raise StataError(198, "collect style showbase takes no options")
        change(session, shows_base=value == "all")
        return
    if value and value.name != "result":
        raise StataError(198, f"cells are styled by result, as in result[_r_se], not by {value.name}")
    results = value.levels if value and value.levels else [""]
    if call["sformat"] and results == [""]:
        raise StataError(198, "sformat() needs the results that it is for, as in result[_r_se]")
    if call["nformat"]:
        earlier = {} if results == [""] else collection.formats
        change(session, formats={**earlier, **dict.fromkeys(results, call["nformat"])})
    if call["sformat"]:
        change(session, brackets={**collection.brackets, **dict.fromkeys(results, call["sformat"])})


@command(
    "collect stars",
    "Mark small p-values with stars",
    Sequence(Choice("_r_p"), StarLevels(level_first=True)),
    options=[Option("attach", Choice("_r_b")), Flag("shownote")],
    traits=Trait.CHANGES_SESSION,
)
def collect_stars(session: Session, call: Call) -> None:
    if _restyled(session, call).described:
        session.console.note("(collect stars skipped: a table of dtable or table has no stars)")
    change(session, stars=call.arguments[1], stars_note=call["shownote"])


@command("collect title", "Give the table a title", Text(), traits=Trait.CHANGES_SESSION)
def collect_title(session: Session, call: Call) -> None:
    change(session, title=call.arguments)


@command("collect NOTEs", "Add a note under the table", Text(), options=[Flag("clear")], traits=Trait.CHANGES_SESSION)
def collect_notes(session: Session, call: Call) -> None:
    earlier = () if call["clear"] else current(session).notes
    change(session, notes=(*earlier, call.arguments) if call.arguments else earlier)


def _restyled(session: Session, call: Call) -> Collection:
    if current(session).finished:
        raise StataError(198, f"{call.command.name} does not apply to a table of etable; use etable's own options")
    return current(session)
