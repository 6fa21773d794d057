"""`constraint`, and the option constraints() of the estimators."""

from collections.abc import Sequence

import numpy as np

from ermcli.errors import StataError
from ermcli.estimation.linear import LinearReader
from ermcli.inference.records import Constraints
from ermcli.missing import with_nan
from ermcli.results import Stored, Stripe
from ermcli.session import Session
from ermcli.syntax import Call, Choice, Either, Integer, Name, Numlist, Option, Optional, Text, command
from ermcli.syntax import Sequence as InTurn

HIGHEST = 1999
_NUMBERS = Numlist(1, HIGHEST, integer=True)
_WHICH = Either(Choice("_all"), _NUMBERS)

CONSTRAINTS = Option("CONSTraints", Either(Name(), _NUMBERS), help="linear constraints, by number or as a matrix")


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


def constraints_of(session: Session, call: Call, names: Sequence[Stripe]) -> Constraints | None:
    """As in Stata, a constraint that cannot be read is skipped with a note."""
    typed = call.get("constraints")
    if isinstance(typed, str):
        return _from_matrix(session, typed, len(names))
    reader, rows = LinearReader(names, session.number), []
    for number in typed or ():
        try:
            if number not in session.constraints:
                raise StataError(111, "it is not defined")
            rows += reader.restrictions(session.constraints[number])
        except StataError as error:
            session.console.note(f"(note: constraint number {number} caused error r({error.code}))\n    {error}")
    return Constraints(np.array(rows)[:, :-1], -np.array(rows)[:, -1] + 0.0) if rows else None


def _from_matrix(session: Session, name: str, n_parameters: int) -> Constraints:
    if name not in session.matrices:
        raise StataError(111, f"matrix {name} not found")
    values = with_nan(session.matrices[name].values)
    if values.shape[1] != n_parameters + 1:
        raise StataError(503, f"conformability error: the constraint matrix needs {n_parameters + 1} columns")
    if np.isnan(values).any():
        raise StataError(504, f"matrix {name} has missing values")
    return Constraints(values[:, :-1], values[:, -1])
