"""Stata's names for colours, markers, patterns and sizes, the options that take them, and the pens that they make."""

import colorsys
import re
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ermcli.commands.output.plots.looks import Look, Looks
from ermcli.errors import StataError, suggestion
from ermcli.render.plots.plot import DASH_DOT, DASHED, DOTTED, SOLID, Dashes, Lettering, Pen
from ermcli.syntax import Kind, Options, Real, unquoted
from ermcli.syntax.outline import words


class Styles(NamedTuple):
    values: list[Any]  # None keeps the default
    repeats: bool  # the last one holds for all the rest

    def at(self, place: int) -> Any:
        if place < len(self.values):
            return self.values[place]
        return self.values[-1] if self.repeats else None


class StyleList(Kind):
    """A style for each series in turn. `.` is the default, `=` the one before, and `..` that one from there on."""

    many_words = free_text = True

    def __init__(self, kind: Kind) -> None:
        self.kind, self.usage = kind, kind.usage

    def parse(self, text: str) -> Styles:
        is_one_colour = isinstance(self.kind, Colour) and re.fullmatch(r"(\d+\s+){2}\d+\s*[*%\d.]*", text)
        values: list[Any] = []
        for word in [text] if is_one_colour else words(text) or [""]:
            if values and word in ("..", "..."):
                return Styles(values, True)
            if values and word == "=":
                values.append(values[-1])
            else:
                values.append(None if word == "." else self.kind.parse(word))
        return Styles(values, False)


class Named(Kind):
    """One of some names, giving its value."""

    usage = "style"

    def __init__(self, values: Mapping[str, Any]) -> None:
        self.values = values

    def parse(self, text: str) -> Any:
        word = unquoted(text)
        if word not in self.values:
            raise StataError(198, f"style {word} not found{suggestion(word, self.values)}")
        return self.values[word]


class Size(Named):
    """A size relative to the usual one, which is `usual` percent of the graph's height.

    It is typed as a name, a factor (`*1.5`), a percentage (`2.5`), or a length (`8pt`, `.2cm`, `.1in`).
    """

    usage = "size"
    _PERCENT_PER_UNIT = (("pt", 100 / 288), ("cm", 100 / 10.16), ("in", 25.0), ("rs", 1.0), ("", 1.0))  # 4 inches high

    def __init__(self, names: str, usual: float) -> None:
        super().__init__({name: float(percent) / usual for name, percent in _pairs(names)})
        self.usual = usual

    def parse(self, text: str) -> float:
        word = unquoted(text)
        if word[:1].isalpha():
            return float(super().parse(word))
        if word.startswith("*"):
            return _number(word[1:], 20)
        unit, percent = next((unit, percent) for unit, percent in self._PERCENT_PER_UNIT if word.endswith(unit))
        return min(_number(word.removesuffix(unit), 200) * percent / self.usual, 30)


def _pairs(text: str) -> Iterable[tuple[str, str]]:
    return re.findall(r"(\S+)=(\S+)", text)


def _number(text: str, most: float) -> float:
    return literal(Real(0, most), text)


def literal(kind: Real, text: str) -> float:
    """The number, within the kind's limits, that the text is."""
    number = kind.parse(text.strip())
    assert isinstance(number, float | int)
    return number


