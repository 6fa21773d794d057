"""The elements of a `syntax` statement, and the kinds that turn what a caller typed into a macro's text."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lark import Token

from ermcli.errors import StataError
from ermcli.interpreter.macros import macro_text
from ermcli.syntax import (
    CONFIDENCE,
    Context,
    Integer,
    Kind,
    Names,
    NewVarlist,
    Numlist,
    ParseTree,
    Real,
    Spelling,
    Terms,
    Text,
    Varlist,
    unquoted,
)
from ermcli.syntax.nodes import plain_terms
from ermcli.syntax.numbers import number_of
from ermcli.syntax.parser import branches, parse, text_of

_COMPARISONS: dict[str, Callable[[float, float], bool]] = {
    "<": float.__lt__,
    "<=": float.__le__,
    ">": float.__gt__,
    ">=": float.__ge__,
}


class SyntaxElement(NamedTuple):
    name: str
    is_optional: bool
    is_option: bool
    is_bare: bool  # marked with /, so that its macro lacks the keyword
    words: list[str]  # inside its parentheses, as are the next two
    settings: dict[str, str]
    bounds: list[tuple[str, float]]

    def has(self, modifier: str) -> bool:
        return any(map(Spelling(modifier).matches, self.words))

    def limit(self, setting: str, default: int | None) -> Any:
        return Integer(0).parse(self.settings[setting]) if setting in self.settings else default


def elements_of(tree: ParseTree) -> Iterator[SyntaxElement]:
    is_option = False
    for part in tree.children:
        is_optional = not isinstance(part, Token) and part.data == "optional"
        items: list[Any] = part.children if is_optional and not isinstance(part, Token) else [part]
        for item in items:
            if isinstance(item, Token):
                is_option = True
            else:
                yield _element(item, is_optional, is_option)


def _element(tree: Any, is_optional: bool, is_option: bool) -> SyntaxElement:
    name = "exp" if tree.children[0] == "=" else str(tree.children[0])
    element = SyntaxElement(name, is_optional, is_option, "/" in tree.children, [], {}, [])
    for modifier in (part for part in tree.children if not isinstance(part, Token)):
        first, last = str(modifier.children[0]), str(modifier.children[-1])
        if modifier.data == "setting":
            element.settings[first] = unquoted(last)
        elif modifier.data == "bound":
            element.bounds.append((first, number_of(last)))
        else:
            element.words.append(first)
    return element


class _AsText(Kind):
    def __init__(self, kind: Kind, spell: Callable[[Any], str]) -> None:
        self.kind, self.spell, self.usage = kind, spell, kind.usage

    def parse(self, text: str) -> Any:
        return self.kind.parse(text)

    def bind(self, parsed: Any, context: Context) -> str:
        return self.spell(self.kind.bind(parsed, context))


class _FactorVarlist(Terms):
    """Plain variables are expanded; terms with operators are checked, and kept as typed."""

    def __init__(self, holding: str) -> None:
        self.holding = holding

    def parse(self, text: str) -> Any:
        """Each term as typed, with its node."""
        terms = super().parse(text)
        typed = (text_of(tree, text) for tree in branches(parse("varlist", "varlist", text)))
        return list(zip(typed, terms, strict=True))

    def bind(self, parsed: Any, context: Context) -> list[str]:
        found: list[str] = []
        for typed, term in parsed:
            names = context.expand_varlist(tuple(plain_terms(term)), holding=self.holding)
            found += [typed] if "." in typed or "#" in typed else names
        return found


def macro_kind(word: str, element: SyntaxElement) -> Kind:
    """The kind for `varlist`, `real`, `string` and the rest, as the element's modifiers narrow it."""
    if word in ("anything", "passthru") or Spelling("STRing").matches(word):
        return Text(asis=word in ("anything", "passthru") or element.has("asis"))
    if word in ("real", "cilevel") or Spelling("INTeger").matches(word):
        return _AsText(
            {"real": Real(missing=True), "cilevel": CONFIDENCE}.get(word, Integer(missing=True)),
            lambda number: macro_text(float(number)),
        )
    if word == "numlist":
        return _numlist(element)
    if word in ("varlist", "varname"):
        only = {"numeric": element.has("NUMeric"), "string": element.has("STRing"), "time_series": element.has("ts")}
        plain = Varlist(min=0, **only)
        kind = _FactorVarlist(plain.holding) if element.has("fv") else plain
        return _AsText(kind, lambda names: _within_limits(names, word, element, "variables"))
    if word in ("newvarlist", "newvarname"):
        return _AsText(NewVarlist(), lambda new: _within_limits([one.name for one in new], word, element, "variables"))
    if word in ("namelist", "name"):
        return _AsText(Names(), lambda names: _within_limits(names, word, element, "names"))
    raise StataError(197, f"invalid syntax: syntax does not know the type {word}")


def _within_limits(names: list[str], word: str, element: SyntaxElement, noun: str) -> str:
    most = element.limit("max", 1 if word.endswith("name") else None)
    if len(names) < element.limit("min", 1):
        raise StataError(102, f"too few {noun} specified")
    if most is not None and len(names) > most:
        raise StataError(103, f"too many {noun} specified")
    return " ".join(names)


def _numlist(element: SyntaxElement) -> Kind:
    kind = Numlist(
        integer=element.has("INTeger"),
        missing=element.has("MISSingokay"),
        ascending=element.has("ASCending"),
        min=element.limit("min", 1),
        max=element.limit("max", None),
    )
    return _AsText(
        kind, lambda numbers: numlist_text(numbers, element.bounds, element.has("sort"), element.has("DESCending"))
    )


def numlist_text(numbers: list[float], bounds: list[tuple[str, float]], sort: bool, descending: bool = False) -> str:
    numbers = [float(number) for number in numbers]
    if not all(_COMPARISONS[relation](number, bound) for number in numbers for relation, bound in bounds):
        raise StataError(125, "invalid numlist has elements outside of allowed range")
    if descending and numbers != sorted(set(numbers), reverse=True):
        raise StataError(124, "invalid numlist has elements out of order")
    return " ".join(map(macro_text, sorted(numbers) if sort else numbers))
