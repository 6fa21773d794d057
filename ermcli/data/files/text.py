"""The one decoder for users' text files: do-files and delimited data."""

import codecs
from collections.abc import Callable

from ermcli.errors import StataError

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Windows-1252 leaves five bytes undefined; like Windows, read those as Latin-1.
_WINDOWS_1252 = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))


def decode(raw: bytes, encoding: str | None = None, note: Callable[[str], None] | None = None) -> str:
    """Text without its byte-order mark, and with its line ends as they are.

    Unless an encoding is named, the bytes are UTF-16 or UTF-32 if they look it, else UTF-8, else Windows-1252;
    `note` hears of that last guess.
    """
    encoding = _wide_encoding(raw) or encoding
    if encoding is None:
        return _guessed(raw.removeprefix(codecs.BOM_UTF8), note)
    try:
        return raw.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise StataError(198, f"unknown encoding {encoding}") from None
    except UnicodeError as error:
        place = f" at byte {error.start:,}" if isinstance(error, UnicodeDecodeError) else ""
        raise StataError(610, f"the text is not valid {encoding.upper()}{place}") from None


def decode_legacy(raw: bytes) -> str:
    """UTF-8 if it is valid, else Windows-1252. Never fails."""
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        return codecs.charmap_decode(raw, "strict", _WINDOWS_1252)[0]


def _guessed(raw: bytes, note: Callable[[str], None] | None) -> str:
    text = raw.decode("utf-8", "surrogateescape")
    strays = 0 if text.isascii() else len(text) - len(raw.decode("utf-8", "ignore"))
    if not strays:
        return text
    if note:
        note("(the text is not UTF-8, so Windows-1252 was assumed; if letters look wrong, add encoding())")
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
