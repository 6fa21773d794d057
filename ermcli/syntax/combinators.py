"""Kinds made of other kinds."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from ermcli.errors import StataError
from ermcli.syntax.kinds import Choice, Context, Kind
from ermcli.syntax.outline import leading_name, pieces, split_at_each, split_at_equals, word_spans, words

_ABSENT = object()


class Optional(Kind):
    """A kind that may be left out; the value is then `default`."""

    def __init__(self, kind: Kind, default: Any = None) -> None:
        self.kind, self.default = kind, default
        self.usage, self.many_words, self.free_text = f"[{kind.usage}]", kind.many_words, kind.free_text

    def parse(self, text: str) -> Any:
        return self.kind.parse(text) if text else _ABSENT

    def bind(self, parsed: Any, context: Context) -> Any:
        return self.default if parsed is _ABSENT else self.kind.bind(parsed, context)


class Either(Kind):
    """The first of these kinds that can parse the text; if none can, the last one's error."""

    def __init__(self, *kinds: Kind) -> None:
        self.kinds = kinds
        self.usage = "|".join(kind.usage for kind in kinds)
        self.many_words = any(kind.many_words for kind in kinds)
        self.free_text = any(kind.free_text for kind in kinds)

    def parse(self, text: str) -> tuple[Kind, Any]:
        for kind in self.kinds[:-1]:
            try:
                return kind, kind.parse(text)
            except StataError:
                continue
        return self.kinds[-1], self.kinds[-1].parse(text)

    def bind(self, parsed: tuple[Kind, Any], context: Context) -> Any:
        kind, value = parsed
        return kind.bind(value, context)


class Sequence(Kind):
    """Kinds in a row, giving a tuple. Each takes a word, or as many as it can if it is a list; the last, the rest."""

    many_words = True

    def __init__(self, *kinds: Kind) -> None:
        self.kinds = kinds
        self.usage = " ".join(kind.usage for kind in kinds)
        self.free_text = any(kind.free_text for kind in kinds)

    def parse(self, text: str) -> tuple[Any, ...]:
        return _parse_in_turn(self.kinds, text)

    def bind(self, parsed: tuple[Any, ...], context: Context) -> tuple[Any, ...]:
        return tuple(kind.bind(value, context) for kind, value in zip(self.kinds, parsed, strict=True))


def _parse_in_turn(kinds: tuple[Kind, ...], text: str) -> tuple[Any, ...]:
    first, others = kinds[0], kinds[1:]
    if not others:
        return (first.parse(text),)
    ends = [span.stop for span in word_spans(text)]
    cuts = (ends[::-1] if first.many_words else ends[:1]) + ([0] if isinstance(first, Optional) or not ends else [])
    errors = []
    for cut in cuts:
        try:
            return first.parse(text[:cut].strip()), *_parse_in_turn(others, text[cut:].strip())
        except StataError as error:
            errors.append(error)
    raise errors[0]


class Assignment(Kind):
    """`left = right`, giving the pair. With no `=`, the text goes to the side that is not Optional, or to the left."""

    many_words = True

    def __init__(self, left: Kind, right: Kind) -> None:
        self.left, self.right = left, right
        self.usage = f"{left.usage} = {right.usage}"
        if isinstance(right, Optional):
            self.usage = f"{left.usage} [= {right.kind.usage}]"
        elif isinstance(left, Optional):
            self.usage = f"[{left.kind.usage} =] {right.usage}"

    def parse(self, text: str) -> tuple[Any, Any]:
        left, right = split_at_equals(text)
        if right is None and isinstance(self.right, Optional):
            right = ""
        elif right is None and isinstance(self.left, Optional):
            left, right = "", left
        elif right is None:
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        return self.left.parse(left), self.right.parse(right)

    def bind(self, parsed: tuple[Any, Any], context: Context) -> tuple[Any, Any]:
        return self.left.bind(parsed[0], context), self.right.bind(parsed[1], context)


class Repeated(Kind):
    """A list with one value for each word, at least one. With `commas`, commas separate the values instead."""

    many_words = True

    def __init__(self, kind: Kind, commas: bool = False) -> None:
        self.kind, self.commas = kind, commas
        self.usage = f"{kind.usage}{',' if commas else ''} ..."

    def parse(self, text: str) -> tuple[Any, ...]:
        return tuple(map(self.kind.parse, (split_at_each(",", text) if self.commas else words(text)) or [""]))

    def bind(self, parsed: tuple[Any, ...], context: Context) -> list[Any]:
        return [self.kind.bind(value, context) for value in parsed]


class Parenthesized(Kind):
    """A kind typed inside parentheses."""

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.usage = f"({kind.usage})"

    def parse(self, text: str) -> Any:
        if not text.startswith("(") or len(pieces(text)) != 1:
            raise StataError(198, f"invalid syntax: expected {self.usage}, found '{text}'")
        return self.kind.parse(text[1:-1].strip())

    def bind(self, parsed: Any, context: Context) -> Any:
        return self.kind.bind(parsed, context)


class Chosen(NamedTuple):
    keyword: str  # in full
    value: Any


class Keyword(Kind):
    """A word that decides what follows it, as in `vce(cluster id)`. None means that nothing may follow."""

    many_words = True

    def __init__(self, choices: Mapping[str, Kind | None]) -> None:
        self.choice = Choice(*choices)
        self.kinds = {word.lower(): kind for word, kind in choices.items()}
        self.usage = " | ".join(f"{word} {kind.usage}" if kind else word for word, kind in choices.items())
        self.free_text = any(kind is not None and kind.free_text for kind in choices.values())

    def parse(self, text: str) -> Chosen:
        word, rest = leading_name(text)
        keyword = self.choice.parse(word or text)
        kind = self.kinds[keyword]
        if kind is None and rest:
            raise StataError(198, f"invalid syntax: '{rest}' not allowed after {keyword}")
        return Chosen(keyword, kind and kind.parse(rest))

    def bind(self, parsed: Chosen, context: Context) -> Chosen:
        kind = self.kinds[parsed.keyword]
        return Chosen(parsed.keyword, kind and kind.bind(parsed.value, context))


class Several(Kind):
    """One of a kind, or several, each in parentheses. The value is a tuple."""

    many_words = True

    def __init__(self, kind: Kind) -> None:
        self.kind = kind
        self.usage = f"{kind.usage} | ({kind.usage}) ..."

    def parse(self, text: str) -> tuple[Any, ...]:
        groups = [piece for piece in pieces(text) if piece.strip()]
        if groups and all(piece.startswith("(") for piece in groups):
            return tuple(self.kind.parse(piece[1:-1].strip()) for piece in groups)
        return (self.kind.parse(text),)

    def bind(self, parsed: tuple[Any, ...], context: Context) -> tuple[Any, ...]:
        return tuple(self.kind.bind(value, context) for value in parsed)