_PALETTE = """
black=000000 white=ffffff gray=808080 grey=808080 dimgray=e8e8e8 red=ff0000 green=008000 blue=0000ff yellow=ffff00
cyan=00ffff magenta=ff00ff orange=ff7f00 purple=800080 pink=ff0080 brown=9c8847 gold=ffd200 lime=00ff00 navy=1a476f
maroon=90353b forest_green=55752f dkorange=e37e00 teal=6e8e84 cranberry=c10534 lavender=938dd2 khaki=cac27e
sienna=a0522d emidblue=7b92a8 emerald=2d6d66 erose=bfa19c olive=5c4717 sand=d9c263 stone=d7d29e midblue=0080ff
midgreen=00b000 ltblue=add8e6 eltblue=82c0e9 ebblue=008bbc edkblue=3e647d dknavy=1e2d53 dkgreen=006000
orange_red=ff4500 mint=00ff80 bluishgray=d9e6eb ltbluishgray=eaf2f3 eltgreen=97b6b0 eggshell=fffbf0 ltkhaki=e5daa5
olive_teal=c0dcc0 sandb=ffe474 sunflowerlime=eaffaa ebg=c6d3df stblue=1a85ff stred=d41159 stgreen=00bf7f
styellow=ffd400 stc1=1a85ff stc2=d41159 stc3=00bf7f stc4=ffd400 bg=ffffff background=ffffff fg=000000 foreground=000000
"""
_COLOURS = dict(_pairs(_PALETTE))
_COLOURS |= {f"gs{level}": f"{min(16 * level, 255):02x}" * 3 for level in range(17)}


class Colour(Kind):
    """A name, `"red green blue"`, `"#rrggbb"` or `"hsv h s v"`, then perhaps `*intensity` and `%opacity`."""

    usage = "colour"

    def __init__(self, usual: str = "#000000") -> None:
        self.usual = usual  # what an opacity alone applies to; "%" leaves that to the series

    def parse(self, text: str) -> str:
        name, *adjustments = re.split(r"([*%])", unquoted(text).replace('"', ""))
        typed = dict(zip(adjustments[::2], adjustments[1::2], strict=True))
        if name.strip() == "none":
            return "#00000000"
        opacity = f"{round(2.55 * _number(typed['%'], 100)):02x}" if "%" in typed else ""
        if opacity and not name.strip():
            return self.usual + opacity
        strength = _number(typed.get("*", "1"), 255)
        values = [255 - (255 - value) * strength if strength <= 1 else value / strength for value in _channels(name)]
        return f"#{bytes(map(round, values)).hex()}{opacity}"


def _channels(name: str) -> list[float]:
    match name.split():
        case ["hsv", hue, saturation, value]:
            shares = colorsys.hsv_to_rgb(_number(hue, 360) / 360, _number(saturation, 1), _number(value, 1))
            return [255 * share for share in shares]
        case [_, _, _] as channels:
            return [_number(channel, 255) for channel in channels]
        case [code] if re.fullmatch("#[0-9a-fA-F]{6}", code):
            return list(bytes.fromhex(code[1:]))
    return list(bytes.fromhex(Named(_COLOURS).parse(name.strip() or "navy")))


_MARKERS = {"circle": "o", "diamond": "D", "square": "s", "triangle": "^", "plus": "+", "x": "x", "point": "."}
_MARKERS |= {"o": "o", "d": "D", "s": "s", "t": "^", "+": "+", "p": ".", "none": "none", "i": "none", "pipe": "|"}
_MARKERS |= {"|": "|", "lgx": "x", "v": "v", "a": "^", "arrow": "^", "arrowf": "^"}


class Marker(Kind):
    """`circle`, `O`, `Oh`, `square_hollow`, `smdiamond`: the marker, whether it is hollow, and its size."""

    usage = "symbol"

    def parse(self, text: str) -> tuple[str, bool, float]:
        text = unquoted(text)
        hollow = text.endswith("_hollow") or (len(text) == 2 and text.endswith("h"))
        name = text.removesuffix("_hollow") if len(text) > 2 else text[:1]
        small = name.startswith("sm") or (len(name) == 1 and name.islower())
        return Named(_MARKERS).parse(name.removeprefix("sm").lower()), hollow, 0.7 if small else 1.0


_PATTERNS: dict[str, Dashes] = {"solid": SOLID, "l": SOLID, "dash": DASHED, "dot": DOTTED, "dash_dot": DASH_DOT}
_PATTERNS |= {"shortdash": (2, 2), "longdash": (8, 2), "shortdash_dot": (2, 2, 1, 2), "longdash_dot": (8, 2, 1, 2)}
_PATTERNS |= {"dash_dot_dot": (5, 2, 1, 2, 1, 2), "vshortdash": (1.5, 1.5), "tight_dot": (1, 1), "blank": (0.001, 1e4)}
_STROKES = {"_": 8.0, "-": 4.0, ".": 1.0}


