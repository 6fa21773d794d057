"""Dates and times in the %t formats, without padding."""

import math
from bisect import bisect_right
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import NamedTuple

from ermcli.data.formats.numbers import number_text
from ermcli.data.formats.parsing import DisplayFormat

EPOCH = datetime(1960, 1, 1)
MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
_DAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_LEAP_IN_JUNE = (1972, 1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)
_LEAP_IN_DECEMBER = (*range(1972, 1980), 1987, 1989, 1990, 1995, 1998, 2005, 2008, 2016)
# The %tc values of the midnights that a leap second precedes.
LEAP_MIDNIGHTS = sorted(
    (midnight - EPOCH).days * 86_400_000
    for midnight in (
        *(datetime(year, 7, 1) for year in _LEAP_IN_JUNE),
        *(datetime(year + 1, 1, 1) for year in _LEAP_IN_DECEMBER),
    )
)
_LEAP_STARTS = [midnight + 1000 * earlier for earlier, midnight in enumerate(LEAP_MIDNIGHTS)]  # in %tC


class _Moment(NamedTuple):
    time: datetime
    leap: bool = False  # the second after `time`, which is 23:59:59

    @property
    def day_of_year(self) -> int:
        return self.time.timetuple().tm_yday


def date_text(value: float, form: DisplayFormat) -> str:
    """A value outside the years 100 to 9999, or of a calendar that we do not know, shows as a number."""
    moment = _moment(math.floor(value), form.unit) if form.codes else None
    if moment is None:
        return number_text(value, DisplayFormat("g", 10))
    return "".join(_CODES[code](moment) if code in _CODES else _LITERALS.get(code, code[-1]) for code in form.codes)


def _moment(count: int, unit: str) -> _Moment | None:
    leap = unit == "C" and any(0 <= count - start < 1000 for start in _LEAP_STARTS)
    try:
        time = start_of_period(count, unit)
    except (ValueError, OverflowError):
        return None
    return _Moment(time, leap) if time.year >= 100 else None


def start_of_period(count: int, unit: str) -> datetime:
    if unit == "C":
        count -= 1000 * bisect_right(_LEAP_STARTS, count)
    if unit in "cC":
        return EPOCH + timedelta(milliseconds=count)
    if unit == "d":
        return EPOCH + timedelta(days=count)
    if unit == "y":
        return datetime(count, 1, 1)
    if unit == "w":
        return datetime(1960 + count // 52, 1, 1) + timedelta(weeks=count % 52)
    years, months = divmod(count * {"m": 1, "q": 3, "h": 6}[unit], 12)
    return datetime(1960 + years, months + 1, 1)


_Code = Callable[[_Moment], str]


def _number(padded: str, bare: str, part: Callable[[_Moment], int], digits: int = 2) -> dict[str, _Code]:
    """The codes of one number: those that pad it with zeros, and those that do not."""
    return {
        **dict.fromkeys(padded.split(), lambda moment: f"{part(moment):0{digits}d}"),
        **dict.fromkeys(bare.split(), lambda moment: str(part(moment))),
    }


_LITERALS = {"_": " ", "+": ""}
_CODES: dict[str, _Code] = {
    **_number("CC C", "cc c", lambda m: m.time.year // 100),
    **_number("YY Y", "yy y", lambda m: m.time.year % 100),
    **_number("JJJ J", "jjj j", lambda m: m.day_of_year, digits=3),
    **_number("NN N", "nn n", lambda m: m.time.month),
    **_number("DD D", "dd d", lambda m: m.time.day),
    **_number("WW W", "ww w", lambda m: min((m.day_of_year + 6) // 7, 52)),
    **_number("HH", "hH", lambda m: m.time.hour),
    **_number("Hh", "hh", lambda m: m.time.hour % 12 or 12),
    **_number("MM", "mm", lambda m: m.time.minute),
    **_number("SS", "ss", lambda m: m.time.second + m.leap),
    **_number("", "h", lambda m: (m.time.month + 5) // 6),
    **_number("", "q", lambda m: (m.time.month + 2) // 3),
    **dict.fromkeys(("Month", "M"), lambda m: MONTHS[m.time.month - 1]),
    **dict.fromkeys(("Mon", "m"), lambda m: MONTHS[m.time.month - 1][:3]),
    **dict.fromkeys(("month", "L"), lambda m: MONTHS[m.time.month - 1].lower()),
    **dict.fromkeys(("mon", "l"), lambda m: MONTHS[m.time.month - 1][:3].lower()),
    "DAYNAME": lambda m: _DAYS[m.time.weekday()].ljust(9),
    "Dayname": lambda m: _DAYS[m.time.weekday()],
    "Day": lambda m: _DAYS[m.time.weekday()][:3],
    "Da": lambda m: _DAYS[m.time.weekday()][:2],
    "day": lambda m: _DAYS[m.time.weekday()][:3].lower(),
    "da": lambda m: _DAYS[m.time.weekday()][:2].lower(),
    ".s": lambda m: f".{m.time.microsecond // 100_000}",
    ".ss": lambda m: f".{m.time.microsecond // 10_000:02d}",
    ".sss": lambda m: f".{m.time.microsecond // 1000:03d}",
    "am": lambda m: "am" if m.time.hour < 12 else "pm",
    "a.m.": lambda m: "a.m." if m.time.hour < 12 else "p.m.",
    "AM": lambda m: "AM" if m.time.hour < 12 else "PM",
    "A.M.": lambda m: "A.M." if m.time.hour < 12 else "P.M.",
}
