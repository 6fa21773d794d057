"""The extended macro functions, as in `local n : word count a b`."""

import os
import re
import textwrap
from collections.abc import Callable, Iterable
from functools import cache
from itertools import count
from typing import Any

from ermcli.data.formats import display_width
from ermcli.data.stripes import find_stripes
from ermcli.data.varlists import wildcard
from ermcli.errors import StataError
from ermcli.interpreter.display import DISPLAY_ITEMS, lay_out
from ermcli.interpreter.macro_lists import list_function
from ermcli.interpreter.macros import check_macro_length, macro_text
from ermcli.interpreter.smcl import SmclPage
from ermcli.interpreter.state import SessionState
from ermcli.results import Matrix, Stripe
from ermcli.syntax import (
    Choice,
    Chosen,
    Clause,
    Either,
    Exp,
    Filename,
    Flag,
    Integer,
    Keyword,
    Kind,
    Name,
    Option,
    Optional,
    Parenthesized,
    Real,
    Rule,
    Sequence,
    Syntax,
    Text,
    Varname,
    Words,
    unquoted,
)
from ermcli.syntax.macro_words import list_words
from ermcli.syntax.outline import leading_name, pieces
from ermcli.syntax.varlists import LONGEST_NAME

_Function = Callable[[SessionState, Any], str]
_FUNCTIONS: dict[str, tuple[Kind | None, _Function]] = {}
_SCOPE = Choice("LOCal", "GLobal")
_MACRO = Sequence(_SCOPE, Text())


def macro_function(session: SessionState, text: str) -> str:
    name, value = function_syntax().bind(function_syntax().parse(text), session)
    return next(function for known, (_, function) in _FUNCTIONS.items() if known.lower() == name)(session, value)


@cache
def function_syntax() -> Keyword:
    """Reads what follows the colon."""
    return Keyword({name: kind for name, (kind, _) in _FUNCTIONS.items()})


def _function(name: str, kind: Kind | None) -> Callable[[_Function], _Function]:
    def register(function: _Function) -> _Function:
        _FUNCTIONS[name] = kind, function
        return function

    return register


# Properties of the data

_function("Type", Varname())(lambda session, name: session.data[name].type)
_function("Format", Varname())(lambda session, name: session.data[name].format)
_function("VALue", Keyword({"Label": Varname()}))(lambda session, chosen: session.data[chosen.value].value_label)
_function("VARiable", Keyword({"Label": Varname()}))(lambda session, chosen: session.data[chosen.value].label)
_function("data", Choice("Label"))(lambda session, _: session.data.label)
_function("SORTedby", None)(lambda session, _: " ".join(session.data.sorted_by))
_function("properties", Name())(lambda session, name: getattr(session.programs.get(name), "properties", ""))


class _LabelSource(Kind):
    """`name` or `(varname)`, giving ("label" or "variable", the name)."""

    def parse(self, text: str) -> tuple[str, Any]:
        return ("variable", Parenthesized(Varname()).parse(text)) if text.startswith("(") else ("label", text)

    def bind(self, parsed: tuple[str, Any], context: Any) -> tuple[str, Any]:
        return parsed if parsed[0] == "label" else ("variable", Varname().bind(parsed[1], context))


_LABELLED = Sequence(_LabelSource(), Either(Choice("maxlength"), Real(missing=True)), Optional(Integer(0)))


@_function("LABel", Syntax(_LABELLED, options=[Flag("strict")]))
def _label(session: SessionState, clause: Clause) -> str:
    (source, name), number, length = clause.arguments
    labels = session.data.labels_of(name) if source == "variable" else session.data.value_labels.get(name, {})
    if number == "maxlength":
        return str(max(map(len, labels.values()), default=0))
    return labels.get(number, "" if clause["strict"] else macro_text(number))[:length]


@_function("char", Text(asis=True))
def _char(session: SessionState, text: str) -> str:
    parts = pieces(text)
    if len(parts) != 2 or not parts[1].startswith("["):
        raise StataError(198, "invalid syntax: expected char name[characteristic]")
    owner = parts[0] if parts[0] == "_dta" else Varname().bind(Varname().parse(parts[0]), session)
    stored = session.data.characteristics if owner == "_dta" else session.data[owner].characteristics
    name = parts[1][1:-1].strip()
    return stored.get(name, "") if name else " ".join(stored)


@_function("permname", Syntax(Name(), options=[Option("Length", Integer(8, LONGEST_NAME), default=LONGEST_NAME)]))
def _permname(session: SessionState, clause: Clause) -> str:
    endings = (str(number or "") for number in count())
    names = (clause.arguments[: clause["length"] - len(ending)] + ending for ending in endings)
    return next(name for name in names if name not in session.data)


@_function("constraint", Either(Choice("dir"), Integer(1)))
def _constraint(session: SessionState, which: Any) -> str:
    return " ".join(map(str, sorted(session.constraints))) if which == "dir" else session.constraints.get(which, "")


# Text

_function("list", Rule("macros", "list_function"))(list_function)
_function("copy", _MACRO)(lambda session, macro: session.macro_named(*macro))
_function("ustrlen", _MACRO)(lambda session, macro: str(len(session.macro_named(*macro))))
_function("udstrlen", _MACRO)(lambda session, macro: str(display_width(session.macro_named(*macro))))


@_function("strlen", _MACRO)
@_function("length", _MACRO)
def _length(session: SessionState, macro: tuple[str, str]) -> str:
    return str(len(session.macro_named(*macro).encode("utf-8", "surrogateescape")))


@_function("DIsplay", DISPLAY_ITEMS)
def _display(session: SessionState, items: Any) -> str:
    page = SmclPage(session.settings.linesize, reads_markup=False)
    lay_out(session, items, page)
    return page.text.replace("\n", "")


