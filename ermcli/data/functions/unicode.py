"""String functions that count in characters, or in display columns."""

import re
import sys
import unicodedata
from itertools import accumulate
from typing import Any

from ermcli.data.formats import display_width
from ermcli.data.functions.declaration import rowwise
from ermcli.data.functions.strings import from_bytes, nth, piece, to_bytes
from ermcli.missing import MISSING

_INVALID = re.compile("[\udc80-\udcff]")  # how a str holds bytes that are not UTF-8
_WORD = re.compile(r"\w+(?:(?:['’.]|(?<=\d),(?=\d))\w+)*|\S")
_ESCAPE = re.compile(r"\\(?:u([0-9a-fA-F]{4})|U([0-9a-fA-F]{8})|x([0-9a-fA-F]{2})|(.))", re.DOTALL)
_CONTROLS = {"a": "\a", "b": "\b", "e": "\x1b", "f": "\f", "n": "\n", "r": "\r", "t": "\t", "v": "\v"}
_ERROR_MODES = {1: "replace", 2: "ignore", 3: "strict", 4: "backslashreplace"}

rowwise("ustrlen", "s", float)(len)
rowwise("usubstr", "snn")(piece)
rowwise("ustrleft", "sn")(lambda text, count: piece(text, 1, count))
rowwise("ustrright", "sn")(lambda text, count: piece(text[::-1], 1, count)[::-1])
rowwise("ustrreverse", "s")(lambda text: text[::-1])
rowwise("ustrtrim", "s")(str.strip)
rowwise("ustrltrim", "s")(str.lstrip)
rowwise("ustrrtrim", "s")(str.rstrip)
rowwise("ustrword", "sn")(lambda text, position: nth(_WORD.findall(text), position))
rowwise("ustrwordcount", "s", float)(lambda text: len(_WORD.findall(text)))
rowwise("ustrinvalidcnt", "s", float)(lambda text: len(_INVALID.findall(text)))
rowwise("ustrfix", "s|s")(lambda text, mark="\ufffd": _INVALID.sub(lambda _: mark, text))
rowwise("uisdigit", "s", float)(lambda text: text[:1].isdecimal())
rowwise("uisletter", "s", float)(lambda text: text[:1].isalpha())
rowwise("udstrlen", "s", float)(display_width)


def _is_turkic(locale: str) -> bool:
    """These languages alone pair their cases differently: i with İ, and ı with I."""
    return locale[:2].lower() in ("tr", "az")


@rowwise("ustrupper", "s|s")
def _ustrupper(text: str, locale: str = "") -> str:
    return (text.replace("i", "İ") if _is_turkic(locale) else text).upper()


@rowwise("ustrlower", "s|s")
def _ustrlower(text: str, locale: str = "") -> str:
    return (text.replace("I", "ı").replace("İ", "i") if _is_turkic(locale) else text).lower()


@rowwise("ustrtitle", "s|s")
def _ustrtitle(text: str, locale: str = "") -> str:
    return _WORD.sub(lambda word: _ustrupper(word[0][0], locale) + _ustrlower(word[0][1:], locale), text)


@rowwise("ustrpos", "ss|n", float)
def _ustrpos(text: str, part: str, start: float = 1) -> int:
    return text.find(part, int(start) - 1 if 1 <= start < MISSING else 0) + 1


@rowwise("ustrrpos", "ss|n", float)
def _ustrrpos(text: str, part: str, end: float = MISSING) -> int:
    return text.rfind(part, 0, int(end) if end >= 1 else None) + 1 if part else 1


@rowwise("usubinstr", "sssn")
def _usubinstr(text: str, old: str, new: str, times: float) -> str:
    return text.replace(old, new, int(min(times, len(text)))) if old and times >= 1 else text


@rowwise("udsubstr", "snn")
def _udsubstr(text: str, start: float, width: float) -> str:
    rest = piece(text, start, MISSING)
    return rest[: sum(used <= width for used in accumulate(map(display_width, rest)))]


@rowwise("uchar", "n")
def _uchar(code: float) -> str:
    return chr(int(code)) if 0 <= code <= sys.maxunicode and not 0xD800 <= code < 0xE000 else ""


@rowwise("ustrnormalize", "ss")
def _ustrnormalize(text: str, form: Any) -> str:
    if form == "nfkcc":
        return unicodedata.normalize("NFKC", text.casefold())
    return unicodedata.normalize(form.upper(), text) if form in ("nfc", "nfd", "nfkc", "nfkd") else ""


@rowwise("ustrtoname", "s|n")
def _ustrtoname(text: str, guard_digit: float = 1) -> str:
    name = re.sub(r"\W", "_", text)
    return ("_" + name if guard_digit and name[:1].isdigit() else name)[:32]


@rowwise("ustrto", "ssn")
def _ustrto(text: str, encoding: str, mode: float) -> str:
    try:
        return from_bytes(text.encode(encoding, _ERROR_MODES[int(mode)]))
    except (LookupError, ValueError):
        return ""


@rowwise("ustrfrom", "ssn")
def _ustrfrom(text: str, encoding: str, mode: float) -> str:
    try:
        return to_bytes(text).decode(encoding, _ERROR_MODES[int(mode)])
    except (LookupError, ValueError):
        return ""


@rowwise("ustrunescape", "s")
def _ustrunescape(text: str) -> str:
    def character(escape: re.Match[str]) -> str:
        digits = escape[1] or escape[2] or escape[3]
        return _uchar(int(digits, 16)) if digits else _CONTROLS.get(escape[4], escape[4])

    return _ESCAPE.sub(character, text)


@rowwise("ustrtohex", "s|n")
def _ustrtohex(text: str, start: float = 1) -> str:
    codes = map(ord, piece(text, start if 1 <= start < MISSING else 1, 200))
    return "".join(f"\\u{code:04x}" if code <= 0xFFFF else f"\\U{code:08x}" for code in codes)


@rowwise("tobytes", "s|n")
def _tobytes(text: str, hexadecimal: float = 0) -> str:
    return "".join(f"\\x{byte:02x}" if hexadecimal else f"\\d{byte:03d}" for byte in to_bytes(text)[:200])
