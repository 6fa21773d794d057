"""Stata's names for colours, markers, patterns and sizes, and the options that take them."""

from typing import Any

from ermcli.errors import StataError, suggestion
from ermcli.render.plots.plot import Pen
from ermcli.syntax import Clause, Kind, Option, Options, Real, Text, unquoted
from ermcli.syntax.clauses import merged_options

_PALETTE = """
black=000000 white=ffffff gray=808080 grey=808080 dimgray=e8e8e8 red=ff0000 green=008000 blue=0000ff yellow=ffff00
cyan=00ffff magenta=ff00ff orange=ff7f00 purple=800080 pink=ff0080 brown=9c8847 gold=ffd200 lime=00ff00 navy=1a476f
maroon=90353b forest_green=55752f dkorange=e37e00 teal=6e8e84 cranberry=c10534 lavender=938dd2 khaki=cac27e
sienna=a0522d emidblue=7b92a8 emerald=2d6d66 erose=bfa19c olive=5c4717 sand=d9c263 stone=d7d29e midblue=0080ff
midgreen=00b000 ltblue=add8e6 eltblue=82c0e9 ebblue=008bbc edkblue=3e647d dknavy=1e2d53 dkgreen=006000
orange_red=ff4500 mint=00ff80 bluishgray=d9e6eb stblue=1a85ff stred=d41159 stgreen=00bf7f styellow=ffd400
stc1=1a85ff stc2=d41159 stc3=00bf7f stc4=ffd400
"""
_COLOURS = dict(pair.split("=") for pair in _PALETTE.split())
_COLOURS |= {f"gs{level}": f"{min(16 * level, 255):02x}" * 3 for level in range(17)}
_MARKERS = {"circle": "o", "diamond": "D", "square": "s", "triangle": "^", "plus": "+", "x": "x", "point": "."}
_MARKERS |= {"o": "o", "d": "D", "s": "s", "t": "^", "+": "+", "p": ".", "none": "none", "i": "none", "pipe": "|"}
_PATTERNS = {"solid": "solid", "l": "solid", "dot": "dotted", ".": "dotted"}
_PATTERNS |= dict.fromkeys(("dash", "shortdash", "longdash", "-", "_", "--"), "dashed")
_PATTERNS |= dict.fromkeys(("dash_dot", "shortdash_dot", "longdash_dot", "-.", "_."), "dashdot")
_SIZES = {"vtiny": 0.2, "tiny": 0.35, "vsmall": 0.5, "small": 0.7, "medsmall": 0.85, "medium": 1.0, "medlarge": 1.2}
_SIZES |= {"large": 1.5, "vlarge": 2.0, "huge": 2.6, "vhuge": 3.2}
_WIDTHS = {"none": 0.0, "vvthin": 0.2, "vthin": 0.4, "thin": 0.7, "medthin": 0.85, "medium": 1.0, "medthick": 1.5}
_WIDTHS |= {"thick": 2.5, "vthick": 4.0, "vvthick": 6.0}


class Named(Kind):
    """One of some names, giving its value; with `factor`, also `*1.5`."""

    usage = "style"

    def __init__(self, values: dict[str, Any], factor: bool = False) -> None:
        self.values, self.factor = values, factor

    def parse(self, text: str) -> Any:
        word = unquoted(text)
        if self.factor and word.startswith("*"):
            return _number(word[1:], 20)
        if word not in self.values:
            raise StataError(198, f"style {word} not found{suggestion(word, self.values)}")
        return self.values[word]


class Colour(Kind):
    """A name or `"red green blue"`, then perhaps `*intensity` and `%opacity`."""

    usage = "colour"

    def parse(self, text: str) -> str:
        rest, _, opacity = unquoted(text).partition("%")
        name, _, intensity = rest.strip().partition("*")
        if name == "none":
            return "#00000000"
        channels = [_number(word, 255) for word in name.split()] if len(name.split()) == 3 else None
        channels = channels or list(bytes.fromhex(Named(_COLOURS).parse(name or "navy")))
        strength = _number(intensity or "1", 255)
        values = [255 - (255 - value) * strength if strength <= 1 else value / strength for value in channels]
        values += [2.55 * _number(opacity, 100)] if opacity else []
        return "#" + bytes(map(round, values)).hex()


class Marker(Kind):
    """`circle`, `O`, `Oh`, `square_hollow`, `smdiamond`: the marker, whether it is hollow, and its size."""

    usage = "symbol"

    def parse(self, text: str) -> tuple[str, bool, float]:
        hollow = text.endswith("_hollow") or (len(text) == 2 and text.endswith("h"))
        name = text.removesuffix("_hollow") if len(text) > 2 else text[:1]
        small = name.startswith("sm") or (len(name) == 1 and name.islower())
        return Named(_MARKERS).parse(name.removeprefix("sm").lower()), hollow, 0.7 if small else 1.0


# These adjust a look that is fixed here; a note names those that were typed.
TRIMMINGS = (
    "PSTYle",
    "MFColor",
    "MLWidth",
    "BARWidth",
    "FIntensity",
    "MLABPosition",
    "MLABSize",
    "MLABGap",
    "MLABColor",
)

LINE_OPTIONS = [
    Option("COLor", Colour(), aliases=["LColor", "MColor", "FColor", "BColor", "MLColor"], repeat=True),
    Option("LPattern", Named(_PATTERNS)),
    Option("LWidth", Named(_WIDTHS, factor=True)),
]
PEN_OPTIONS: Options = [
    LINE_OPTIONS,
    Option("Msymbol", Marker(), aliases=["MSYMbol"]),
    Option("MSIZe", Named(_SIZES, factor=True)),
    *(Option(name, Text(), help="has no effect, and says so") for name in TRIMMINGS),
]


def pen_of(*clauses: Clause | None) -> Pen:
    """What the clauses say with PEN_OPTIONS or LINE_OPTIONS, a later clause over an earlier."""
    typed = merged_options(clauses)
    marker, hollow, size = typed.get("msymbol", ("", False, 1.0))
    colour, size = typed.get("color", [""])[0], size * typed.get("msize", 1.0)
    return Pen(colour, typed.get("lpattern"), marker, hollow, size, typed.get("lwidth", 1.0))


def _number(text: str, most: float) -> Any:
    return Real(0, most).parse(text.strip())


MARKS = Named({"scatter": "points", "connected": "connected", "line": "line", "bar": "bars", "area": "area"})
INTERVALS = Named({"rcap": "capped", "rspike": "spikes", "rarea": "band", "rline": "lines"})
