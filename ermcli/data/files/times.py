"""Stata's dates as NumPy's datetimes, and back."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Array
from ermcli.data.conversion import smallest_type
from ermcli.data.dataset import Variable
from ermcli.data.formats import parse_format
from ermcli.data.formats.dates import start_of_period
from ermcli.missing import MISSING

_EPOCH = np.datetime64("1960-01-01", "ms")
_DAY = 86_400_000


def date_variable(name: str, times: Array) -> Variable:
    """A %td variable if all the times are midnights, else %tc."""
    absent = np.isnat(times)
    counts = (times - _EPOCH).astype(np.int64)
    if np.any(counts[~absent] % _DAY):
        return replace(Variable.of(name, np.where(absent, MISSING, counts), "double"), format="%tc")
    days = np.where(absent, MISSING, counts // _DAY)
    return replace(Variable.of(name, days, smallest_type(days)), format="%td")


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
