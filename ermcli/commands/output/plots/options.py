"""The title, axis and legend options that every plot takes.

A command declares GRAPH_OPTIONS, builds its Plot, and hands both to `keep_plot`.
"""

import html
import re
from typing import Any

from ermcli.commands.output.plots.pens import LINE_OPTIONS, Named
from ermcli.errors import StataError
from ermcli.syntax import (
    Either,
    Flag,
    Format,
    Integer,
    Kind,
    Name,
    Numlist,
    Option,
    Options,
    Real,
    Sequence,
    Suboptions,
    Switch,
    Syntax,
    Text,
    Words,
    unquoted,
)
from ermcli.syntax.numbers import parse_numlist
from ermcli.syntax.outline import words

_QUOTES = ('"', '`"')
_TEXT_TAG = re.compile(r"\{(?:it|bf|sub|sup|subscript|superscript):([^{}]*)\}")
_SYMBOL_TAG = re.compile(r"\{&(\w+)\}")
FIXED_LOOK = (
    *("GRAPHRegion", "PLOTRegion", "BGColor", "ASPECTratio", "SCALe", "XTICk", "YTICk", "XMTIck", "YMTIck"),
    *("XMLABel", "YMLABel", "TEXT", "saving", "addplot", "grid"),
)


class Lines(Text):
    """A text, or a line for each of several quoted texts."""

    def parse(self, text: str) -> str:
        parts = words(text)
        lines = map(unquoted, parts) if all(part.startswith(_QUOTES) for part in parts) else [text]
        return without_tags("\n".join(lines))


def without_tags(text: str) -> str:
    """Stata's graph tags as plain text: {it:x} is x, and {&beta} is β."""
    return _TEXT_TAG.sub(r"\1", _SYMBOL_TAG.sub(lambda found: html.unescape(f"&{found[1]};"), text))


class Labelling(Kind):
    """`0(10)30 40 "top"`: numbers, each perhaps with a label. Nothing, or `#5`, leaves the ticks as they are."""

    usage = 'numlist ["label"] ...'
    free_text = True

    def parse(self, text: str) -> list[tuple[float, str | None]] | None:
        if not text or text.startswith("#") or text == "none":
            return [] if text == "none" else None
        ticks: list[tuple[float, str | None]] = []
        numbers: list[str] = []
        for word in words(text):
            if not word.startswith(_QUOTES):
                numbers.append(word)
            elif not numbers:
                raise StataError(198, f"the label {word} needs a number before it")
            else:
                *bare, last = parse_numlist(" ".join(numbers))
                ticks += [*((number, None) for number in bare), (last, Lines().parse(unquoted(word)))]
                numbers = []
        return ticks + [(number, None) for number in (parse_numlist(" ".join(numbers)) if numbers else ())]


def _loose(arguments: Kind, *options: Any) -> Syntax:
    return Syntax(arguments, options=options, other_options=True)


TITLE = _loose(Lines())
_ANGLE = Either(Named({"horizontal": 0, "h": 0, "vertical": 90, "v": 90, "forty_five": 45}), Real(-360, 360))
_LABELS = _loose(Labelling(), Option("ANGle", _ANGLE), Option("FORmat", Format()), Switch("grid"), Flag("VALuelabel"))
_SCALE = Suboptions(options=[Option("Range", Numlist()), Switch("log"), Switch("REVerse")], other_options=True)
_LEGEND = Suboptions(
    options=[
        *map(Flag, ("off", "on")),
        Option("POSition", Integer(0, 12)),
        Option("ring", Real(0)),
        Option("Cols", Integer(1)),
        Option("Rows", Integer(1)),
        Option("TItle", TITLE, aliases=["SUBtitle"]),
        Option("order", Words(asis=True)),
        Option("LABel", Sequence(Integer(1), Lines()), repeat=True),
    ],
    other_options=True,
)
PANEL_OPTIONS = [Option("Cols", Integer(1)), Option("Rows", Integer(1)), Option("TItle", TITLE)]  # within byopts()
GRAPH_OPTIONS: Options = [
    *(Option(name, TITLE, repeat=True) for name in ("TItle", "SUBtitle", "note", "CAPtion", "XTItle", "YTItle")),
    *(Option(name, _LABELS, repeat=True) for name in ("XLAbel", "YLAbel")),
    *(Option(name, _SCALE, repeat=True) for name in ("XSCale", "YSCale")),
    *(Option(name, _loose(Numlist(), LINE_OPTIONS), repeat=True) for name in ("XLIne", "YLIne")),
    *(Option(name, Real(1, 100), help="in inches") for name in ("XSIZe", "YSIZe")),
    Option("LEGend", _LEGEND, repeat=True),
    Option("name", Syntax(Name(), options=[Flag("replace")]), help="for graph export, name()"),
    Option("SCHeme", Text(), help="a monochrome scheme gives a plot in black and grey"),
    Flag("NODRAW", help="a plot is drawn only when it is exported"),
    *(Option(name, Text(), repeat=True, help="has no effect, and says so") for name in FIXED_LOOK),
]
