"""joinby and cross: every pair of rows from two datasets, within groups or overall."""

from dataclasses import replace

import numpy as np

from ermcli.commands.data.combine import using as using_data
from ermcli.data.combining import NO_ROW, check_room
from ermcli.data.dataset import Variable
from ermcli.data.matching import KeyMatches, PairedRows, joined, results_of
from ermcli.data.varlists import check_new_name
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Choice, Filename, Name, Option, Trait, Varlist, command

_LABELS = {1: "only in master data", 2: "only in using data", 3: "both in master and using data"}
_UPDATE_LABELS = {
    3: "in both, master agrees with using data",
    4: "in both, missing in master updated",
    5: "in both, master disagrees with using data",
}


@command(
    "joinby",
    "Pair each row with each row of another dataset that has the same key",
    Varlist(min=0),
    using=Filename(),
    options=[
        Option("UNMatched", Choice("None", "Both", "Master", "Using"), default="none", help="unmatched rows to keep"),
        Option("_merge", Name(), default="_merge", help="the variable that says how each row matched"),
        *(using_data.UPDATE_OPTIONS, using_data.NO_LABEL),
    ],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def joinby(session: Session, call: Call) -> None:
    master, unmatched = session.data, call["unmatched"]
    using = using_data.read_using(session, call.using, call.arguments)
    keys = list(dict.fromkeys(call.arguments)) or [name for name in master.variables if name in using]
    if not keys:
        raise StataError(198, "no common variables in master and using data; to pair all rows, use cross")
    using = using_data.reconciled(session, master, using, keys, force=None)
    pairs = KeyMatches.on(master, using, keys).every_pair(master, using)
    if unmatched in ("none", "master"):
        pairs = pairs.take(pairs.master != NO_ROW)
    if unmatched in ("none", "using"):
        pairs = pairs.take(pairs.using != NO_ROW)
    data = joined(master, using, pairs, call["update"], call["replace"])
    data = using_data.with_descriptions(session, call, data, master, using)
    if unmatched != "none" or call.given("_merge"):
        check_new_name(call["_merge"], master, using)
        marker = Variable(call["_merge"], "byte", results_of(master, using, pairs, call["update"]), "")
        data = using_data.with_marker(data, marker, "__MERGE", _LABELS | (_UPDATE_LABELS if call["update"] else {}))
    session.data = replace(data, sorted_by=tuple(keys))


@command(
    "cross",
    "Pair each row with each row of another dataset",
    using=Filename(),
    options=[using_data.NO_LABEL],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def cross(session: Session, call: Call) -> None:
    master, using = session.data, using_data.read_using(session, call.using)
    if shared := [name for name in master.variables if name in using]:
        session.console.note(f"(in both datasets, so the master's values are kept: {' '.join(shared)})")
    using = using.without(shared) if len(shared) < len(using.variables) else replace(using, variables={})
    check_room(master.n_rows * using.n_rows, master, using)
    pairs = PairedRows(
        master=np.tile(np.arange(master.n_rows), using.n_rows),
        using=np.repeat(np.arange(using.n_rows), master.n_rows),
    )
    session.data = using_data.with_descriptions(session, call, joined(master, using, pairs), master, using)
