"""Scalars."""

from ermcli.data.formats import format_value
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Assignment, Call, Exp, Name, Names, Optional, Trait, command


@command(
    "SCAlar",
    "Define a scalar",
    Assignment(Name(), Exp()),
    aliases=["SCAlar DEfine"],
    raw=True,
    traits=Trait.DEFINES_NAME,
)
def scalar(session: Session, call: Call) -> None:
    name, expression = call.arguments
    session.scalars[name] = session.scalar(expression)
    session.matrices.pop(name, None)  # scalars and matrices share their names


@command("SCAlar List", "List scalars", Optional(Names(), ["_all"]), aliases=["SCAlar DIr"], traits=Trait.KEEPS_RESULTS)
def scalar_list(session: Session, call: Call) -> None:
    for name in _named(session, call.arguments):
        value = session.scalars[name]
        session.console.print(f"{name:>10} = {value if isinstance(value, str) else format_value(value, '%10.0g')}")


@command("SCAlar drop", "Drop scalars", Names())
def scalar_drop(session: Session, call: Call) -> None:
    for name in _named(session, call.arguments):
        session.scalars.pop(name, None)


def _named(session: Session, names: list[str]) -> list[str]:
    if names == ["_all"]:
        return list(reversed(session.scalars))
    for name in names:
        if name not in session.scalars:
            raise StataError(111, f"scalar {name} not found")
    return names
