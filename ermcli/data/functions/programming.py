"""Functions that choose, classify and describe values."""

import sys
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.data.functions.declaration import columnwise, declare, is_whole, kind_of, only_if, rowwise
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.errors import StataError
from ermcli.missing import MISSING

LIMITS = {
    "minbyte": -127.0,
    "maxbyte": 100.0,
    "minint": -32_767.0,
    "maxint": 32_740.0,
    "minlong": -2_147_483_647.0,
    "maxlong": 2_147_483_620.0,
    "minfloat": NUMERIC_TYPES["float"].lowest,
    "maxfloat": -NUMERIC_TYPES["float"].lowest,
    "mindouble": -float(np.nextafter(MISSING, 0)),
    "maxdouble": float(np.nextafter(MISSING, 0)),
    "smallestdouble": sys.float_info.min,
    "epsfloat": 2.0**-23,
    "epsdouble": 2.0**-52,
    "byteorder": 2.0 if sys.byteorder == "little" else 1.0,
}
for _name, _limit in LIMITS.items():
    declare(_name, "", _limit.__float__)


def _common_kind(name: str, *values: Any) -> str:
    kinds = {kind_of(value) for value in values}
    if len(kinds) > 1:
        raise StataError(109, f"type mismatch: {name}() was given both strings and numbers")
    return kinds.pop()


@columnwise("cond", "naa|a")
def _cond(test: Floats, *arms: Any) -> Any:
    if _common_kind("cond", *arms) == "s":
        arms = tuple(np.asarray(arm, dtype=object) for arm in arms)
    chosen = np.where(test != 0, arms[0], arms[1])
    return chosen if len(arms) == 2 else np.where(test >= MISSING, arms[2], chosen)


@columnwise("missing mi", "a*")
def _missing(*values: Any) -> Any:
    return reduce(np.logical_or, (x == "" if kind_of(x) == "s" else x >= MISSING for x in values))


@columnwise("inlist", "aa*")
def _inlist(x: Any, *candidates: Any) -> Any:
    _common_kind("inlist", x, *candidates)
    return reduce(np.logical_or, (x == candidate for candidate in candidates))


@columnwise("inrange", "aaa")
def _inrange(x: Any, low: Any, high: Any) -> Any:
    if _common_kind("inrange", x, low, high) == "s":
        return (low <= x) & (x <= high)
    return (x < MISSING) & ((low >= MISSING) | (low <= x)) & (x <= high)


@columnwise("clip", "nnn")
def _clip(x: Floats, low: Floats, high: Floats) -> Floats:
    low = np.where(low < MISSING, low, -np.inf)
    return only_if((x < MISSING) & (low <= high), np.clip(x, low, high))


@columnwise("chop", "nn")
def _chop(x: Floats, tolerance: Floats) -> Floats:
    nearest = np.floor(x + 0.5)
    return np.where(np.abs(x - nearest) < tolerance, nearest, x)


@columnwise("float", "n")
def _float(x: Floats) -> Floats:
    single = np.asarray(x).astype(np.float32).astype(np.float64)
    return np.where(x >= MISSING, x, only_if(np.abs(single) <= LIMITS["maxfloat"], single))


def _ascending(cuts: tuple[Floats, ...]) -> Any:
    """Whether the cuts that are not missing never fall."""
    highest: Any = -np.inf
    ordered: Any = True
    for cut in cuts:
        ordered = ordered & (cut >= highest)
        highest = np.where(cut < MISSING, cut, highest)
    return ordered


@columnwise("irecode", "nn*")
def _irecode(x: Floats, *cuts: Floats) -> Floats:
    return only_if((x < MISSING) & _ascending(cuts), sum(np.greater(x, cut) * 1.0 for cut in cuts))


@columnwise("recode", "nn*")
def _recode(x: Floats, *cuts: Floats) -> Floats:
    upper_end = cuts[-1]
    for cut in reversed(cuts[:-1]):
        upper_end = np.where(x <= cut, cut, upper_end)
    return np.where(x >= MISSING, x, only_if(_ascending(cuts), upper_end))


@columnwise("autocode", "nnnn")
def _autocode(x: Floats, intervals: Floats, low: Floats, high: Floats) -> Floats:
    width = np.divide(high - low, intervals)
    interval = np.clip(np.ceil((x - low) / width), 1, intervals)
    interval = np.where((interval > 1) & (x <= low + (interval - 1) * width), interval - 1, interval)
    valid = (intervals >= 1) & (intervals < MISSING) & is_whole(intervals) & (low < high) & (high < MISSING)
    return np.where(x >= MISSING, x, only_if(valid, np.where(interval == intervals, high, low + interval * width)))


@rowwise("fileexists", "s", float)
def _fileexists(path: str) -> bool:
    try:
        return Path(path.replace("\\", "/")).expanduser().is_file()
    except (OSError, RuntimeError):
        return False
