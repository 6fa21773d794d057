"""The one decoder for users' text files: do-files, dictionaries and data."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path

from ermcli.data.files.disk import read_bytes
from ermcli.errors import StataError

Note = Callable[[str], None]  # tells the user what was assumed about a file

_OTHER_FILES = {
    b"PK\x03\x04": "a zip archive or an Excel workbook; use import excel",
    b"\xd0\xcf\x11\xe0": "an Excel workbook; use import excel",
    b"<stata_dta>": "a Stata dataset; open it with use",
    b"\x1f\x8b": "compressed with gzip; unpack it first",
}

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 leaves five bytes undefined; like Windows, read those as Latin-1.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_CODE_PAGES = ("windows-1251", "windows-1253", "gbk", "big5", "euc-kr", "shift_jis", "windows-1252")
_HIGH_BYTES = bytes(range(128, 256))
_PAIRS = re.compile(rb"(?:[\x80-\xff].)+")
_WORD = re.compile(rb"[@-~\x80-\xff]+")  # the second byte of an Asian character may be one of ASCII's last 63


def decode(raw: bytes, encoding: str | None = None) -> str:
    """Text without its byte-order mark, and with its line ends as they are.

    Unless an encoding is named, the bytes are UTF-16 or UTF-32 if they look it, else UTF-8, else Windows-1252.
    """
    encoding = _wide_encoding(raw) or encoding
    if encoding is None:
        return _guessed(raw.removeprefix(codecs.BOM_UTF8))
    try:
        return raw.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise StataError(198, f"unknown encoding {encoding}") from None
    except UnicodeError as error:
        place = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
        raise StataError(610, f"the text is not valid {encoding.upper()}{place}") from None


def read_data_text(path: Path, encoding: str | None, note: Note) -> str:
    """The text of a data file. One of another kind is refused by name."""
    raw = read_bytes(path)
    for signature, kind in _OTHER_FILES.items():
        if raw.startswith(signature):
            raise StataError(610, f"file {path} is not plain text: it is {kind}")
    try:
        text = _decode_data(raw, encoding, note)
    except StataError as error:
        raise StataError(error.code, f"file {path}: {error}") from None
    if "\0" in text:
        raise StataError(610, f"file {path} is not plain text: it holds zero bytes, so it is binary or damaged")
    return text.removesuffix("\x1a")  # the end-of-file mark of DOS


def _decode_data(raw: bytes, encoding: str | None, note: Note) -> str:
    """As `decode`, but a guess at the code page is noted, and refused if the text is plainly not Western."""
    if encoding or _wide_encoding(raw) or _is_utf8(raw):
        return decode(raw, encoding)
    if word := foreign_word(raw):
        readings = (f'"{text}" in {name}' for name in _CODE_PAGES if (text := _reading(word, name)))
        raise StataError(
            610,
            "the text is neither UTF-8 nor Western European, so name its code page with encoding(); "
            f"one of its words reads {', '.join(readings)}",
        )
    text = decode(raw)
    at = next(re.finditer(r"[^\x00-\x7f]", text)).start()
    example = next(word for word in re.split(r'[\t\r\n ,;|"]', text[max(at - 20, 0) : at + 20]) if not word.isascii())
    note(f'(the text is not UTF-8, so Windows-1252 was assumed; if "{example}" looks wrong, add encoding())')
    return text


def foreign_word(raw: bytes) -> bytes:
    """If the text seems to be in a Cyrillic, Greek or Asian code page, one of its words; else nothing.

    Western words are mostly ASCII, with an accent here and there; those of other scripts are mostly high bytes.
    """
    first = re.search(rb"[\x80-\xff]", raw)
    start = max(first.start() - 100, 0) if first else len(raw)
    words = [word for word in _WORD.findall(raw, start, start + 2**20) if not _is_utf8(word)]
    foreign = [word for word in words if _is_foreign(word)]
    return max(foreign, key=len)[:24] if 2 * len(foreign) > len(words) else b""


def _is_foreign(word: bytes) -> bool:
    high = len(word) - len(word.translate(None, _HIGH_BYTES))
    return high >= max(2, 0.7 * len(word)) or (high >= 3 and bool(_PAIRS.fullmatch(word)))


def _reading(raw: bytes, encoding: str) -> str:
    try:
        return raw.decode(encoding)
    except UnicodeDecodeError:
        return ""


def _is_utf8(raw: bytes) -> bool:
    return raw.isascii() or bool(_reading(raw, "utf-8"))


def decode_legacy(raw: bytes) -> str:
    """UTF-8 if it is valid, else Windows-1252. Never fails."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return codecs.charmap_decode(raw, "strict", _WINDOWS_1252)[0]


def _guessed(raw: bytes) -> str:
    text = raw.decode("utf-8", "surrogateescape")
    strays = 0 if text.isascii() else len(text) - len(raw.decode("utf-8", "ignore"))
    if not strays:
        return text
    valid = len(text) - len(text.encode("ascii", "ignore")) - strays
    if valid > 2 * strays:  # UTF-8 with a few old bytes pasted in
        return text.translate({0xDC00 + byte: _WINDOWS_1252[byte] for byte in range(128, 256)})
    return decode_legacy(raw)


def _wide_encoding(raw: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    # Without a mark: digits, blanks and line ends put a zero in every second byte of UTF-16.
    sample = raw[:4096]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > max(len(sample) // 20, 4 * min(even, odd)):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
