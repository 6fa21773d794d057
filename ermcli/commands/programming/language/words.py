"""Commands that cut text into macros, and that list and drop macros."""

from typing import Any, NamedTuple

from ermcli.commands.programming.language.macros import without_outer_quotes
from ermcli.data.varlists import wildcard
from ermcli.errors import StataError
from ermcli.interpreter.expansion import References
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Flag,
    Integer,
    Kind,
    Option,
    Optional,
    ParseTree,
    Rule,
    Syntax,
    Text,
    Trait,
    Words,
    command,
)
from ermcli.syntax.macro_words import Word, closing_bracket, list_words, scan_words

_SEPARATORS = Option("Parse", Text(), default=" ")


class TokenTarget(NamedTuple):
    scope: str
    name: str

    def assign(self, session: Session, value: str) -> None:
        (session.macros.set_global if self.scope == "global" else session.macros.set_local)(self.name, value)


def _targets(tree: ParseTree, text: str) -> list[TokenTarget]:
    targets: list[Any] = tree.children
    return [TokenTarget(*["local", *map(str, target.children)][-2:]) for target in targets]


@command(
    "gettoken",
    "Take the first word from a macro",
    Rule("macros", "token_targets", _targets, "first [rest] : source"),
    options=[_SEPARATORS, Flag("Quotes"), Option("qed", Text()), Option("Match", Text()), Flag("bind")],
    traits=Trait.DEFINES_LOCAL | Trait.DEFINES_SEVERAL,
)
def gettoken(session: Session, call: Call) -> None:
    first, *rest, source = call.arguments
    text = session.macro_named(*source)
    start = len(text) - len(text.lstrip())
    matched = bool(call["match"]) and text.startswith("(", start)
    if matched:
        end = closing_bracket(text, start)
        word = Word(text[start + 1 : end - 1], start, end)
    else:
        word = next(scan_words(text, call["parse"], call["bind"] or bool(call["match"])), Word("", 0, len(text)))
    was_quoted = text.startswith(('"', '`"'), start)
    for target in rest:
        target.assign(session, text[word.end :])
    first.assign(session, text[word.start : word.end] if was_quoted and call["quotes"] else word.text)
    if call["qed"]:
        session.macros.set_local(call["qed"], str(int(was_quoted)))
    if call["match"]:
        session.macros.set_local(call["match"], "(" if matched else "")


class TextToCut(Kind):
    """`text [, parse("characters")]`. A comma that no such option follows is part of the text."""

    usage = 'text [, Parse("characters")]'
    _syntax = Syntax(Text(asis=True), options=[_SEPARATORS])

    def parse(self, text: str) -> Any:
        try:
            return self._syntax.parse(text)
        except StataError:
            return text

    def bind(self, parsed: Any, context: Any) -> tuple[str, str]:
        if isinstance(parsed, str):
            return parsed, " "
        clause = self._syntax.bind(parsed, context)
        return clause.arguments, clause["parse"]


@command(
    "TOKENize", "Put the words of a text in the macros 1, 2, ...", TextToCut(), raw=True, traits=Trait.DEFINES_NUMBERED
)
def tokenize(session: Session, call: Call) -> None:
    text, separators = call.arguments
    if len(list_words(text)) == 1:
        text = without_outer_quotes(text)
    _set_numbered(session, [word.text for word in scan_words(text, separators)])


@command("args", "Give names to a program's arguments", Words(), traits=Trait.DEFINES_LOCAL | Trait.DEFINES_SEVERAL)
def args(session: Session, call: Call) -> None:
    values = [session.macros.local(str(position + 1)) for position in range(len(call.arguments))]
    for name, value in zip(call.arguments, values, strict=True):
        session.macros.set_local(name, value)


@command("MAcro SHift", "Move the numbered macros down", Optional(Integer(0), 1))
def macro_shift(session: Session, call: Call) -> None:
    _set_numbered(session, session.macros.numbered()[call.arguments :])


def _set_numbered(session: Session, words: list[str]) -> None:
    spare = len(session.macros.numbered()) - len(words)
    for position, word in enumerate([*words, *[""] * spare], start=1):
        session.macros.set_local(str(position), word)


@command("MAcro drop", "Drop macros; a local is named with a leading _", Words())
def macro_drop(session: Session, call: Call) -> None:
    for name in _matching(session, call.arguments):
        session.macros.set_global(name, "")


@command("MAcro List", "List macros", Words(), aliases=["MAcro DIr"])
def macro_list(session: Session, call: Call) -> None:
    for pattern in call.arguments or ["_all"]:
        names = _matching(session, [pattern]) + ([] if pattern != "_all" else _matching(session, ["_*"]))
        if not names and pattern != "_all":
            raise StataError(111, f"macro {pattern} not found")
        session.console.print(f"{name + ':':15} {References(session).global_value(name)}" for name in names)


def _matching(session: Session, patterns: list[str]) -> list[str]:
    """`_all` and `*` mean the globals; a program's locals survive `macro drop _all`."""
    found: list[str] = []
    for pattern in patterns:
        is_local = pattern.startswith("_") and pattern != "_all"
        names = [f"_{name}" for name in session.frame.locals] if is_local else list(session.macros.globals)
        found += filter(wildcard("*" if pattern == "_all" else pattern).fullmatch, reversed(names))
    return found
