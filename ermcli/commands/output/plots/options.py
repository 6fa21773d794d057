"""The title, axis and legend options that every plot takes. `decoration.py` applies them.

A command declares GRAPH_OPTIONS, builds its Plot, and hands both to `memory.keep_plot`.
"""

import html
import re
from datetime import date
from typing import NamedTuple

from ermcli.commands.output.plots.looks import Fixed, Look, with_suboptions
from ermcli.commands.output.plots.styles import (
    CLOCK,
    LINE_OPTIONS,
    SMALL_TEXT_SIZE,
    TEXT_SIZE,
    TITLE_SIZE,
    Angle,
    Colour,
    Pattern,
    Size,
    literal,
)
from ermcli.errors import StataError
from ermcli.syntax import (
    Filename,
    Flag,
    Format,
    Integer,
    Kind,
    Name,
    Option,
    Options,
    Real,
    Sequence,
    Switch,
    Syntax,
    Text,
    unquoted,
)
from ermcli.syntax.numbers import parse_numlist
from ermcli.syntax.outline import words
from ermcli.syntax.parser import parse, text_of

_QUOTES = ('"', '`"')
_TEXT_TAG = re.compile(r"\{(it|bf|sub|sup|subscript|superscript|stSerif|stSans|stMono|fontface [^:{}]*):([^{}]*)\}")
_SYMBOL_TAG = re.compile(r"\{&(\w+)\}")
_RAISED = str.maketrans("0123456789+-=()ni*", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁼⁽⁾ⁿⁱ*")
_LOWERED = str.maketrans("0123456789+-=()aeijkmnopstx", "₀₁₂₃₄₅₆₇₈₉₊₋₌₍₎ₐₑᵢⱼₖₘₙₒₚₛₜₓ")
_INCHES_PER_UNIT = {"cm": 1 / 2.54, "pt": 1 / 72, "in": 1.0, "": 1.0}
_MONOCHROME = ("mono", "sj", "lean", "plotplain", "s1manual", "s2manual")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_DATE = re.compile(
    rf"(?P<day>\d\d?)(?P<month>{'|'.join(_MONTHS)})(?P<year>\d{{4}})|"
    r"(?P<start>\d{4})(?P<unit>[mqhw])(?P<period>\d\d?)"
)


def without_tags(text: str) -> str:
    """Stata's graph tags as plain text: {it:x} is x, {sup:2} is ², and {&beta} is β."""

    def plain(tag: re.Match[str]) -> str:
        name, inner = tag.groups()
        return inner.translate({"sup": _RAISED, "sub": _LOWERED}.get(name[:3], {}))

    text = _SYMBOL_TAG.sub(lambda found: html.unescape(f"&{found[1]};"), text).replace("{it}", "").replace("{bf}", "")
    return _TEXT_TAG.sub(plain, _TEXT_TAG.sub(plain, text))  # tags nest, as in {it:R{sup:2}}


class Lines(Text):
    """A text, or a line for each of several quoted texts."""

    def parse(self, text: str) -> str:
        parts = words(text)
        lines = map(unquoted, parts) if all(part.startswith(_QUOTES) for part in parts) else [text]
        return without_tags("\n".join(lines))


def labelled_numbers(text: str) -> list[tuple[str, str | None]]:
    """Each run of unquoted words, with the quoted texts after it as the lines of a label."""
    found: list[tuple[str, str | None]] = []
    for part in parse("graph", "labelled_numbers", text).children:
        typed = text_of(part, text).strip()
        if not typed.startswith(_QUOTES):
            found.append((typed, None))
        elif not found:
            raise StataError(198, f"the label {typed} needs a number before it")
        else:
            numbers, earlier = found.pop()
            label = Lines().parse(unquoted(typed))
            found.append((numbers, label if earlier is None else f"{earlier}\n{label}"))
    return found


class Positions(Kind):
    """A numlist, in which a date such as 15mar2020 or 2020q1 stands for its number."""

    usage = "numlist"
    many_words = True

    def parse(self, text: str) -> tuple[float, ...]:
        return parse_numlist(_DATE.sub(_date_number, text))


def _date_number(typed: re.Match[str]) -> str:
    if typed["start"]:
        per_year = {"m": 12, "q": 4, "h": 2, "w": 52}[typed["unit"]]
        return str((int(typed["start"]) - 1960) * per_year + int(typed["period"]) - 1)
    try:
        day = date(int(typed["year"]), _MONTHS.index(typed["month"]) + 1, int(typed["day"]))
    except ValueError:
        raise StataError(198, f"{typed[0]} is no date") from None
    return str((day - date(1960, 1, 1)).days)


class TickRule(NamedTuple):
    ticks: list[tuple[float, str | None]] | None = None  # None leaves them as they are
    n_ticks: int | None = None  # #5 asks for about five round numbers


class Labelling(Kind):
    """`0(10)30 40 "top"`: numbers, each perhaps with a label; or `#5`, `none`, or nothing."""

    usage = 'numlist ["label"] ...'
    free_text = True

    def parse(self, text: str) -> TickRule:
        if text in ("", "."):
            return TickRule()
        if text.startswith("#"):
            return TickRule(n_ticks=int(literal(Integer(1, 200), text[1:])))
        ticks: list[tuple[float, str | None]] = []
        for numbers, label in [] if text == "none" else labelled_numbers(text):
            *bare, last = Positions().parse(numbers)
            ticks += [*((number, None) for number in bare), (last, label)]
        return TickRule(ticks)


class KeyOrder(Kind):
    """`2 1 "Men" - "Heading"`: the numbers of a legend's keys, 0 for a heading, each perhaps with a label."""

    usage = '# ["label"] ...'
    free_text = True

    def parse(self, text: str) -> list[tuple[int, str | None]]:
        entries: list[tuple[int, str | None]] = []
        for numbers, label in labelled_numbers(text):
            *bare, last = (0 if word == "-" else int(literal(Integer(1), word)) for word in numbers.split())
            entries += [*((number, None) for number in bare), (last, label)]
        return entries


class PlacedTexts(Kind):
    """`y x "text" ...`"""

    usage = '#y #x "text" ...'
    free_text = True

    def parse(self, text: str) -> list[tuple[float, float, str]]:
        placed = [(Positions().parse(numbers), label) for numbers, label in labelled_numbers(text)]
        if not all(len(point) == 2 and label is not None for point, label in placed):
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        return [(point[1], point[0], label or "") for point, label in placed]


class Inches(Kind):
    usage = "#"

    def parse(self, text: str) -> float:
        unit = next(unit for unit in _INCHES_PER_UNIT if text.endswith(unit))
        return Real(1, 100).checked(_INCHES_PER_UNIT[unit] * literal(Real(0), text.removesuffix(unit)))


def is_monochrome(scheme: str) -> bool:
    return any(part in scheme for part in _MONOCHROME)


class Scheme(Text):
    """Only a monochrome scheme changes the look."""

    def parse(self, text: str) -> str:
        if not is_monochrome(text):
            raise StataError(198, f"scheme {text} not found")
        return text


_AXIS = Look("AXis", Integer(1, 2))


def title_syntax(size: Size = TEXT_SIZE, arguments: Kind | None = None, *more: Option) -> Syntax:
    position = Look("POSition", CLOCK, "PLACEment")
    lettering = Look("SIze", size), Look("Color", Colour()), position, Look("ORIENTation", Angle())
    return with_suboptions(arguments or Lines(), lettering, _AXIS, more)


TICK_LETTERING = [Look("ANGle", Angle()), Look("LABSize", TEXT_SIZE), Look("LABColor", Colour()), Look("NOLABels")]
_LABELS = with_suboptions(
    Labelling(),
    TICK_LETTERING,
    [Look("FORmat", Format()), Look("VALuelabel"), Look("add"), Look("NOTICKs"), _AXIS],
    [Switch("GRID"), Look("GLColor", Colour()), Look("GLPattern", Pattern()), Look("GLWidth", Size("thin=.2", 0.2))],
)
_SCALE = with_suboptions(
    None, Look("Range", Positions()), Switch("log"), Switch("REVerse"), map(Look, ("off", "alt", "NOLine")), _AXIS
)
_REGION = with_suboptions(None, Look("Color", Colour(), "FColor", "IFColor", "IColor"))
_LEGEND = with_suboptions(
    None,
    [Look("off"), Look("on"), Look("POSition", CLOCK), Look("BPLACEment", CLOCK), Look("ring", Real(0))],
    [Look("Cols", Integer(1)), Look("Rows", Integer(1)), Look("TItle", title_syntax(), "SUBtitle")],
    [Look("order", KeyOrder()), Look("LABel", Sequence(Integer(1), Lines())), Look("SIze", TEXT_SIZE)],
    [Look("Color", Colour()), Look("SYMXsize", Size("", 8.0)), Look("Region", with_suboptions(None, LINE_OPTIONS))],
)
_TICKS = with_suboptions(Labelling(), _AXIS)
_AXIS_OPTIONS = {
    "TItle": title_syntax(),
    "LAbel": _LABELS,
    "SCale": _SCALE,
    "LIne": with_suboptions(Positions(), LINE_OPTIONS, _AXIS),
    "TICk": _TICKS,
    "MTIck": _TICKS,
    "MLAbel": _TICKS,
}
AXIS_STEMS = [stem.lower() for stem in _AXIS_OPTIONS]  # each follows an x or a y in an option's name
NAME = Option("name", Syntax(Name(), options=[Flag("replace")]), help="keeps the graph in memory under this name")
SAVING = Option("SAVing", Syntax(Filename(), options=[Flag("replace"), Flag("asis")]), help="writes a .gph file")
ARRANGEMENT = [Look("Cols", Integer(1)), Look("Rows", Integer(1))]
WHOLE_GRAPH: Options = [
    Look("TItle", title_syntax(TITLE_SIZE)),
    Look("SUBtitle", title_syntax(), "T1title", "T2title"),
    *(Look(name, title_syntax(SMALL_TEXT_SIZE)) for name in ("note", "CAPtion")),
    Look("L1title", title_syntax(), "L2title", help="text along the left edge"),
    Look("B1title", title_syntax(), "B2title", help="text along the bottom edge"),
    *(Look(name, Inches(), help="in inches") for name in ("XSIZe", "YSIZe")),
    Look("SCALe", Size("", 1.0), help="multiplies the size of texts, markers and lines"),
    Look("GRAPHRegion", _REGION, help="its color() is the background"),
    Look("PLOTRegion", _REGION, help="its color() is the background within the axes"),
    Look("BGColor", Colour()),
    Look("SCHeme", Scheme(), help="a monochrome scheme gives a plot in black and grey"),
    Look("NODRAW", help="the graph is not shown"),
    NAME,
    SAVING,
]
GRAPH_OPTIONS: Options = [
    WHOLE_GRAPH,
    *(
        option
        for stem, kind in _AXIS_OPTIONS.items()
        for option in (Look(f"X{stem}", kind, f"T{stem}"), Look(f"Y{stem}", kind))  # the axis of time is x
    ),
    Look("LEGend", _LEGEND),
    Look("TEXT", title_syntax(TEXT_SIZE, PlacedTexts(), Look("box"))),
    Look("ASPECTratio", with_suboptions(Real(0.05, 20)), help="a panel's height over its width"),
    *map(Fixed, ("grid", "R1title", "R2title", "play", "fxsize", "fysize")),
]
_RESCALING = [Look("Rescale"), Look("XRescale"), Look("YRescale")]
PANEL_OPTIONS: Options = [ARRANGEMENT, _RESCALING, WHOLE_GRAPH, Look("LEGend", _LEGEND)]  # within by() and byopts()
