"""What `set` changes."""

import os
from dataclasses import dataclass, field

LINE_SIZES = (40, 255)


def available_processors() -> int:
    affinity = getattr(os, "sched_getaffinity", None)
    return len(affinity(0)) if affinity else os.cpu_count() or 1


@dataclass
class Settings:
    level: float = 95.0
    cformat: str = ""  # "" is the table's own default, as for the next four
    pformat: str = ""
    sformat: str = ""
    showbaselevels: str = ""  # on, off or all
    showomitted: str = ""
    showemptycells: str = ""
    fvlabel: bool = True
    fvwrap: int = 1
    fvwrapon: str = "word"
    lstretch: bool = True
    linesize: int = 80
    linesize_set: bool = False  # until it is, tables stretch to their longest name
    maxiter: int = 300
    iterlog: bool = True
    checks: bool = True  # whether fits are probed; resampling turns it off for its refits
    dots: bool = True
    graphics: bool = True  # whether a new graph is shown
    scheme: str = "stcolor"
    processors: int = field(default_factory=available_processors)
    cluster: str = ""  # the address of the Dask scheduler that runs replications
    type: str = "float"
    varabbrev: bool = True
    rmsg: bool = False
    trace: bool = False
    version: float = 19.0
