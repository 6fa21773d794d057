"""The display options that every table of coefficients takes."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class DisplayOptions:
    noci: bool = False
    nopvalues: bool = False
    noomitted: bool = False
    vsquish: bool = False
    noemptycells: bool = False
    baselevels: bool = False
    allbaselevels: bool = False
    nofvlabel: bool = False
    fvwrap: int = 1  # lines for a long label; with 0, a label too long gives way to its number
    fvwrapon: Literal["word", "width"] = "word"
    cformat: str = "%9.0g"
    pformat: str = "%5.3f"
    sformat: str = "%8.2f"
    nolstretch: bool = False
    coeflegend: bool = False
    linesize: int = 80
    one_line_indicators: bool = True  # a factor that shows one unlabelled level is the single row `1.female`