def _numbers_then_text(text: str, how_many: int, usage: str) -> tuple[list[Any], str]:
    """Read `# ... of text`. The text is data, in which brackets need not balance."""
    *numbers, keyword, rest = (*text.split(None, how_many + 1), *[""] * (how_many + 2))[: how_many + 2]
    if keyword != "of":
        raise StataError(198, f"invalid syntax: expected {usage}")
    return [Integer(1).parse(number) for number in numbers], rest


@_function("word", Text(asis=True))
def _word(session: SessionState, text: str) -> str:
    first, rest = leading_name(text)
    if first == "count":
        return str(len(list_words(rest)))
    (position,), rest = _numbers_then_text(text, 1, "word count text, or word # of text")
    return "".join(list_words(rest)[position - 1 : position])


@_function("piece", Syntax(Text(asis=True), options=[Flag("NOBreak")]))
def _piece(session: SessionState, clause: Clause) -> str:
    (position, width), rest = _numbers_then_text(clause.arguments, 2, 'piece # # of "text"')
    lines = textwrap.wrap(unquoted(rest), width, break_long_words=not clause["nobreak"], break_on_hyphens=False)
    return "".join(lines[position - 1 : position])


_SUBSTITUTION = [Flag("all"), Flag("Word"), Option("Count", _MACRO)]


@_function("subinstr", Syntax(Keyword({"LOCal": Words(), "GLobal": Words()}), options=_SUBSTITUTION))
def _subinstr(session: SessionState, clause: Clause) -> str:
    scope, words = clause.arguments
    if len(words) != 3:
        raise StataError(198, 'invalid syntax: expected subinstr local name "from" "to"')
    name, old, new = words
    pattern = rf"(?<!\S){re.escape(old)}(?!\S)" if clause["word"] else re.escape(old)
    text, changes = session.macro_named(scope, name), 0
    if old:
        if clause["all"] and len(new) > len(old):
            matches = sum(1 for _ in re.finditer(pattern, text)) if clause["word"] else text.count(old)
            check_macro_length(len(text) + matches * (len(new) - len(old)))
        text, changes = re.subn(pattern, lambda _: new, text, count=0 if clause["all"] else 1)
    if clause["count"]:
        scope, counter = clause["count"]
        (session.macros.set_local if scope == "local" else session.macros.set_global)(counter, str(changes))
    return text


# Matrices


def _declare_names(name: str, side: str, part: Callable[[Stripe], str]) -> None:
    @_function(name, Syntax(Exp(matrix=True), options=[Flag("Quoted")]))
    def names(session: SessionState, clause: Clause) -> str:
        found = map(part, getattr(session.matrix(clause.arguments), side))
        return " ".join(f'`"{text}"\'' if clause["quoted"] or " " in text else text for text in found)


def _declare_size(name: str, side: str) -> None:
    _function(name, Exp(matrix=True))(lambda session, matrix: str(len(getattr(session.matrix(matrix), side))))


def _declare_position(name: str, side: str) -> None:
    @_function(name, Sequence(Exp(matrix=True), Text()))
    def position(session: SessionState, arguments: tuple[Any, str]) -> str:
        found = find_stripes(getattr(session.matrix(arguments[0]), side), arguments[1])
        return str(found[0] + 1) if found else "."


for _stem, _side in (("row", "rows"), ("col", "columns")):
    _declare_names(f"{_stem.upper()}Names", _side, lambda stripe: stripe.name)
    _declare_names(f"{_stem.upper()}Eq", _side, lambda stripe: stripe.equation or "_")
    _declare_names(f"{_stem.upper()}Fullnames", _side, str)
    _declare_size(f"{_stem}sof", _side)
    _declare_position(f"{_stem}numb", _side)

# The session and the machine

_function("pwd", None)(lambda session, _: str(session.directory))
_function("ENVironment", Text())(lambda _, name: os.environ.get(name, ""))
_RESULT_TYPES = {"scalars": float, "macros": str, "matrices": Matrix}


def _declare_results(source: str) -> None:
    @_function(source, Parenthesized(Choice(*_RESULT_TYPES, "functions")))
    def names(session: SessionState, wanted: str) -> str:
        if wanted == "functions":
            return "sample" if source == "e" and session.estimates and session.estimates.sample else ""
        results = getattr(session, source).values
        return " ".join(name for name, value in results.items() if isinstance(value, _RESULT_TYPES[wanted]))


for _source in "res":
    _declare_results(_source)


@_function("all", Keyword(dict.fromkeys(["globals", "scalars", "matrices"], Text())))
def _all(session: SessionState, chosen: Chosen) -> str:
    names: Iterable[str] = session.macros.globals if chosen.keyword == "globals" else getattr(session, chosen.keyword)
    return " ".join(filter(wildcard(chosen.value or "*").fullmatch, reversed(list(names))))


_LISTING = Sequence(Text(), Choice("FILEs", "DIRs"), Filename())


@_function("dir", Syntax(_LISTING, options=[Flag("nofail"), Flag("respectcase")]))
def _dir(session: SessionState, clause: Clause) -> str:
    folder, wanted, pattern = clause.arguments
    try:
        entries = list(os.scandir(session.resolve_path(folder)))
    except OSError:
        if clause["nofail"]:
            return ""
        raise StataError(601, f"directory {folder} not found") from None
    fold: Callable[[str], str] = str if clause["respectcase"] else str.lower
    names = sorted(entry.name for entry in entries if entry.is_dir() == (wanted == "dirs"))
    return " ".join(f'"{name}"' for name in names if wildcard(fold(pattern)).fullmatch(fold(name)))
