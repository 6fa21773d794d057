"""String functions that count in bytes, and conversions between strings and numbers."""

import re
from collections.abc import Callable
from contextlib import suppress
from itertools import pairwise
from typing import Any, AnyStr

import numpy as np

from ermcli.data.formats import format_column, format_value
from ermcli.data.functions.declaration import columnwise, each_row, rowwise
from ermcli.errors import StataError
from ermcli.missing import MISSING, MISSING_BY_NAME

LONGEST_STRING = 16_000_000
_NUMBER = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][+-]?[0-9]+)?")
_SOUNDS = {
    letter: str(code)
    for code, letters in enumerate(("BFPV", "CGJKQSXZ", "DT", "L", "MN", "R"), start=1)
    for letter in letters
}


def to_bytes(text: str) -> bytes:
    return text.encode("utf-8", "surrogateescape")


def from_bytes(raw: bytes) -> str:
    """Bytes that are not UTF-8, such as half a character, are kept, so that the pieces can be joined again."""
    return raw.decode("utf-8", "surrogateescape")


def _on_bytes(change: Callable[[bytes], bytes]) -> Callable[[str], str]:
    return lambda text: from_bytes(change(to_bytes(text)))


rowwise("strlen length", "s", float)(lambda text: len(to_bytes(text)))
rowwise("strupper upper", "s")(_on_bytes(bytes.upper))
rowwise("strlower lower", "s")(_on_bytes(bytes.lower))
rowwise("strreverse reverse", "s")(_on_bytes(lambda raw: raw[::-1]))
rowwise("strtrim trim", "s")(lambda text: text.strip(" "))
rowwise("strltrim ltrim", "s")(lambda text: text.lstrip(" "))
rowwise("strrtrim rtrim", "s")(lambda text: text.rstrip(" "))
rowwise("stritrim itrim", "s")(lambda text: re.sub(r"(?<=[^ ]) {2,}(?=[^ ])", " ", text))
rowwise("strproper proper", "s")(_on_bytes(bytes.title))
rowwise("strcat", "ss")(lambda first, second: first + second)
rowwise("strpos index", "ss", float)(lambda text, part: to_bytes(text).find(to_bytes(part)) + 1)
rowwise("strrpos", "ss", float)(lambda text, part: to_bytes(text).rfind(to_bytes(part)) + 1 if part else 1)
rowwise("char", "n")(lambda code: from_bytes(bytes([int(code)])) if 0 <= code < 256 else "")
rowwise("wordcount", "s", float)(lambda text: len(_words(text)))


def piece(text: AnyStr, start: float, length: float) -> AnyStr:
    """`length` items from `start`, which counts from 1, or back from the end if negative."""
    if start >= MISSING or length < 1:
        return text[:0]
    first = int(start) - 1 if start >= 0 else len(text) + int(start)
    return text[first : first + int(min(length, len(text)))] if first >= 0 else text[:0]


@rowwise("substr bsubstr", "snn")
def _substr(text: str, start: float, length: float) -> str:
    return from_bytes(piece(to_bytes(text), start, length))


@rowwise("strdup", "sn")
def repeated_text(text: str, count: float) -> str:
    times = int(count) if 0 < count < MISSING and text else 0
    return checked_length(text * min(times, LONGEST_STRING // max(len(text), 1) + 1))


def checked_length(text: str) -> str:
    if len(text) > LONGEST_STRING:
        raise StataError(1000, f"system limit exceeded: a string holds at most {LONGEST_STRING:,} characters")
    return text


@rowwise("subinstr", "sssn")
def _subinstr(text: str, old: str, new: str, times: float) -> str:
    if not old or times < 1:
        return text
    raw = to_bytes(text)
    return from_bytes(raw.replace(to_bytes(old), to_bytes(new), int(min(times, len(raw)))))


@rowwise("subinword", "sssn")
def _subinword(text: str, old: str, new: str, times: float) -> str:
    if not old or times < 1:
        return text
    return re.sub(rf"(?<![^ ]){re.escape(old)}(?![^ ])", lambda _: new, text, count=int(min(times, len(text))))


def _words(text: str) -> list[str]:
    return [word for word in text.split(" ") if word]


def nth(words: list[str], position: float) -> str:
    """Counting from 1, or back from the end if negative."""
    if not 1 <= abs(position) < len(words) + 1:
        return ""
    return words[int(position) - 1 if position > 0 else int(position)]


@rowwise("word", "sn")
def _word(text: str, position: float) -> str:
    return nth(_words(text), position)


@rowwise("indexnot", "ss", float)
def _indexnot(text: str, allowed: str) -> int:
    raw = to_bytes(text)
    rest = raw.lstrip(to_bytes(allowed))
    return len(raw) - len(rest) + 1 if rest else 0


@rowwise("abbrev", "sn")
def _abbrev(name: str, width: float) -> str:
    room = int(min(max(width, 8 if "." in name else 5), 32)) if width < MISSING else len(name)
    return name if len(name) <= room else f"{name[: room - 2]}~{name[-1]}"


@rowwise("plural", "ns|s")
def _plural(count: float, noun: str, form: str = "+s") -> str:
    if abs(count) == 1:
        return noun
    if form.startswith("-"):
        return noun.removesuffix(form[1:])
    return noun + form[1:] if form.startswith("+") else form


@rowwise("strtoname", "s|n")
def _strtoname(text: str, guard_digit: float = 1) -> str:
    name = re.sub(r"[^A-Za-z0-9_\x80-\U0010ffff]", "_", text)
    return from_bytes(to_bytes("_" + name if guard_digit and name[:1].isdigit() else name)[:32])


def _soundex(text: str, silent: str) -> str:
    """A letter in `silent` does not separate two consonants of one sound."""
    letters = re.sub("[^A-Z]", "", text.upper())
    if not letters:
        return ""
    sounds = [_SOUNDS.get(letter, "") for letter in letters[0] + "".join(x for x in letters[1:] if x not in silent)]
    digits = "".join(sound for before, sound in pairwise(sounds) if sound != before)
    return (letters[0] + digits + "000")[:4]


rowwise("soundex", "s")(lambda text: _soundex(text, ""))
rowwise("soundex_nara", "s")(lambda text: _soundex(text, "HW"))


@rowwise("real", "s", float)
def real(text: str) -> float:
    """The number that a string spells, or `.`."""
    text = text.strip()
    if not _NUMBER.fullmatch(text):
        return MISSING_BY_NAME.get(text, MISSING)
    return min(float(text.lower().replace("d", "e")), MISSING)


@columnwise("strofreal string", "n|s")
def _strofreal(values: Any, fmt: Any = "%9.0g") -> Any:
    if isinstance(values, np.ndarray) and isinstance(fmt, str):
        with suppress(StataError):
            return format_column(values, fmt)
    return each_row(_formatted, (values, fmt), object)


def _formatted(value: float, fmt: str) -> str:
    try:
        return format_value(value, fmt).strip(" ")
    except StataError:
        return ""
