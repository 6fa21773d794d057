"""Saving the data as a Stata dataset."""

from dataclasses import replace

from ermcli.commands.framework.files import REPLACE, target, with_suffix
from ermcli.data.files.dta import timestamp_now, write_dta
from ermcli.data.files.dta.writer import LONGEST_VALUE_LABEL, overlong_value_labels
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Filename, Flag, Integer, Option, Optional, Trait, command

_OPTIONS = [
    REPLACE,
    Flag("NOLabel", help="leave out the value labels"),
    Flag("Orphans", help="keep value labels that no variable uses, as is always done"),
    Flag("emptyok", help="save even if there are no variables"),
]
_RELEASES = {11: 114, 12: 115, 13: 117}


@command(
    "SAve",
    "Save the data as a Stata dataset",
    Optional(Filename()),
    options=[_OPTIONS, Flag("old", help="the older spelling of saveold")],
    traits=Trait.CHANGES_DATA | Trait.WRITES_FILES | Trait.KEEPS_VALUES,
)
def save(session: Session, call: Call) -> None:
    _save(session, call, _RELEASES[13] if call["old"] else 118)


@command(
    "saveold",
    "Save the data for an older Stata",
    Optional(Filename()),
    options=[_OPTIONS, Option("Version", Integer(11, 19), default=13, help="the Stata that must read it")],
    traits=Trait.CHANGES_DATA | Trait.WRITES_FILES | Trait.KEEPS_VALUES,
)
def saveold(session: Session, call: Call) -> None:
    version = min(call["version"], 14)
    session.console.print(f"(saving in Stata {version} format)")
    _save(session, call, _RELEASES.get(version, 118))


def _save(session: Session, call: Call, release: int) -> None:
    name = call.arguments or session.data.filename
    if not name:
        raise StataError(198, "invalid file specification: the data came from no dataset, so name a file")
    if not session.data.variables and not call["emptyok"]:
        raise StataError(111, "no variables defined; to save an empty dataset, add the option emptyok")
    data = replace(session.data, filename=with_suffix(name, ".dta"), timestamp=timestamp_now(), changed=False)
    with target(session, name, ".dta", call["replace"]) as path:
        write_dta(replace(data, value_labels={}) if call["nolabel"] else data, path, release)
    for label in [] if call["nolabel"] else overlong_value_labels(data):
        session.console.note(f"(note: texts of value label {label} were cut to Stata's {LONGEST_VALUE_LABEL:,} bytes)")
    session.data = data
