"""order: the sequence of the variables."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import groupby

from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Exclusive, Flag, Option, Trait, Varlist, Varname, command

PLACE_OPTIONS = [Option("Before", Varname()), Option("After", Varname())]


@command(
    "order",
    "Move variables",
    Varlist(),
    options=[
        Flag("first"),
        Flag("last"),
        PLACE_OPTIONS,
        Flag("ALPHAbetic"),
        Flag("SEQuential"),
        Exclusive("alphabetic", "sequential"),
        Exclusive("first", "last", "before", "after"),
    ],
    traits=Trait.CHANGES_DATA | Trait.KEEPS_RESULTS | Trait.KEEPS_VALUES,
)
def order(session: Session, call: Call) -> None:
    names = list(dict.fromkeys(call.arguments))
    if call.which("alphabetic", "sequential"):
        names.sort(key=sequential_key if call["sequential"] else None)
    session.data = placed(session.data, names, call)


@command(
    "aorder",
    "Move variables to the front in alphabetical order",
    Varlist(default_all=True),
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def aorder(session: Session, call: Call) -> None:
    session.data = placed(session.data, sorted(set(call.arguments), key=sequential_key), call)


@command(
    "MOVe",
    "Move a variable to the place of another",
    Varlist(min=2, max=2),
    traits=Trait.CHANGES_DATA | Trait.KEEPS_VALUES,
)
def move(session: Session, call: Call) -> None:
    (moved, other), data = call.arguments, session.data
    names = list(data.variables)
    place = names.index(other)
    names.remove(moved)
    names.insert(place, moved)
    session.data = replace(data, variables={name: data[name] for name in names}, changed=True)


def placed(data: Dataset, names: Sequence[str], call: Call) -> Dataset:
    """The data with these variables where the call's options put them: by default, first."""
    moved = set(names)
    others = [name for name in data.variables if name not in moved]
    place = call.which("first", "last", "before", "after")
    at = len(others) if place == "last" else 0
    if place in ("before", "after"):
        if call[place] in moved:
            raise StataError(198, f"{call[place]} may not be both moved and named in {place}()")
        at = others.index(call[place]) + (place == "after")
    return replace(data, variables={name: data[name] for name in [*others[:at], *names, *others[at:]]}, changed=True)


def sequential_key(name: str) -> list[str | int]:
    """Sorts x2 before x10. A name starts with no digit, so like is always compared with like."""
    return [int("".join(run)) if digits else "".join(run) for digits, run in groupby(name, str.isdecimal)]
