"""drop, keep and set obs: which rows and variables there are."""

import numpy as np

from ermcli.arrays import Mask
from ermcli.data.combining import lengthened
from ermcli.data.dataset import Dataset
from ermcli.data.storage import MOST_ROWS
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Exclusive, Integer, Option, Options, Trait, Varlist, command
from ermcli.wording import counted


@command(
    "drop",
    "Delete variables or observations",
    Varlist(min=0),
    if_in=True,
    handles_by=True,
    traits=Trait.CHANGES_DATA | Trait.DEFINES_NAME | Trait.KEEPS_RESULTS,
)
def drop(session: Session, call: Call) -> None:
    if _names_rows(call):
        _drop_rows(session, session.rows(call))
    else:
        _drop_variables(session, call.arguments)


@command(
    "keep",
    "Delete all other variables or observations",
    Varlist(min=0),
    if_in=True,
    handles_by=True,
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS,
)
def keep(session: Session, call: Call) -> None:
    if _names_rows(call):
        _drop_rows(session, ~session.rows(call))
    else:
        _drop_variables(session, list(session.data.variables.keys() - set(call.arguments)))


def keep_rows(session: Session, kept: Mask) -> None:
    deleted = len(kept) - np.count_nonzero(kept)
    if deleted:
        session.data = session.data.take(kept)
    session.console.print(f"({counted(deleted, 'observation')} deleted)")


def _drop_rows(session: Session, dropped: Mask) -> None:
    keep_rows(session, ~dropped)
    session.r = session.r.updated(N_drop=int(dropped.sum()))  # the rest of r() stays, as older do-files expect


def _drop_variables(session: Session, names: list[str]) -> None:
    session.data = _without(session.data, names)
    session.r = session.r.updated(k_drop=len(set(names)))


def _names_rows(call: Call) -> bool:
    qualified = call.condition is not None or call.range is not None
    if qualified and call.argument_text:
        raise StataError(198, f"invalid syntax: {call.command.name} takes either variables or if and in, not both")
    if not qualified and not call.argument_text:
        raise StataError(100, "varlist or in range required")
    return qualified


def _without(data: Dataset, names: list[str]) -> Dataset:
    """With the last variable go the dataset's name, label and characteristics; value labels stay."""
    if len(set(names)) == len(data.variables):
        return Dataset(value_labels=data.value_labels)
    return data.without(names) if names else data


@command("set OBs", "Add empty observations", Integer(0, MOST_ROWS, expression=True), traits=Trait.CHANGES_DATA)
def set_obs(session: Session, call: Call) -> None:
    before = session.data.n_rows
    if call.arguments < before:
        raise StataError(198, f"observation number out of range: it must be at least the current {before:,}")
    session.data = lengthened(session.data, call.arguments - before)
    session.console.print(f"Number of observations (_N) was {before:,}, now {call.arguments:,}.")


_PLACES: Options = [Option("Before", Integer(1)), Option("After", Integer(1)), Exclusive("before", "after")]


@command("insobs", "Insert empty observations", Integer(1, MOST_ROWS), options=_PLACES, traits=Trait.CHANGES_DATA)
def insobs(session: Session, call: Call) -> None:
    count, side = session.data.n_rows, call.which("before", "after")
    if side and call[side] > count:
        raise StataError(198, f"observation number out of range: there are {counted(count, 'observation')}")
    data = lengthened(session.data, call.arguments)
    if side:
        data = data.take(np.insert(np.arange(count), call[side] - (side == "before"), np.arange(count, data.n_rows)))
    session.data = data
    session.console.print(f"({counted(call.arguments, 'observation')} added)")
