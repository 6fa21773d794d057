"""Finds the macros in a line and puts their values in their place."""

from __future__ import annotations

import re
from functools import lru_cache
from typing import NamedTuple, Protocol, TypeAlias

from ermcli.errors import StataError

DEEPEST_MACROS = 100
LONGEST_MACRO = 16_000_000

_TOKENS = re.compile(r"""\\\\(?=[`$])|\\\$\\?\{|\\[`$'}]|`"|\$\{|[`'$}]|[^\\`'$}]+|\\""")
_ESCAPES = {"\\$": "$", "\\\\": "\\"}
_CLOSERS = {"`": "'", "${": "}"}
_GLOBAL_NAME = re.compile(r"[^\W\d]\w{0,31}|")
_NAME_CHARACTERS = re.compile(r"\w*")


class MacroValues(Protocol):
    def local_value(self, reference: str) -> str:
        """The value of whatever stands between ` and '."""

    def global_value(self, reference: str) -> str: ...


class _Reference(NamedTuple):
    opener: str  # ` ${ or $
    parts: _Template


_Template: TypeAlias = tuple[str | _Reference, ...]


def expand_macros(text: str, values: MacroValues, depth: int = 0) -> str:
    """Expand innermost first. A value that holds macros is expanded in turn, unless it came from macval()."""
    if "`" not in text and "$" not in text:
        return text
    if depth > DEEPEST_MACROS:
        raise StataError(920, f"macros nest more than {DEEPEST_MACROS} deep; does one refer to itself?")
    return _filled(_template(text), values, depth)


def _filled(template: _Template, values: MacroValues, depth: int) -> str:
    text = ""
    for part in template:
        text += part if isinstance(part, str) else _value(part, values, depth)
        if len(text) > LONGEST_MACRO:
            raise StataError(920, f"macro substitution results in a line of more than {LONGEST_MACRO:,} characters")
    return text


def _value(reference: _Reference, values: MacroValues, depth: int) -> str:
    inside, rest = _filled(reference.parts, values, depth), ""
    if reference.opener == "`":
        if inside.startswith("macval(") and inside.endswith(")"):
            return values.local_value(inside[7:-1].strip())
        return expand_macros(values.local_value(inside), values, depth + 1)
    if reference.opener == "$":
        inside, rest = _cut(_GLOBAL_NAME, inside)
        if not inside:
            return "$" + rest
    return expand_macros(values.global_value(inside), values, depth + 1) + rest


@lru_cache(maxsize=4096)
def _template(text: str) -> _Template:
    openers: list[str] = [""]
    levels: list[list[str | _Reference]] = [[]]
    delayed: list[tuple[int, str]] = []  # the level and closing mark of each reference that a backslash puts off

    def close(as_reference: bool, closer: str = "") -> None:
        opener, parts = openers.pop(), levels.pop()
        levels[-1] += [_Reference(opener, _with_globals(parts))] if as_reference else [opener, *parts, closer]

    for token in _TOKENS.findall(text):
        last = levels[-1][-1] if levels[-1] else ""
        mark = token.replace("\\", "")
        if token in ("`", '`"', "${"):
            if len(openers) > DEEPEST_MACROS and token != '`"':
                raise StataError(920, f"macros nest more than {DEEPEST_MACROS} deep")
            openers.append(token)
            levels.append([])
        elif mark in _CLOSERS:
            delayed.append((len(openers), _CLOSERS[mark]))
            levels[-1].append(mark)
        elif delayed[-1:] == [(len(openers), mark)] and (token != mark or len(openers) == 1):
            delayed.pop()  # its closing mark may have a backslash too
            levels[-1].append(mark)
        elif token != mark and _CLOSERS.get(openers[-1]) == mark:
            levels[-1].append("\\")
            close(as_reference=True)
        elif _CLOSERS.get(openers[-1]) == token:
            close(as_reference=True)
        elif (openers[-1], token) == ('`"', "'") and isinstance(last, str) and last.endswith('"'):
            close(as_reference=False, closer=token)  # compound quotes, whose ' closes no macro
        else:
            levels[-1].append(_Reference("$", ()) if token == "$" else _ESCAPES.get(token, token))
    while len(openers) > 1:
        close(as_reference=False)
    return _with_globals(levels[0])


def _with_globals(parts: list[str | _Reference]) -> _Template:
    """Give each bare $ the letters and local macros that follow it, of which its name is made."""
    result: list[str | _Reference] = []
    naming = False
    for part in parts:
        last = result[-1] if result else None
        if naming and isinstance(last, _Reference) and (isinstance(part, str) or part.opener == "`"):
            name, part = _cut(_NAME_CHARACTERS, part) if isinstance(part, str) else (part, "")
            result[-1] = _Reference("$", (*last.parts, name))
            if not part:
                continue
        naming = isinstance(part, _Reference) and part.opener == "$"
        if isinstance(part, str) and isinstance(last, str):
            result[-1] = last + part
        else:
            result.append(part)
    return tuple(result)


def _cut(pattern: re.Pattern[str], text: str) -> tuple[str, str]:
    found = pattern.match(text)
    end = found.end() if found else 0
    return text[:end], text[end:]
