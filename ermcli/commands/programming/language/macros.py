"""Defining macros."""

from typing import Any, NamedTuple

from ermcli.errors import StataError
from ermcli.interpreter.expansion import References
from ermcli.interpreter.macros import macro_text
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Kind, Trait, command, parse_expression, unquoted
from ermcli.syntax.parser import by_skeleton, parse, span_of


class Definition(NamedTuple):
    name: str
    mark: str  # "=", ":", "++", "--", or "" before plain text
    value: Any  # an Expression after "=", else text


class MacroDefinition(Kind):
    usage = "name [text | = exp | : function]"

    def parse(self, text: str) -> Definition:
        try:
            name, mark, value = _spans("definition", text)
        except StataError:
            raise StataError(198, f"{(text.split() or ['the empty name'])[0]} invalid name") from None
        if text[mark] == "=":
            return Definition(text[name], "=", parse_expression(text[value]))
        return Definition(text[name], text[mark].strip(), text[value])


@by_skeleton
def _spans(start: str, text: str) -> tuple[slice, slice, slice]:
    tokens: list[Any] = parse("macros", start, text).children
    roles = {"MACRO_NAME": 0, "MARK": 1, "STEP": 1, "GLUED_STEP": 1, "REST": 2, "TEXT": 2}
    spans = {roles[token.type]: span_of(token) for token in tokens}
    return spans[0], spans.get(1, slice(0, 0)), spans.get(2, slice(0, 0))


def defined_text(session: Session, definition: Definition) -> str:
    _, mark, value = definition
    if mark == "=":
        return macro_text(session.scalar(value))
    if mark == ":":
        return References(session).local_value(f":{value}")
    if mark:
        raise StataError(198, f"invalid syntax: {mark} applies only to a local macro")
    return without_outer_quotes(value)


def without_outer_quotes(text: str) -> str:
    """As in Stata, the first and last quotes go even if they are not a pair: "a" "b" becomes a" "b."""
    enclosed = (text.startswith('"') and text.endswith('"')) or (text.startswith('`"') and text.endswith("\"'"))
    return unquoted(text) if enclosed and len(text) > 1 else text


@command("LOCal", "Define a local macro", MacroDefinition(), raw=True, traits=Trait.DEFINES_LOCAL)
def local(session: Session, call: Call) -> None:
    name, mark, _ = call.arguments
    if mark in ("++", "--"):
        session.macros.step(name, mark)
    else:
        session.macros.set_local(name, defined_text(session, call.arguments))


@command(
    "GLobal",
    "Define a global macro",
    MacroDefinition(),
    raw=True,
    aliases=["MAcro DEfine"],
    traits=Trait.DEFINES_GLOBAL,
)
def global_(session: Session, call: Call) -> None:
    session.macros.set_global(call.arguments.name, defined_text(session, call.arguments))


@command("c_local", "Define a local macro of the calling program or do-file", MacroDefinition(), raw=True)
def c_local(session: Session, call: Call) -> None:
    text, own = defined_text(session, call.arguments), session.frame
    session.frame = session.frames[max(len(session.frames) - 2, 0)]
    try:
        session.macros.set_local(call.arguments.name, text)
    finally:
        session.frame = own