class Pattern(Named):
    """A name, or a formula of long dashes `_`, dashes `-`, dots `.` and blanks `#`."""

    def __init__(self) -> None:
        super().__init__(_PATTERNS)

    def parse(self, text: str) -> Dashes:
        formula = unquoted(text)
        if not re.fullmatch(r"[-_.][-_.#]*", formula):
            return tuple(map(float, super().parse(text)))
        strokes = re.findall(r"([-_.])(#*)", formula)
        return tuple(length for mark, blanks in strokes for length in (_STROKES[mark], 2.0 + 2 * len(blanks)))


class Angle(Kind):
    usage = "angle"
    _NAMES = (("horizontal", 0), ("vertical", 90), ("rvertical", 270), ("forty_five", 45), ("ninety", 90), ("zero", 0))

    def parse(self, text: str) -> float:
        named = [degrees for name, degrees in self._NAMES if text and name.startswith(text)]
        degrees = named[0] if named else literal(Real(-360, 360), text)
        return (degrees + 180) % 360 - 180  # from −180 up to 180


_COMPASS = "c=0 center=0 n=12 north=12 top=12 ne=1 neast=1 e=3 east=3 right=3 se=5 seast=5 s=6 south=6 bottom=6"
_COMPASS += " sw=7 swest=7 w=9 west=9 left=9 nw=11 nwest=11 l=9 r=3 t=12 b=6"
CLOCK = Named({**{name: int(hour) for name, hour in _pairs(_COMPASS)}, **{str(hour): hour for hour in range(13)}})
_TEXT_SIZES = """zero=0 minuscule=.3 quarter_tiny=.35 third_tiny=.46 half_tiny=.7 tiny=1.4 vsmall=2.1 small=2.8
    medsmall=3.5 medium=3.8 medlarge=4.2 large=4.9 vlarge=5.6 huge=6.9 vhuge=9.7"""
TEXT_SIZE, TITLE_SIZE, SMALL_TEXT_SIZE = (Size(_TEXT_SIZES, usual) for usual in (3.5, 4.6, 2.8))
_MARKER_SIZES = """zero=0 vtiny=.2 tiny=.4 vsmall=.7 small=1.05 medsmall=1.3 medium=1.5 medlarge=1.85 large=2.3
    vlarge=3 huge=3.9 vhuge=4.8 ehuge=6"""
_WIDTHS = "none=0 vvvthin=.02 vvthin=.06 vthin=.12 thin=.2 medthin=.25 medium=.3 medthick=.45 thick=.8 vthick=1.3"
_WIDTH = Size(f"{_WIDTHS} vvthick=2 vvvthick=3", 0.3)
_INTENSITY = Named({f"{prefix}{percent}": percent / 100 for percent in range(101) for prefix in ("", "inten")})
_SCHEME_STYLES = Named({f"p{number}{part}": number - 1 for number in range(1, 16) for part in ("", "line", "bar")})
_CONNECTIONS = {"l": "direct", "direct": "direct", "i": "none", "none": "none", "L": "ascending"}
_CONNECTIONS |= {"ascending": "ascending", "J": "post", "stairstep": "post", "stepstair": "pre"}
_COLOUR = StyleList(Colour("%"))

