"""confirm."""

import os
from collections.abc import Callable

from ermcli.data.formats import parse_format
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.syntax import (
    Call,
    Filename,
    Flag,
    Keyword,
    Kind,
    NewVarlist,
    Syntax,
    Text,
    Trait,
    Varlist,
    command,
    parse_expression,
)
from ermcli.syntax.numbers import parse_number
from ermcli.syntax.outline import leading_name
from ermcli.syntax.varlists import is_name

_SUBJECTS = Keyword(
    dict.fromkeys(["Existence", "File", "FOrmat", "NAMEs", "Number", "MATrix", "SCAlar", "Variable"], Text(asis=True))
)
_ADJECTIVES = {"new", "numeric", "string", "date", "ts", "integer", "strL", *NUMERIC_TYPES}
_VARIABLES = Syntax(Text(asis=True), options=[Flag("EXact")])


class Claim(Kind):
    """`[adjective] subject text`, giving the three."""

    usage = "[new|numeric|string|integer|type] {existence|file|format|names|number|matrix|scalar|variable} text"

    def parse(self, text: str) -> tuple[str, str, str]:
        adjective, *rest = text.split(None, 1) or [""]
        adjective = {"str": "string", "num": "numeric"}.get(adjective, adjective) if _precedes(rest) else ""
        if adjective in _ADJECTIVES or (adjective.startswith("str") and adjective[3:].strip("#0123456789") == ""):
            subject, claimed = _SUBJECTS.parse(rest[0])
            if not _describes(adjective, subject):
                raise StataError(198, f"invalid syntax: {adjective} is not allowed before {subject}")
            return adjective, subject, claimed
        return "", *_SUBJECTS.parse(text)


def _describes(adjective: str, subject: str) -> bool:
    if subject == "variable":
        return adjective not in ("date", "ts", "integer")
    allowed = {"file": ("new",), "format": ("numeric", "string", "date", "ts"), "number": ("integer",)}
    return adjective in allowed.get(subject, ())


def _precedes(rest: list[str]) -> bool:
    word = leading_name("".join(rest))[0]
    return any(choice.matches(word) for choice in _SUBJECTS.choice.choices)


@command(
    "CONFirm",
    "Fail unless a variable, file, number or name is as claimed",
    Claim(),
    raw=True,
    traits=Trait.KEEPS_RESULTS,
)
def confirm(session: Session, call: Call) -> None:
    adjective, subject, text = call.arguments
    _CHECKS[subject](session, adjective, text)


def _expected(found: str, wanted: str) -> StataError:
    return StataError(7, f"'{found}' found where {wanted} expected")


def _existence(session: Session, adjective: str, text: str) -> None:
    if not text:
        raise StataError(6, "'' found where something expected")


def _file(session: Session, adjective: str, text: str) -> None:
    name = Filename().parse(text)
    path = session.resolve_path(name)
    if adjective != "new":
        if not os.path.exists(path):
            raise StataError(601, f"file {name} not found")
    elif os.path.exists(path):
        raise StataError(602, f"file {name} already exists")
    elif not os.path.isdir(path.parent):
        raise StataError(603, f"file {name} could not be opened: its folder does not exist")


def _format(session: Session, adjective: str, text: str) -> None:
    try:
        form = parse_format(text)
    except StataError:
        raise _expected(text, "format") from None
    fits = {"numeric": not form.is_string, "string": form.is_string, "date": form.is_date, "ts": form.is_date}
    if not fits.get(adjective, True):
        raise _expected(text, f"{adjective} format")


def _names(session: Session, adjective: str, text: str) -> None:
    for word in text.split() or [""]:
        if not is_name(word):
            raise _expected(word, "name")


def _number(session: Session, adjective: str, text: str) -> None:
    number = parse_number(text)
    if number is None or number >= MISSING or (adjective == "integer" and not number.is_integer()):
        raise _expected(text, adjective or "number")


def _matrix(session: Session, adjective: str, text: str) -> None:
    session.matrix(parse_expression(text, matrix=True))


def _scalar(session: Session, adjective: str, text: str) -> None:
    source, _, name = text.removesuffix(")").partition("(")
    stored = session.find_result(source, name) if source in ("r", "e", "c") and name else None
    if text not in session.scalars and not isinstance(stored, float):
        raise StataError(111, f"scalar {text} not found")


def _variable(session: Session, adjective: str, text: str) -> None:
    clause = _VARIABLES.parse(text)
    if not clause.arguments:
        raise _expected("", "varname")
    if adjective == "new":
        NewVarlist().bind(NewVarlist().parse(clause.arguments), session)
        return
    names = (
        clause.arguments.split()
        if clause.given("exact")
        else Varlist().bind(Varlist().parse(clause.arguments), session)
    )
    for variable in map(session.data.__getitem__, names):
        kinds = {"", variable.type, "string" if variable.is_string else "numeric"}
        if adjective not in kinds and not (adjective == "str#" and variable.type[3:].isdecimal()):
            raise _expected(variable.name, f"{adjective} variable")


_CHECKS: dict[str, Callable[[Session, str, str], None]] = {
    "existence": _existence,
    "file": _file,
    "format": _format,
    "names": _names,
    "number": _number,
    "matrix": _matrix,
    "scalar": _scalar,
    "variable": _variable,
}
