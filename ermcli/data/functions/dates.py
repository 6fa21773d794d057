"""Dates and times: building them, their parts, and conversions. Every unit counts from the start of 1960."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.formats.dates import LEAP_MIDNIGHTS
from ermcli.data.functions.declaration import columnwise, each_row, is_whole, numeric, only_if
from ermcli.missing import MISSING

DAY = 86_400_000.0  # in milliseconds, the unit of %tc
_EPOCH = np.datetime64("1960-01-01", "D")
_FIRST_DAY, _LAST_DAY = -679_350, 2_936_549  # 01jan0100 and 31dec9999
_MONTHS_IN_UNIT = {"d": 0, "day": 0, "m": 1, "mon": 1, "month": 1, "y": 12, "year": 12}
_MILLISECONDS_IN_UNIT = {
    name: length
    for names, length in {
        "d day": DAY,
        "h hour": 3.6e6,
        "m min minute": 6e4,
        "s sec second": 1e3,
        "ms millisecond": 1,
    }.items()
    for name in names.split()
}
_Formula = Callable[..., Any]


def _within(x: Floats, low: float, high: float | Floats) -> Any:
    return (x >= low) & (x <= high) & is_whole(x)


def _day(date: Floats) -> Floats:
    return only_if((date >= _FIRST_DAY) & (date < _LAST_DAY + 1), np.floor(date))


def _integers(x: Floats) -> Any:
    return np.where(np.abs(x) < 1e9, x, 0).astype(np.int64)


def mofd(date: Floats) -> Floats:
    months = (_EPOCH + _integers(_day(date))).astype("datetime64[M]").astype(np.int64) + 120
    return only_if(_day(date) <= date, months)


def _month_start(month: Floats) -> Floats:
    days = (_integers(np.floor(month)) - 120).astype("datetime64[M]").astype("datetime64[D]") - _EPOCH
    return only_if(np.abs(month) < 1e9, days.astype(np.int64))


def dofm(month: Floats) -> Floats:
    return _day(_month_start(month))


def year(date: Floats) -> Floats:
    return mofd(date) // 12 + 1960


def month(date: Floats) -> Floats:
    return mofd(date) % 12 + 1


def day(date: Floats) -> Floats:
    return _day(date) - dofm(mofd(date)) + 1


def doy(date: Floats) -> Floats:
    return _day(date) - dofm(mofd(date) // 12 * 12) + 1


def dow(date: Floats) -> Floats:
    return (_day(date) + 5) % 7


def week(date: Floats) -> Floats:
    return np.minimum((doy(date) - 1) // 7 + 1, 52)


def _days_in(month: Floats) -> Floats:
    return _month_start(month + 1) - _month_start(month)


def period(per_year: int, year: Floats, part: Floats) -> Floats:
    """The number of a week, month, quarter or half-year."""
    return only_if(_within(year, 100, 9999) & _within(part, 1, per_year), (year - 1960) * per_year + part - 1)


def mdy(month: Floats, day: Floats, year: Floats) -> Floats:
    months = period(12, year, month)
    return only_if(_within(day, 1, _days_in(months)), dofm(months) + day - 1)


def hms(hour: Floats, minute: Floats, second: Floats) -> Floats:
    valid = _within(hour, 0, 23) & _within(minute, 0, 59) & (second >= 0) & (second < 60)
    return only_if(valid, (hour * 60 + minute) * 60_000 + np.round(second * 1000))


def dhms(date: Floats, hour: Floats, minute: Floats, second: Floats) -> Floats:
    return _day(date) * DAY + hms(hour, minute, second)


_LEAPS = np.array(LEAP_MIDNIGHTS, dtype=np.float64)


def with_leaps(time: Floats) -> Floats:
    """From %tc to %tC."""
    return time + 1000 * np.searchsorted(_LEAPS, time, side="right")


def without_leaps(time: Floats) -> Floats:
    """From %tC to %tc, in which a leap second repeats the second before it."""
    return time - 1000 * np.searchsorted(with_leaps(_LEAPS) - 1000, time, side="right")


def leap_dhms(date: Floats, hour: Floats, minute: Floats, second: Floats) -> Floats:
    is_leap = (second >= 60) & (hour == 23) & (minute == 59) & np.isin((date + 1) * DAY, _LEAPS)
    return with_leaps(dhms(date, hour, minute, second - is_leap)) + 1000 * is_leap


def _is_leap_year(year: Floats) -> Floats:
    return _days_in(period(12, year, np.array(2.0))) - 28


def _second(time: Floats) -> Floats:
    return time % 60_000 / 1000


def _leap_second(time: Floats) -> Floats:
    return _second(without_leaps(time)) + (time - with_leaps(without_leaps(time))) / 1000


def _months_later(date: Floats, months: Floats) -> Floats:
    """The same day of a later month or, if that month is too short, the first of the next."""
    target = mofd(date) + months
    return _month_start(target) + np.minimum(day(date) - 1, _days_in(target))


def _whole_months(start: Floats, end: Floats) -> Floats:
    months = mofd(end) - mofd(start)
    return months - (_months_later(start, months) > end)


def _age(birth: Floats, date: Floats) -> Floats:
    return only_if(date >= birth, _whole_months(birth, date) // 12)


def _age_frac(birth: Floats, date: Floats) -> Floats:
    years = _age(birth, date)
    last, following = _months_later(birth, 12 * years), _months_later(birth, 12 * years + 12)
    return years + (_day(date) - last) / (following - last)


_OF_ONE_NUMBER: dict[str, _Formula] = {
    "year yofd": year,
    "month": month,
    "day": day,
    "doy": doy,
    "dow": dow,
    "week": week,
    "quarter": lambda date: mofd(date) % 12 // 3 + 1,
    "halfyear": lambda date: mofd(date) % 12 // 6 + 1,
    "mofd": mofd,
    "qofd": lambda date: mofd(date) // 3,
    "hofd": lambda date: mofd(date) // 6,
    "wofd": lambda date: period(52, year(date), week(date)),
    "dofm": dofm,
    "dofq": lambda quarter: dofm(np.floor(quarter) * 3),
    "dofh": lambda half: dofm(np.floor(half) * 6),
    "dofy": lambda year: dofm((np.floor(year) - 1960) * 12),
    "dofw": lambda week: dofm(week // 52 * 12) + np.floor(week) % 52 * 7,
    "dofc": lambda time: _day(time // DAY),
    "dofC": lambda time: _day(without_leaps(time) // DAY),
    "cofd": lambda date: _day(date) * DAY,
    "Cofd": lambda date: with_leaps(_day(date) * DAY),
    "Cofc": with_leaps,
    "cofC": without_leaps,
    "hh": lambda time: time % DAY // 3_600_000,
    "mm": lambda time: time % 3_600_000 // 60_000,
    "ss": _second,
    "hhC": lambda time: without_leaps(time) % DAY // 3_600_000,
    "mmC": lambda time: without_leaps(time) % 3_600_000 // 60_000,
    "ssC": _leap_second,
    "hours": lambda time: time / 3_600_000,
    "minutes": lambda time: time / 60_000,
    "seconds": lambda time: time / 1000,
    "msofhours": lambda hours: hours * 3_600_000,
    "msofminutes": lambda minutes: minutes * 60_000,
    "msofseconds": lambda seconds: seconds * 1000,
    "isleapyear": _is_leap_year,
    "daysinmonth": lambda date: _days_in(mofd(date)),
    "firstdayofmonth": lambda date: dofm(mofd(date)),
    "lastdayofmonth": lambda date: _month_start(mofd(date) + 1) - 1,
}
for _names, _formula in _OF_ONE_NUMBER.items():
    numeric(_names)(_formula)
for _names, _per_year in {"yw": 52, "ym": 12, "yq": 4, "yh": 2}.items():
    numeric(_names, "nn")(partial(period, _per_year))
numeric("mdy", "nnn")(mdy)
numeric("dmy", "nnn")(lambda day, month, year: mdy(month, day, year))
numeric("hms Chms", "nnn")(hms)
numeric("dhms", "nnnn")(dhms)
numeric("Cdhms", "nnnn")(leap_dhms)
numeric("mdyhms", "nnnnnn")(lambda month, day, year, *time: dhms(mdy(month, day, year), *time))
numeric("Cmdyhms", "nnnnnn")(lambda month, day, year, *time: leap_dhms(mdy(month, day, year), *time))
numeric("age", "nn")(_age)
numeric("age_frac", "nn")(_age_frac)
numeric("birthday", "nn")(lambda birth, when: _day(_months_later(birth, 12 * (when - year(birth)))))


@columnwise("datediff", "nns")
def _datediff(start: Floats, end: Floats, unit: Any) -> Floats:
    """Whole days, months or years from one date to another; negative if the second is the earlier."""
    months_in_unit = each_row(lambda name: _MONTHS_IN_UNIT.get(name.lower(), np.nan), [unit], np.float64)
    months = _whole_months(np.minimum(start, end), np.maximum(start, end))
    whole_units = np.sign(end - start) * (months // months_in_unit) + 0.0
    return np.where(months_in_unit == 0, _day(end) - _day(start), whole_units)


@columnwise("clockdiff", "nns")
def _clockdiff(start: Floats, end: Floats, unit: Any) -> Floats:
    length = each_row(lambda name: _MILLISECONDS_IN_UNIT.get(name.lower(), np.nan), [unit], np.float64)
    return only_if(np.maximum(start, end) < MISSING, np.trunc((end - start) / length) + 0.0)
