"""Dates and times read from text: date(), clock(), monthly() and the like, and literals such as td(1jan2000)."""

import re
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.formats.dates import MONTHS
from ermcli.data.functions import dates
from ermcli.data.functions.declaration import declare, each_row, rowwise
from ermcli.errors import StataError
from ermcli.missing import MISSING

_MONTHS = tuple(map(str.lower, MONTHS))
_MASK_ITEM = re.compile(r"(\d\d)?(.)")
_MERIDIEM = re.compile(r"(?<![a-z])([ap])\.? ?m\b\.?")
_FIELDS = "YPDhms"  # P is the part of the year: its month, week, quarter or half
_DEFAULTS = (1960.0, 1.0, 1.0, 0.0, 0.0, 0.0)
_UNREADABLE = (np.nan,) * len(_FIELDS)
_ROW = np.dtype((np.float64, len(_FIELDS)))


@cache
def _items(mask: str) -> list[tuple[str, str]]:
    """The mask as (century, code): `MD20Y` ends in ("20", "Y")."""
    return _MASK_ITEM.findall(mask.replace(" ", ""))


def _tokens(text: str, codes: str) -> list[str]:
    """Runs of letters and of digits, with run-together digits cut apart and a fraction kept on its seconds."""
    tokens: list[str] = []
    for token in re.finditer(r"[0-9]+|[a-z]+", text):
        word, ahead = token[0], codes[len(tokens) :]
        before = text[token.start() - 1 : token.start()]
        if before == "." and word.isdigit() and codes[len(tokens) - 1 : len(tokens)] == "s" and "." not in tokens[-1]:
            tokens[-1] += "." + word[:3]
        elif word.isdigit() and ahead[:1] != "#" and len(word) > (4 if ahead[:1] == "Y" else 2):
            tokens += _cut(word, ahead)
        else:
            tokens.append(word)
    return tokens


def _cut(digits: str, codes: str) -> list[str]:
    """Two digits to a field and one to a quarter or half; the year has four, unless only two fit the fields."""
    widths = [{"Y": 4, "Q": 1, "H": 1}.get(code, 2) for code in codes]
    date_fields = len(codes.rstrip("hms#"))
    if len(digits) in (sum(widths) - 2, sum(widths[:date_fields]) - 2) and "Y" in codes:
        widths[codes.index("Y")] = 2
    pieces = []
    for width in widths:
        if len(digits) >= width:
            pieces.append(digits[:width])
            digits = digits[width:]
    return [*pieces, *["?"] * len(codes)] if digits else pieces


def _year(token: str, century: str, top_year: float) -> float:
    if len(token) > 2:
        return int(token)
    if century:
        return int(century + token.zfill(2))
    return top_year - (top_year - int(token)) % 100 if top_year < MISSING else np.nan


def _month(token: str) -> float:
    named = (number for number, name in enumerate(_MONTHS, start=1) if len(token) >= 3 and name.startswith(token))
    return next(named, np.nan)


def _read(part: str, text: str, mask: str, top_year: float = MISSING) -> tuple[float, ...]:
    """The six fields of one text. `part` is the mask's letter for the part of the year."""
    items = _items(mask)
    codes = "".join(code for _, code in items)
    text = text.lower()
    meridiem = _MERIDIEM.search(text) if "h" in codes else None
    if meridiem:
        text = _MERIDIEM.sub(" ", text)
    if "D" not in codes:
        text = re.sub(rf"(?<![a-z]){part.lower()}(?=\s*\d)", " ", text)  # the m of 1999m12
    tokens = _tokens(text, codes)
    if not tokens or (len(tokens) > len(codes) and not codes.endswith("#")) or codes[len(tokens) :].strip("#"):
        return _UNREADABLE
    fields = dict(zip(_FIELDS, _DEFAULTS, strict=True))
    for (century, code), token in zip(items, tokens, strict=False):
        field = "P" if code == part else code
        if code == "#":
            continue
        if field not in fields or not (token[0].isdigit() or code == "M") or len(token) > 12:
            return _UNREADABLE
        if not token[0].isdigit():
            fields[field] = _month(token)
        else:
            fields[field] = _year(token, century, top_year) if code == "Y" else float(token)
    if meridiem:
        fields["h"] = fields["h"] % 12 + 12 * (meridiem[1] == "p") if fields["h"] <= 12 else np.nan
    return tuple(fields.values())


def _fields(part: str, args: tuple[Any, ...]) -> Floats:
    """Shape (6,) or (6, rows)."""
    return np.asarray(each_row(partial(_read, part), args, _ROW)).T


def _date(*args: Any) -> Floats:
    return _clock(dates.dhms, *args) // dates.DAY


def _clock(combine: Callable[..., Floats], *args: Any) -> Floats:
    year, month, day, *time = _fields("M", args)
    return combine(dates.mdy(month, day, year), *time)


def _period(part: str, per_year: int, *args: Any) -> Floats:
    year, number, *_ = _fields(part, args)
    return dates.period(per_year, year, number)


def _yearly(*args: Any) -> Floats:
    return _period("P", 1, *args) + 1960


def _literal(name: str, read: Callable[..., Floats], masks: tuple[str, ...], text: str) -> float:
    for mask in masks:
        value = float(read(text, mask))
        if not np.isnan(value):
            return value
    raise StataError(198, f"invalid syntax: {name}({text}) is not a date or time of that kind")


_TIME_MASKS = ("DMYhms", "DMYhm", "hms", "hm")
_READERS: tuple[tuple[str, str, Callable[..., Floats], tuple[str, ...]], ...] = (
    ("clock", "tc", partial(_clock, dates.dhms), _TIME_MASKS),
    ("Clock", "tC", partial(_clock, dates.leap_dhms), _TIME_MASKS),
    ("date daily", "td", _date, ("DMY",)),
    ("weekly", "tw", partial(_period, "W", 52), ("YW",)),
    ("monthly", "tm", partial(_period, "M", 12), ("YM",)),
    ("quarterly", "tq", partial(_period, "Q", 4), ("YQ",)),
    ("halfyearly", "th", partial(_period, "H", 2), ("YH",)),
    ("yearly", "", _yearly, ()),
)
for _names, _literal_names, _reader, _masks in _READERS:
    declare(_names, "ss|n", _reader)
    for _name in _literal_names.split():
        rowwise(_name, "s", float)(partial(_literal, _name, _reader, _masks))
