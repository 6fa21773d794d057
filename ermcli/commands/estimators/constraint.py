"""`constraint`, which defines the linear constraints that estimators take by number."""

from ermcli.commands.framework.constraints import HIGHEST, NUMBERS
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.results import Stored
from ermcli.syntax import Call, Choice, Either, Integer, Optional, Text, command
from ermcli.syntax import Sequence as InTurn

_WHICH = Either(Choice("_all"), NUMBERS)


@command(
    "CONStraint DEfine",
    "Define a linear constraint on coefficients",
    InTurn(Integer(1, HIGHEST), Text(asis=True)),
    aliases=["CONStraint"],
    raw=True,
)
def define(session: Session, call: Call) -> None:
    number, text = call.arguments
    if not text:
        raise StataError(198, "invalid syntax: a constraint is written like x1 = x2")
    session.constraints[number] = text


@command("CONStraint List", "List constraints", Optional(_WHICH, "_all"), aliases=["CONStraint Dir"])
def show(session: Session, call: Call) -> None:
    session.console.print([f"{number:6}:  {session.constraints[number]}" for number in _defined(session, call)])


@command("CONStraint drop", "Forget constraints", _WHICH)
def drop(session: Session, call: Call) -> None:
    for number in _defined(session, call):
        del session.constraints[number]


@command("CONStraint get", "Leave a constraint's text in r(contents)", Integer(1, HIGHEST))
def get(session: Session, call: Call) -> None:
    text = session.constraints.get(call.arguments, "")
    session.r = Stored.of(defined=float(bool(text)), contents=text)


@command("CONStraint free", "Leave an unused constraint number in r(free)")
def free(session: Session, call: Call) -> None:
    unused = [number for number in range(1, HIGHEST + 1) if number not in session.constraints]
    if not unused:
        raise StataError(498, f"all {HIGHEST:,} constraints are in use")
    session.r = Stored.of(free=unused[-1])


def _defined(session: Session, call: Call) -> list[int]:
    return [number for number in sorted(session.constraints) if call.arguments == "_all" or number in call.arguments]