LINE_OPTIONS = [
    Look("COLor", _COLOUR, "BColor", "AColor"),
    Look("LColor", _COLOUR, "CLColor", "BLColor", "ALColor"),
    Look("LPattern", StyleList(Pattern()), "CLPattern", "BLPattern", "ALPattern"),
    Look("LWidth", StyleList(_WIDTH), "CLWidth", "BLWidth", "ALWidth"),
    Look("FColor", _COLOUR, "BFColor", "AFColor"),
    Look("FIntensity", StyleList(_INTENSITY)),
    Look("PSTYle", StyleList(_SCHEME_STYLES), help="the look of another series, as p1, p2, ..."),
]
PEN_OPTIONS: Options = [
    LINE_OPTIONS,
    Look("Msymbol", StyleList(Marker()), "Symbol"),
    Look("MSIZe", StyleList(Size(_MARKER_SIZES, 1.5))),
    Look("MColor", _COLOUR),
    Look("MFColor", _COLOUR),
    Look("MLColor", _COLOUR),
    Look("MLWidth", StyleList(Size(_WIDTHS, 0.2))),
    Look("BARWidth", Real(0)),
    Look("Connect", StyleList(Named(_CONNECTIONS))),
    Look("MLABPosition", StyleList(CLOCK)),
    Look("MLABSize", StyleList(SMALL_TEXT_SIZE)),
    Look("MLABColor", StyleList(Colour())),
    Look("MLABGap", StyleList(Size(_TEXT_SIZES, 1.0))),
    Look("MLABANGle", StyleList(Angle())),
]
MARKS = Named(
    {"scatter": "points", "dot": "points", "connected": "connected", "line": "line", "bar": "bars", "area": "area"}
    | {"spike": "spikes", "dropline": "dropline"}
)
INTERVALS = Named(
    {"rcap": "capped", "rspike": "spikes", "rarea": "band", "rline": "lines", "rbar": "bars", "rcapsym": "symbols"}
    | {"rscatter": "points", "rconnected": "connected"}
)


def pen_of(looks: Looks, place: int = 0, usual: Pen = Pen()) -> Pen:  # noqa: B008
    """What PEN_OPTIONS or LINE_OPTIONS make of the usual pen, for the series in this place of their plot."""
    marker, hollow, size = looks.style("msymbol", place, (usual.marker, usual.hollow, usual.size))
    connection = looks.style("connect", place, "")
    return replace(
        usual,
        colour=looks.style("color", place, usual.colour),
        dashes=looks.style("lpattern", place, usual.dashes),
        marker=marker,
        hollow=hollow,
        size=size * looks.style("msize", place, 1.0),
        thickness=looks.style("lwidth", place, usual.thickness),
        line_colour=looks.style("lcolor", place, usual.line_colour),
        fill_colour=looks.style("fcolor", place, usual.fill_colour),
        marker_colour=looks.style("mcolor", place, usual.marker_colour),
        marker_fill=looks.style("mfcolor", place, usual.marker_fill),
        marker_edge=looks.style("mlcolor", place, usual.marker_edge),
        edge_thickness=looks.style("mlwidth", place, usual.edge_thickness),
        intensity=looks.style("fintensity", place, usual.intensity),
        steps=connection if connection in ("pre", "post") else usual.steps,
        bar_width=looks.last("barwidth", usual.bar_width),
        style=looks.style("pstyle", place, usual.style),
    )


def marker_lettering(looks: Looks, place: int = 0) -> Lettering:
    return Lettering(
        size=looks.style("mlabsize", place, 1.0),
        colour=looks.style("mlabcolor", place, ""),
        clock=looks.style("mlabposition", place, None),
        angle=looks.style("mlabangle", place, None),
        gap=looks.style("mlabgap", place, 1.0),
    )


def height_text(height: float) -> str:
    """The label of a bar: a whole number in full, and any other to about three digits, never with an exponent."""
    if not np.isfinite(height):
        return ""
    if height % 1 == 0 or abs(height) >= 100:
        return f"{height:,.0f}" if abs(height) >= 10_000 else f"{height:.0f}"
    return np.format_float_positional(height, precision=3, fractional=False, trim="-")


def connected_marks(marks: Any, looks: Looks, place: int = 0) -> Any:
    """The marks as connect() changes them: it joins points, or parts them."""
    connection = looks.style("connect", place, "")
    if connection == "none":
        return {"connected": "points", "line": "none"}.get(marks, marks)
    return "connected" if connection and marks == "points" else marks
