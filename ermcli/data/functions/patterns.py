"""Wildcards and regular expressions."""

import re
import sys
import unicodedata
import warnings
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from itertools import groupby
from typing import Any

import numpy as np

from ermcli.arrays import Ints
from ermcli.data.functions.declaration import Draw, declare, each_row, rowwise
from ermcli.errors import StataError
from ermcli.syntax.varlists import is_like

_POSIX_CLASSES = {
    "alpha": "a-zA-Z",
    "digit": "0-9",
    "alnum": "a-zA-Z0-9",
    "upper": "A-Z",
    "lower": "a-z",
    "space": r"\s",
    "blank": r" \t",
    "punct": r"!-/:-@\[-`{-~",
    "xdigit": "0-9a-fA-F",
}
_UNICODE_CLASSES = {"alpha": "L", "upper": "Lu", "lower": "Ll", "punct": "P", "digit": "Nd"}
_TOKEN = re.compile(r"\\[pP]\{\w+\}|\[:[a-z]+:\]|\(\?<(?=[A-Za-z])|\\.|\[\^?\]?|.", re.DOTALL)


@cache
def _category(prefix: str) -> str:
    """The ranges of the characters in a Unicode category, to go inside brackets."""
    runs = groupby(range(sys.maxunicode + 1), lambda code: unicodedata.category(chr(code)).startswith(prefix))
    ranges = (list(codes) for inside, codes in runs if inside)
    return "".join(f"\\U{codes[0]:08x}-\\U{codes[-1]:08x}" for codes in ranges)


def _translated(pattern: str, unicode: bool) -> str:
    """Rewrite what Python spells differently: named classes, Unicode categories and named groups."""
    pieces, in_brackets = [], False
    for token in _TOKEN.findall(pattern):
        negated = token.startswith(r"\P{")
        if token.startswith("[:") and token[2:-2] in _POSIX_CLASSES:
            category = _UNICODE_CLASSES.get(token[2:-2]) if unicode else None
            members = _category(category) if category else _POSIX_CLASSES[token[2:-2]]
        elif token.startswith(r"\p{") or (negated and not in_brackets):
            members = _category(token[3:-1]) or token
        else:
            pieces.append("(?P<" if token == "(?<" else token)
            in_brackets = not token.endswith("]") or token == r"\]" if in_brackets else token.startswith("[")
            continue
        pieces.append(members if in_brackets else f"[{'^' if negated else ''}{members}]")
    return "".join(pieces)


@lru_cache(maxsize=256)
def _compiled(pattern: str, unicode: bool, ignore_case: float = 0) -> re.Pattern[str]:
    flags = (re.UNICODE if unicode else re.ASCII | re.DOTALL) | (re.IGNORECASE if ignore_case else 0)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):
            return re.compile(_translated(pattern, unicode), flags)
    except (re.error, OverflowError) as error:
        raise StataError(198, f"invalid regular expression {pattern}: {error}") from None


@dataclass(frozen=True)
class _Matcher:
    """A matching function, which leaves each row's match in the session for the function that reads the groups."""

    unicode: bool

    def match(self, draw: Draw | None, *args: Any) -> Any:
        matches = each_row(self._search, args, object)  # one match or None, or a column of them
        if draw and draw.memory is not None:
            draw.memory[self] = matches, draw.positions
        return matches.astype(bool) if isinstance(matches, np.ndarray) else matches is not None

    def group(self, draw: Draw | None, which: Any) -> Any:
        found = _matches_at(draw, *draw.memory[self]) if draw and draw.memory and self in draw.memory else None
        return each_row(_group, (found, which), object)

    def _search(self, text: str, pattern: str, ignore_case: float = 0) -> re.Match[str] | None:
        return _compiled(pattern, self.unicode, ignore_case).search(text)


def _matches_at(draw: Draw, matches: Any, positions: Ints | None) -> Any:
    if not isinstance(matches, np.ndarray):
        return matches
    if draw.rows is None:
        return next((match for match in matches[::-1] if match), None)
    known = np.arange(len(matches)) if positions is None else positions
    wanted = np.arange(draw.rows) if draw.positions is None else draw.positions
    by_row = np.full(max(known.max(initial=0), wanted.max(initial=0)) + 1, None, dtype=object)
    by_row[known] = matches
    return by_row[wanted]


def _group(match: re.Match[str] | None, which: float | str) -> str:
    try:
        return (match[which if isinstance(which, str) else int(which)] or "") if match else ""
    except (IndexError, OverflowError):
        return ""


_bytes, _characters = _Matcher(unicode=False), _Matcher(unicode=True)
declare("regexm", "ss", _bytes.match, uses_draw=True)
declare("regexmatch", "ss|n", _bytes.match, uses_draw=True)
declare("regexs regexcapture", "n", _bytes.group, uses_draw=True)
declare("regexcapturenamed", "s", _bytes.group, uses_draw=True)
declare("ustrregexm", "ss|n", _characters.match, uses_draw=True)
declare("ustrregexs", "n", _characters.group, uses_draw=True)


def _replace(unicode: bool, count: int, text: str, pattern: str, template: str, ignore_case: float = 0) -> str:
    """In the template, `$1` stands for a group and a backslash protects the next character."""

    def filled(match: re.Match[str]) -> str:
        return re.sub(r"\\(.)|\$(\d)", lambda part: part[1] or _group(match, int(part[2])), template)

    return _compiled(pattern, unicode, ignore_case).sub(filled, text, count=count)


rowwise("regexr", "sss")(lambda text, pattern, new: _compiled(pattern, False).sub(lambda _: new, text, count=1))
rowwise("regexreplace", "sss|n")(partial(_replace, False, 1))
rowwise("regexreplaceall", "sss|n")(partial(_replace, False, 0))
rowwise("ustrregexrf", "sss|n")(partial(_replace, True, 1))
rowwise("ustrregexra", "sss|n")(partial(_replace, True, 0))


@rowwise("strmatch match", "ss", float)
def _strmatch(text: str, pattern: str) -> bool:
    return is_like(text, pattern)
