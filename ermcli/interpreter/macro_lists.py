"""The macro function `list`. It takes the names of macros, not their contents."""

from collections import Counter
from collections.abc import Callable
from typing import Any

from ermcli.interpreter.state import SessionState
from ermcli.syntax import ParseTree, unquoted
from ermcli.syntax.macro_words import quoted_if_needed, typed_words


def list_function(session: SessionState, tree: ParseTree) -> str:
    parts: list[Any] = tree.children
    if tree.data == "position":
        wanted, items = unquoted(parts[0]), [unquoted(item) for item in _items(session, parts[-1])]
        return str(items.index(wanted) + 1 if wanted in items else 0)
    if tree.data == "one_list":
        result = _ONE_LIST.get(parts[0], list)(_items(session, parts[1]))
    else:
        result = _TWO_LISTS[parts[1]](_items(session, parts[0]), _items(session, parts[2]))
    return " ".join(result) if isinstance(result, list) else str(int(result))


def _items(session: SessionState, macro: ParseTree) -> list[str]:
    scope, name = ["local", *map(str, macro.children)][-2:]
    return typed_words(session.macro_named(scope, name))


def _split(items: list[str], others: list[str]) -> tuple[list[str], list[str]]:
    """The items that have a partner among the others, and the rest. Each of the others serves once."""
    unused = Counter(map(unquoted, others))
    matched: list[str] = []
    rest: list[str] = []
    for item in items:
        (matched if unused[unquoted(item)] > 0 else rest).append(item)
        unused[unquoted(item)] -= 1
    return matched, rest


def _once_each(items: list[str]) -> list[str]:
    return list({unquoted(item): item for item in items}.values())


_ONE_LIST: dict[str, Callable[[list[str]], list[str] | int]] = {
    "uniq": lambda items: _split(items, _once_each(items))[0],
    "dups": lambda items: _split(items, _once_each(items))[1],
    "sort": lambda items: sorted(items, key=unquoted),
    "rsort": lambda items: sorted(items, key=unquoted, reverse=True),
    "clean": lambda items: [quoted_if_needed(unquoted(item)) for item in items],
    "sizeof": len,
}
_TWO_LISTS: dict[str, Callable[[list[str], list[str]], list[str] | int]] = {
    "|": lambda a, b: a + _split(b, a)[1],
    "&": lambda a, b: _split(a, b)[0],
    "-": lambda a, b: _split(a[::-1], b)[1][::-1],  # of repeated items, the last go
    "==": lambda a, b: list(map(unquoted, a)) == list(map(unquoted, b)),
    "===": lambda a, b: Counter(map(unquoted, a)) == Counter(map(unquoted, b)),
    "in": lambda a, b: not _split(a, b)[1],
}
