"""_estimates and _return, with which a program puts its caller's results aside."""

from dataclasses import dataclass, field
from typing import TypeVar

from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Call, Flag, Name, command

Results = TypeVar("Results")


@dataclass
class HeldResults:
    estimates: dict[str, Estimates | None] = field(default_factory=dict)
    returned: dict[str, Stored] = field(default_factory=dict)


@command(
    "_ESTimates Hold",
    "Put the active estimates aside",
    Name(),
    options=[Flag("Copy"), Flag("Restore"), Flag("NULLok")],
    aliases=["ESTimates Hold"],
)
def estimates_hold(session: Session, call: Call) -> None:
    held, name = session.state(HeldResults).estimates, call.arguments
    held[name] = session.estimates if call["nullok"] else session.current_estimates()
    if not call["copy"]:
        session.estimates = None

    def restore() -> None:
        session.estimates = held.pop(name, session.estimates)

    if call["restore"]:
        session.frame.cleanups.append(restore)


@command(
    "_ESTimates Unhold",
    "Bring back estimates that were put aside",
    Name(),
    options=[Flag("not")],
    aliases=["ESTimates Unhold"],
)
def estimates_unhold(session: Session, call: Call) -> None:
    estimates = _taken(session.state(HeldResults).estimates, call.arguments)
    if not call["not"]:
        session.estimates = estimates


@command("_RETurn hold", "Put r() aside", Name())
def return_hold(session: Session, call: Call) -> None:
    session.state(HeldResults).returned[call.arguments], session.r = session.r, Stored()


@command("_RETurn REStore", "Bring back r() that was put aside", Name(), options=[Flag("Hold")])
def return_restore(session: Session, call: Call) -> None:
    held = session.state(HeldResults).returned
    session.r = _taken(held, call.arguments)
    if call["hold"]:
        held[call.arguments] = session.r


@command("_RETurn drop", "Forget r() that was put aside", Name())
def return_drop(session: Session, call: Call) -> None:
    _taken(session.state(HeldResults).returned, call.arguments)


def _taken(held: dict[str, Results], name: str) -> Results:
    if name not in held:
        raise StataError(111, f"no results are held as {name}")
    return held.pop(name)
