"""return, ereturn and sreturn."""

from __future__ import annotations

from typing import Any

from ermcli.commands.programming.language.macros import MacroDefinition, defined_text
from ermcli.errors import StataError
from ermcli.interpreter.macros import macro_text
from ermcli.interpreter.session import Session
from ermcli.interpreter.system import system_names, system_value
from ermcli.results import Matrix, Result, Stored
from ermcli.syntax import (
    Assignment,
    Call,
    Command,
    Either,
    Exp,
    Expression,
    Flag,
    Name,
    Sequence,
    Text,
    command,
)
from ermcli.syntax.nodes import Identifier

_SPELLINGS = {"r": "RETurn", "e": "ERETurn", "s": "SRETurn"}
_NAMED = Either(Sequence(Name(), Exp(matrix=True)), Assignment(Name(), Exp(matrix=True)))
_ALL = [Flag("all")]


def _store(session: Session, source: str, results: dict[str, Result]) -> None:
    if source == "r":
        session.frame.returned = _returned(session).updated(**results)
    elif source == "s":
        session.s = session.s.updated(**results)
    else:
        from ermcli.specification.estimates import Estimates

        session.estimates = (session.estimates or Estimates(Stored())).edited(**results)


def _returned(session: Session) -> Stored:
    if session.frame.returned is None:
        raise StataError(151, "non r-class program may not set r(); define the program with the option rclass")
    return session.frame.returned


def release(session: Session, expression: Expression) -> None:
    """As in Stata, a matrix that becomes a stored result is moved there, and loses its own name."""
    if isinstance(expression.root, Identifier):
        session.matrices.pop(expression.root.name, None)


def _setters(source: str) -> list[Command]:
    name = _SPELLINGS[source]

    @command(f"{name} LOCal", f"Store a macro in {source}()", MacroDefinition(), raw=True)
    def local(session: Session, call: Call) -> None:
        _store(session, source, {call.arguments.name: defined_text(session, call.arguments)})

    @command(f"{name} SCAlar", f"Store a number in {source}()", Assignment(Name(), Exp()), raw=True)
    def scalar(session: Session, call: Call) -> None:
        result, expression = call.arguments
        _store(session, source, {result: session.number(expression)})

    @command(f"{name} MATrix", f"Store a matrix in {source}()", _NAMED, options=[Flag("copy")])
    def matrix(session: Session, call: Call) -> None:
        result, expression = call.arguments
        if source == "e" and result in ("b", "V"):
            raise StataError(507, f"name conflict: e({result}) is set by ereturn post or repost")
        _store(session, source, {result: session.matrix(expression)})
        if not call["copy"]:
            release(session, expression)

    return [local] if source == "s" else [local, scalar, matrix]


SETTERS = [setter for source in _SPELLINGS for setter in _setters(source)]


def _visibility(source: str) -> Command:
    name = _SPELLINGS[source]

    @command(
        f"{name} hidden",
        "Store a result; it is listed like any other",
        Text(asis=True),
        aliases=[f"{name} historical", f"{name} visible"],
        raw=True,
    )
    def hidden(session: Session, call: Call) -> None:
        session.run(f"{name.lower()} {call.arguments}")

    return hidden


VISIBILITIES = [_visibility(source) for source in "re"]


@command("RETurn add", "Copy r() into the program's own results")
def return_add(session: Session, call: Call) -> None:
    own = _returned(session).values
    if session.r.skipped:
        raise StataError(199, f"r() is not available: {session.r.skipped} is not supported")
    _store(session, "r", {name: value for name, value in session.r.values.items() if name not in own})


@command("RETurn clear", "Clear r(), or the program's own results")
def return_clear(session: Session, call: Call) -> None:
    if session.frame.returned is None:
        session.r = Stored()
    else:
        session.frame.returned = Stored()


@command("ERETurn clear", "Clear e()")
def ereturn_clear(session: Session, call: Call) -> None:
    session.estimates = None


@command("SRETurn clear", "Clear s()")
def sreturn_clear(session: Session, call: Call) -> None:
    session.s = Stored()


@command("RETurn LIst", "List r()", options=_ALL)
def return_list(session: Session, call: Call) -> None:
    session.console.print(_listing("r", session.r))


@command("SRETurn LIst", "List s()")
def sreturn_list(session: Session, call: Call) -> None:
    session.console.print(_listing("s", session.s))


@command("ERETurn LIst", "List e()", options=_ALL)
def ereturn_list(session: Session, call: Call) -> None:
    session.console.print(_listing("e", session.e))
    if session.estimates is not None and session.estimates.sample is not None:
        session.console.print(["", "functions:", f"{'e(sample)':>22}   "])


@command("CRETurn List", "List c()")
def creturn_list(session: Session, call: Call) -> None:
    values: dict[str, Any] = {name: system_value(session, name) for name in system_names()}
    session.console.print(_listing("c", Stored(values)))


def _listing(source: str, results: Stored) -> list[str]:
    lines: list[str] = []
    for heading, kind in (("scalars", float), ("macros", str), ("matrices", Matrix)):
        section = [(f"{source}({name})", value) for name, value in results.values.items() if isinstance(value, kind)]
        if section:
            lines += ["", f"{heading}:", *(f"{name:>22} {_shown(value)}" for name, value in section)]
    return lines


def _shown(value: Result) -> str:
    if isinstance(value, Matrix):
        return f":  {len(value.rows)} x {len(value.columns)}"
    if isinstance(value, str):
        return f': "{value if len(value) <= 52 else value[:50] + ".."}"'
    return f"=  {macro_text(value)}"
