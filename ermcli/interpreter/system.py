"""The values of c()."""

import math
import os
import platform
import string
import sys
import time
from collections.abc import Callable

from ermcli.data.conversion import storage_size
from ermcli.data.formats.dates import MONTHS
from ermcli.data.functions.programming import LIMITS
from ermcli.interpreter.settings import Settings, available_processors
from ermcli.interpreter.state import SessionState
from ermcli.syntax.macros import LONGEST_MACRO

_WEEKDAYS = "Sunday Monday Tuesday Wednesday Thursday Friday Saturday"
_CONSTANTS: dict[str, float | str] = {
    "pi": math.pi,
    "alpha": " ".join(string.ascii_lowercase),
    "ALPHA": " ".join(string.ascii_uppercase),
    "Months": " ".join(MONTHS),
    "Mons": " ".join(month[:3] for month in MONTHS),
    "Weekdays": _WEEKDAYS,
    "Wdays": " ".join(day[:3] for day in _WEEKDAYS.split()),
    "stata_version": Settings.version,
    "os": {"win32": "Windows", "darwin": "MacOSX"}.get(sys.platform, "Unix"),
    "dirsep": "/",
    "bit": 64 if sys.maxsize > 2**32 else 32,
    "byteorder": "lohi" if sys.byteorder == "little" else "hilo",
    "console": "console",
    "edition": "ermcli",
    "flavor": "ermcli",
    "SE": 0,
    "MP": 0,
    "mode": "",
    "more": "off",
    "logtype": "text",
    "matsize": 11_000,
    "maxvar": 120_000,
    "dp": "period",
    "rng": "default",
    "rng_current": "mt64",
    "frame": "default",
    "namelenchar": 32,
    "maxstrvarlen": 2045,
    "macrolen": LONGEST_MACRO,
}
_COMPUTED: dict[str, Callable[[SessionState], float | str]] = {
    "N": lambda session: session.data.n_rows,
    "k": lambda session: len(session.data.variables),
    "filename": lambda session: session.data.filename,
    "filedate": lambda session: session.data.timestamp,
    "changed": lambda session: int(session.data.changed),
    "rc": lambda session: session.return_code,
    "pwd": lambda session: str(session.directory),
    "_by": lambda session: int(bool(session.frame.by)),
    "_byn1": lambda session: session.frame.group.start + 1 if session.frame.group else 1,
    "_byn2": lambda session: session.frame.group.stop if session.frame.group else session.data.n_rows,
    "_bylastcall": lambda session: int(not session.frame.group or session.frame.group.stop == session.data.n_rows),
    "width": lambda session: sum(storage_size(variable.type) for variable in session.data.variables.values()),
    "hostname": lambda _: platform.node(),
    "machine_type": lambda _: platform.machine(),
    "osdtl": lambda _: platform.release(),
    "_caller": lambda session: session.settings.version,
    "replay": lambda session: int(session.macros.local("0")[:1] in ("", ",")),
    "noisily": lambda session: int(not session.console.quiet),
    "rngstate": lambda session: session.rng.state,
    "seed": lambda session: session.rng.state,
    "userversion": lambda session: session.settings.version,
    "processors_max": lambda _: available_processors(),
    "current_date": lambda _: _date(time.localtime()),
    "current_time": lambda _: time.strftime("%H:%M:%S"),
    "username": lambda _: os.environ.get("USER") or os.environ.get("USERNAME", ""),
    "tmpdir": lambda session: str(session.temporary_folder().parent),
}
_UNLISTED = {"linesize_set", "_by", "_byn1", "_byn2", "_bylastcall", "_caller", "replay"}


def system_names() -> list[str]:
    return sorted(
        {*_COMPUTED, *_CONSTANTS, *LIMITS, *vars(Settings())} - _UNLISTED, key=lambda name: (name.lower(), name)
    )


def system_value(session: SessionState, name: str) -> float | str | None:
    if name in _COMPUTED:
        value: float | str | None = _COMPUTED[name](session)
    else:
        value = vars(session.settings).get(name, _CONSTANTS.get(name, LIMITS.get(name)))
    if isinstance(value, bool):
        return "on" if value else "off"
    return float(value) if isinstance(value, int) else value


def _date(now: time.struct_time) -> str:
    return f"{now.tm_mday:2} {MONTHS[now.tm_mon - 1][:3]} {now.tm_year}"
