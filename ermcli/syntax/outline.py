"""Cuts a command's text into parts, minding quotes and brackets (grammar/command.lark)."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

from lark import Token

from ermcli.errors import StataError
from ermcli.syntax.parser import ParseTree, branches, by_skeleton, parse, span_of

_OptionSpans: TypeAlias = tuple[slice, slice | None, slice]  # the word, the inside of its parentheses, and the whole


class TypedOption(NamedTuple):
    word: str
    argument: str | None  # what its parentheses hold
    text: str


class Outline(NamedTuple):
    arguments: str
    qualifiers: dict[str, str]  # the text after "if", "in" and "using", and between the brackets of "weight"
    options: list[TypedOption]


def outline(text: str, free: bool = False) -> Outline:
    """The parts of a command after its name. If `free`, the words if, in and using mean nothing special."""
    arguments, qualifiers, options = _outline_spans("free_clause" if free else "clause", text)
    return Outline(
        text[arguments],
        {keyword: text[span].strip() for keyword, span in qualifiers},
        [_option_at(spans, text) for spans in options],
    )


def typed_option(tree: ParseTree, text: str) -> TypedOption:
    """The option in a tree of the rule `option`, which another grammar may import."""
    return _option_at(_option_spans(tree), text)


def leading_name(text: str) -> tuple[str, str]:
    """The name that the text starts with, or "", and the rest."""
    name, rest = _leading_spans("leading_name", text)
    return text[name], text[rest]


def split_at_colon(text: str) -> tuple[str, str | None]:
    """The text before and after the first colon outside brackets and quotes. What follows it need not balance."""
    return _split("before_colon", text)


def split_at_equals(text: str) -> tuple[str, str | None]:
    return _split("before_equals", text)


def split_at_each(mark: str, text: str) -> list[str]:
    """The texts between the pieces that are this mark."""
    parts, start, position = [], 0, 0
    for piece in pieces(text):
        position = text.index(piece, position) + len(piece)
        if piece == mark:
            parts.append(text[start : position - len(mark)].strip())
            start = position
    return [*parts, text[start:].strip()]


def split_at_separator(separator: str, text: str) -> list[str]:
    """The texts between double bars, or between backslashes, outside parentheses and quotes."""
    cuts = [span_of(token) for token in _tokens("separated", text) if token == separator]
    starts, stops = [0, *(cut.stop for cut in cuts)], [*(cut.start for cut in cuts), len(text)]
    return [text[start:stop].strip() for start, stop in zip(starts, stops, strict=True)]


def take_options(text: str, is_taken: Callable[[TypedOption], bool]) -> tuple[str, list[TypedOption]]:
    """The text without some of its options, and those options. It serves a command that wraps another."""
    taken: list[TypedOption] = []
    for spans in reversed(_outline_spans("clause", text)[2]):
        if is_taken(option := _option_at(spans, text)):
            taken.insert(0, option)
            text = text[: spans[2].start] + text[spans[2].stop :]
    return text.rstrip(", ") if taken else text, taken


def word_spans(text: str) -> tuple[slice, ...]:
    """Where the words are. Blanks separate them, except in brackets and quotes; a quoted string is always a word."""
    return _word_spans("pieces", text)


def words(text: str) -> list[str]:
    """The words as typed, quotes included."""
    return [text[span] for span in word_spans(text)]


def pieces(text: str) -> list[str]:
    """Like `words`, but brackets, commas, colons and equals signs stand alone: `(mean)x=y` has four pieces."""
    return [text[span_of(piece)] for piece in parse("command", "pieces", text).children]


def unquoted(text: str) -> str:
    """The text without the simple or compound quotes that it starts and ends with."""
    if text.startswith('`"') and text.endswith("\"'") and len(text) >= 4:
        return text[2:-2]
    if text.startswith('"'):
        return text[1:-1] if text.endswith('"') and len(text) > 1 else text[1:]
    return text


def _split(start: str, text: str) -> tuple[str, str | None]:
    cut = _cut_position(start, text)
    return (text.strip(), None) if cut is None else (text[:cut].strip(), text[cut + 1 :].strip())


@by_skeleton
def _outline_spans(start: str, text: str) -> tuple[slice, list[tuple[str, slice]], list[_OptionSpans]]:
    arguments = slice(0, 0)
    qualifiers: dict[str, slice] = {}
    options = []
    for part in branches(parse("command", start, text)):
        whole = span_of(part)
        if part.data in ("text", "free_text"):
            arguments = whole
            continue
        if part.data == "option":
            options.append(_option_spans(part))
            continue
        keyword = "weight" if part.data == "weight" else str(part.children[0])
        if keyword in qualifiers:
            raise StataError(198, f"invalid syntax: '{keyword}' may appear only once")
        after = slice(span_of(part.children[0]).stop, whole.stop)
        qualifiers[keyword] = slice(whole.start + 1, whole.stop - 1) if keyword == "weight" else after
    return arguments, list(qualifiers.items()), options


def _option_spans(tree: ParseTree) -> _OptionSpans:
    *_, name, parentheses = tree.children
    whole = span_of(tree)
    word = slice(whole.start, span_of(name).stop)
    if parentheses is None:
        return word, None, whole
    return word, slice(span_of(parentheses).start + 1, whole.stop - 1), whole


def _option_at(spans: _OptionSpans, text: str) -> TypedOption:
    word, inside, whole = spans
    return TypedOption(text[word], None if inside is None else text[inside].strip(), text[whole])


@by_skeleton
def _leading_spans(start: str, text: str) -> tuple[slice, slice]:
    spans = {token.type: span_of(token) for token in _tokens(start, text)}
    return spans.get("FIRST_NAME", slice(0, 0)), spans.get("REST", slice(0, 0))


@by_skeleton
def _cut_position(start: str, text: str) -> int | None:
    mark = "COLON" if start == "before_colon" else "EQUALS"
    return next((token.start_pos for token in _tokens(start, text) if token.type == mark), None)


@by_skeleton
def _word_spans(start: str, text: str) -> tuple[slice, ...]:
    spans: list[slice] = []
    after_string = False
    for piece in parse("command", start, text).children:
        span, is_string = span_of(piece), isinstance(piece, Token) and piece.type.endswith("STRING")
        if spans and spans[-1].stop == span.start and not (is_string or after_string):
            span = slice(spans.pop().start, span.stop)
        spans.append(span)
        after_string = is_string
    return tuple(spans)


def _tokens(start: str, text: str) -> list[Token]:
    return [part for part in parse("command", start, text).children if isinstance(part, Token)]
