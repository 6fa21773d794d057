"""The parts of a display format."""

import re
from dataclasses import dataclass
from functools import lru_cache

from ermcli.errors import StataError


@dataclass(frozen=True)
class DisplayFormat:
    kind: str  # g, f, e, s, x, H, L, or t for a date
    width: int = 0
    decimals: int = 0
    align: str = ">"  # as in Python: < left, > right, ^ centred
    zeros: bool = False
    commas: bool = False
    decimal_comma: bool = False
    unit: str = ""  # of a date: c, C, d, w, m, q, h, y, g, or b for a business calendar
    codes: tuple[str, ...] = ()  # of a date: its detail codes, with literal text after "!"

    @property
    def is_string(self) -> bool:
        return self.kind == "s"

    @property
    def is_date(self) -> bool:
        return self.kind == "t"


_WIDEST = 2045
_NUMBER = re.compile(r"%(-?)(0?)(\d{1,4})([.,])(\d{1,3})([gfe])(c?)")
_STRING = re.compile(r"%([-~]?)(\d{1,4})(?:u|ud)?s")
_BINARY = re.compile(r"%(-?)(21x|16H|16L|8H|8L)")
_DATE = re.compile(r"%(-?)(\d{0,3})(?:t([cCdwmqhygb])|d)(.*)")
_ALIGNMENTS = {"": ">", "-": "<", "~": "^"}

# Longest first. The single letters at the end are those of Stata 9 and earlier.
_CODE = re.compile(
    r"DAYNAME|Dayname|Month|month|a\.m\.|A\.M\.|\.s{1,3}|JJJ|jjj|Mon|mon|Day|day"
    r"|CC|cc|YY|yy|NN|nn|DD|dd|Da|da|WW|ww|HH|Hh|hH|hh|MM|mm|SS|ss|am|AM|!.|[-hq.,:_/\\+CcYyMmLlNnDdJjWw]"
)
_DEFAULT_CODES = {
    "c": "DDmonCCYY_HH:MM:SS",
    "C": "DDmonCCYY_HH:MM:SS",
    "d": "DDmonCCYY",
    "w": "CCYY!www",
    "m": "CCYY!mnn",
    "q": "CCYY!qq",
    "h": "CCYY!hh",
    "y": "CCYY",
}


@lru_cache(maxsize=1024)
def parse_format(fmt: str) -> DisplayFormat:
    form = _parsed(fmt)
    if form is None or form.width > _WIDEST:
        raise StataError(120, f"invalid %format: {fmt}")
    return form


def _parsed(fmt: str) -> DisplayFormat | None:
    if match := _NUMBER.fullmatch(fmt):
        align, zeros, width, point, decimals, kind, commas = match.groups()
        return DisplayFormat(
            kind, int(width), int(decimals), _ALIGNMENTS[align], bool(zeros), bool(commas), point == ","
        )
    if match := _STRING.fullmatch(fmt):
        return DisplayFormat("s", int(match[2]), align=_ALIGNMENTS[match[1]])
    if match := _BINARY.fullmatch(fmt):
        return DisplayFormat(match[2][-1], int(match[2][:-1]), align=_ALIGNMENTS[match[1]])
    if match := _DATE.fullmatch(fmt):
        unit = match[3] or "d"
        details = (match[4] or _DEFAULT_CODES[unit]) if unit in _DEFAULT_CODES else ""
        codes = tuple(_CODE.findall(details))
        if "".join(codes) == details:
            return DisplayFormat("t", int(match[2] or 0), align=_ALIGNMENTS[match[1]], unit=unit, codes=codes)
    return None
