"""The dates, times and durations of other programs (NumPy, SPSS and SAS) as Stata's, and back."""

import re
from dataclasses import replace

import numpy as np

from ermcli.arrays import Array, Floats
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Variable
from ermcli.data.formats import parse_format
from ermcli.data.formats.dates import start_of_period
from ermcli.missing import MISSING

DURATION_FORMAT = "%14.0g"
_EPOCH = np.datetime64("1960-01-01", "ms")
_DAY = 86_400_000
_SPSS_EPOCH = np.datetime64("1582-10-14", "ms")

# Display formats, without their widths. SPSS counts seconds; SAS counts seconds, but days in its dates.
_SPSS_MOMENTS = re.compile("[AEJS]?DATE|DATETIME|YMDHMS|QYR|MOYR|WKYR")
_SPSS_DURATIONS = re.compile("[DM]?TIME")
_SAS_MOMENTS = re.compile(
    r"DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|(E|B|IS)8601(D[NTXZ]|LX)|NLDATM\w*|EURDFDT"
)
_SAS_DATES = re.compile(
    r"DATE|(DDMMYY|MMDDYY|YYMMDD|YYMM|MMYY|YYQR?)[BCDNPS]?|MONYY|YYMON|(WEEK|WORD)DAT[EX]|JULIAN|JULDAY|DAY|DOWNAME"
    r"|MONNAME|MONTH|QTRR?|WEEKDAY|YEAR|(YY)?WEEK[UVW]|(E|B|IS)8601DA|NLDATE\w*|EURDF\w+|MINGUO|NENGO|HDATE|HEBDATE"
)
_SAS_DURATIONS = re.compile("TIME|TIMEAMPM|TOD|HHMM|HOUR|MMSS|(E|B|IS)8601(T[MXZ]|LZ)|NLTIME|NLTIMAP")
# A date shown as its period stays a daily date, as it is in the file, so mofd() and the like apply to all alike.
_PERIODS = {
    "%tdMon_CCYY": re.compile("MOYR|(DT)?MONYY|YYMON|(YYMM|MMYY)[CDNPS]?"),
    "%tdCCYY!qq": re.compile("QYR|YYQR?[CDNPS]?|DTYYQC"),
    "%tdCCYY": re.compile("(DT)?YEAR"),
}


def date_variable(name: str, times: Array) -> Variable:
    """A %td variable if all the times are midnights, else %tc."""
    absent = np.isnat(times)
    counts = (times - _EPOCH).astype(np.int64)
    if np.any(counts[~absent] % _DAY):
        return replace(Variable.of(name, np.where(absent, MISSING, counts), "double"), format="%tc")
    days = np.where(absent, MISSING, counts // _DAY)
    return replace(Variable.of(name, days, smallest_type(days)), format="%td")


def duration_variable(name: str, milliseconds: Floats) -> Variable:
    """Milliseconds, with NaN for missing. They are shown as times of day only if all are: a clock wraps at 24 hours."""
    present = milliseconds[~np.isnan(milliseconds)]
    variable = Variable.of(name, np.where(np.isnan(milliseconds), MISSING, milliseconds), "double")
    return replace(variable, format="%tcHH:MM:SS" if np.all((present >= 0) & (present < _DAY)) else DURATION_FORMAT)


def with_foreign_format(variable: Variable, display_format: str, spss: bool) -> Variable | None:
    """The raw numbers of an SPSS or SAS file as the dates or durations that their format says they are, if it does."""
    name, numbers = re.sub(r"\d*\.?\d*$", "", display_format.upper()), variable.floats()
    if (_SPSS_DURATIONS if spss else _SAS_DURATIONS).fullmatch(name):
        return duration_variable(variable.name, np.round(1000 * numbers, 3))
    if (_SPSS_MOMENTS if spss else _SAS_MOMENTS).fullmatch(name):
        milliseconds = np.round(1000 * numbers)
    elif not spss and _SAS_DATES.fullmatch(name):
        milliseconds = _DAY * np.floor(numbers)
    else:
        return None
    if np.any(np.abs(milliseconds) > 2.0**62):
        return None
    dates = date_variable(variable.name, (_SPSS_EPOCH if spss else _EPOCH) + milliseconds.astype("timedelta64[ms]"))
    shown = next((form for form, names in _PERIODS.items() if names.fullmatch(name)), "%td")
    return replace(dates, format=shown if dates.format == "%td" else shown.replace("%td", "%tc"))


def datetimes_of(variable: Variable) -> Array | None:
    """The start of each value's period, or None if the variable does not hold dates of the years 1 to 9999."""
    unit = "" if variable.is_string else parse_format(variable.format).unit
    if unit in ("", "g", "b"):
        return None
    levels, positions = np.unique(np.floor(variable.doubles()), return_inverse=True)
    try:
        starts = [start_of_period(int(level), unit) if level < MISSING else None for level in levels.tolist()]
    except (ValueError, OverflowError):
        return None
    return np.array(starts, "datetime64[ms]")[positions]
