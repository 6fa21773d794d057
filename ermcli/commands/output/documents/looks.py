"""The options that say how putdocx's text looks, and the text of an expression."""

from contextlib import suppress
from dataclasses import replace

from ermcli.errors import StataError
from ermcli.render.numbers import number_text
from ermcli.render.tables.table import TextLook
from ermcli.syntax import Choice, Clause, Flag, Format, Kind, Option, Real, Repeated, Text, unquoted

_POINTS = {"in": 72, "pt": 1, "cm": 72 / 2.54, "twip": 0.05}
FIELDS = Repeated(Text(), commas=True)  # as in font(Arial, 10) and border(top, nil)
_FLAGS = ("bold", "italic", "underline", "strikeout")


class Length(Kind):
    """`4`, `4in`, `10cm` or `200pt`, in points."""

    usage = "#[in|cm|pt]"

    def parse(self, text: str) -> float:
        unit = next((unit for unit in _POINTS if text.endswith(unit)), "in")
        with suppress(ValueError):
            if 0 < (points := float(text.removesuffix(unit)) * _POINTS[unit]) < 5000:
                return points
        raise StataError(198, f"{text} is not a length")


def colour_code(text: str) -> str:
    """RRGGBB, from that, from a name or from three numbers."""
    from matplotlib.colors import CSS4_COLORS

    text = unquoted(text.strip()).lower()
    channels = text.split()
    if len(channels) == 3 and all(channel.isdecimal() and int(channel) < 256 for channel in channels):
        return "".join(f"{int(channel):02X}" for channel in channels)
    code = str(CSS4_COLORS.get(text, text)).removeprefix("#")
    if len(code) != 6 or code.strip("0123456789abcdefABCDEF"):
        raise StataError(198, f"{text} is not a colour")
    return code.upper()


class FontChoice(Kind):
    """`name, size, colour`, any of which may be empty."""

    usage = "name [, size [, color]]"

    def parse(self, text: str) -> tuple[str, float, str]:
        name, size, colour, *_ = *FIELDS.parse(text), "", ""
        points = Length().parse(size.removesuffix("pt") + "pt") if size else 0
        return name, points, colour and colour_code(colour)


FONT = Option("font", FontChoice())
ALIGNMENT = Option("halign", Choice("left", "right", "center", "both", "distribute"))
TEXT_OPTIONS = [
    FONT,
    *map(Flag, ("bold", "italic", "strikeout", "ALLCaps", "trim")),
    Option("UNDERLine", Text(), bare=True),
    Option("script", Choice("sub", "super")),
    Option("NFORmat", Format()),
    Option("linebreak", Real(0, 100), bare=True),
]


def look_of(clause: Clause, look: TextLook | None = None) -> TextLook:
    """`look`, with the changes that the options ask for."""
    look = look or TextLook()
    name, size, colour = clause.get("font", ("", 0, ""))
    return replace(
        look,
        font=name or look.font,
        size=size or look.size,
        colour=colour or look.colour,
        marks=look.marks | {*filter(clause.given, (*_FLAGS, "allcaps")), *filter(None, [clause.get("script")])},
        alignment=clause.get("halign", look.alignment),
    )


def text_of(value: float | str, clause: Clause) -> str:
    text = value if isinstance(value, str) else number_text(value, clause.get("nformat", "%10.0g")).strip()
    return text.strip() if clause.get("trim") else text
