"""Loads the grammars, and turns their complaints into Stata's errors."""

import zlib
from collections.abc import Callable
from functools import cache, lru_cache, wraps
from typing import TypeAlias, TypeVar

from lark import Lark, Token, Tree, UnexpectedInput
from platformdirs import user_cache_path

from ermcli.errors import StataError
from ermcli.locations import shipped_folder

ParseTree: TypeAlias = Tree[Token]

Found = TypeVar("Found")

DEEPEST_BRACKETS = 100
DEEPEST_QUOTES = 5  # as in tokens.lark
_GRAMMARS = shipped_folder("grammar")
_ZEROS = bytes.maketrans(b"123456789", b"000000000")
_CLOSERS = {"(": ")", "[": "]"}
_TYPESET = {"\u201c": '"', "\u201d": '"', "\u2018": "`", "\u2019": "'", "\u2013": "-", "\u2212": "-"}


@lru_cache(maxsize=4096)
def parse(grammar: str, start: str, text: str) -> ParseTree:
    """Parse text as the rule `start` of grammar/GRAMMAR.lark. The tree is shared: do not change it."""
    if text.count("(") + text.count("[") > DEEPEST_BRACKETS:
        check_brackets(text)
    try:
        return _parser(grammar, start).parse(text)
    except UnexpectedInput as error:
        _check_compound_quotes(text)
        check_brackets(text)
        raise _unexpected(error, text) from None


def by_skeleton(find: Callable[[str, str], Found]) -> Callable[[str, str], Found]:
    """Cache `find(start, text)` by the text's skeleton, so that the passes of a loop share one parse.

    What it finds must say where things are, and leave the caller to read them from the real text.
    """
    cached = lru_cache(maxsize=4096)(find)

    @wraps(find)
    def shared(start: str, text: str) -> Found:
        try:
            return cached(start, skeleton(text))
        except StataError:
            return find(start, text)  # fails alike, quoting the real digits

    return shared


def skeleton(text: str) -> str:
    """The text with every digit as 0, which parses as the text does."""
    return text.encode("utf-8", "surrogatepass").translate(_ZEROS).decode("utf-8", "surrogatepass")


def span_of(part: ParseTree | Token) -> slice:
    if isinstance(part, Token):
        return slice(part.start_pos, part.end_pos)
    return slice(0, 0) if part.meta.empty else slice(part.meta.start_pos, part.meta.end_pos)


def text_of(part: ParseTree | Token, text: str) -> str:
    """What was typed for one part of the tree of `text`."""
    return text[span_of(part)]


def rule_of(tree: ParseTree) -> str:
    """The name of a tree's rule, without the prefix that %import gives it."""
    return str(tree.data).rpartition("__")[2]


def branches(tree: ParseTree, rule: str = "") -> list[ParseTree]:
    """The children of a tree that are trees of this rule, or of any rule."""
    return [child for child in tree.children if isinstance(child, Tree) and rule in ("", rule_of(child))]


def tokens(tree: ParseTree, terminal: str = "") -> list[str]:
    """The children of a tree that are tokens of this terminal, or of any terminal."""
    return [str(child) for child in tree.children if isinstance(child, Token) and terminal in ("", child.type)]


def pointing(message: str, text: str, position: int, width: int = 1) -> str:
    """A message, then the text around a position with that place marked."""
    start = max(position - 50, 0)
    lead = "..." if start else ""
    shown = lead + text[start : position + 24] + ("..." if len(text) > position + 24 else "")
    return f"{message}\n    {shown}\n    {' ' * (len(lead) + position - start)}{'^' * min(width, 24)}"


def _check_compound_quotes(text: str) -> None:
    depth = 0
    for position in range(len(text)):
        depth += text.startswith('`"', position) - text.startswith("\"'", position)
        if depth > DEEPEST_QUOTES:
            raise StataError(132, f"compound quotes nest at most {DEEPEST_QUOTES} deep")


def check_brackets(text: str) -> None:
    """Refuse parentheses, brackets and quotes that do not balance."""
    opened: list[int] = []
    quote = None
    for position, character in enumerate(text):
        if character == '"':
            quote = position if quote is None else None
        elif quote is None and character in "([":
            opened.append(position)
            if len(opened) > DEEPEST_BRACKETS:
                raise StataError(130, f"expression too long: parentheses nest at most {DEEPEST_BRACKETS} deep")
        elif quote is None and character in ")]":
            if not opened:
                raise StataError(132, pointing("too many ')' or ']'", text, position))
            if _CLOSERS[text[opened[-1]]] != character:
                break
            opened.pop()
    if quote is not None:
        raise StataError(132, pointing("too few quotes", text, quote))
    if opened:
        raise StataError(132, pointing("too few ')' or ']'", text, opened[-1]))


def _unexpected(error: UnexpectedInput, text: str) -> StataError:
    token = getattr(error, "token", None)
    position = error.pos_in_stream
    if position is None or (token is not None and token.type == "$END"):
        if not text.strip():
            return StataError(198, "invalid syntax: something is missing")
        return StataError(198, pointing("invalid syntax: it ends too soon", text, len(text.rstrip())))
    word = text[position:].split()[0] if token is None else str(token).split()[0]
    typeset = next((character for character in word if character in _TYPESET), None)
    hint = f"; a word processor may have put {typeset} in place of {_TYPESET[typeset]}" if typeset else ""
    return StataError(198, pointing(f"invalid syntax: unexpected '{word[:40]}'{hint}", text, position, len(word)))


@cache
def _parser(grammar: str, start: str) -> Lark:
    path = _GRAMMARS / f"{grammar}.lark"
    return Lark.open(
        str(path), start=start, parser="lalr", propagate_positions=True, cache=_table_file(f"{grammar}.{start}")
    )


def _table_file(name: str) -> str | bool:
    """Where Lark keeps a rule's tables, or False. Lark rebuilds a damaged file, and survives a failed write."""
    try:
        folder = user_cache_path("ermcli") / f"grammar-{zlib.crc32(bytes(_GRAMMARS)):08x}"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return False
    return str(folder / name)
