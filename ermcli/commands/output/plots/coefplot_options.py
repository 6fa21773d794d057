"""The syntax of coefplot: `(models, options) ... [|| ...] [, options]`."""

from typing import Any

from ermcli.commands.output.plots.options import GRAPH_OPTIONS, PANEL_OPTIONS, Lines
from ermcli.commands.output.plots.pens import INTERVALS, LINE_OPTIONS, MARKS, PEN_OPTIONS
from ermcli.syntax import (
    Clause,
    Context,
    Flag,
    Format,
    Kind,
    Labelled,
    Numlist,
    Option,
    Options,
    Pairs,
    Real,
    Suboptions,
    Syntax,
    Words,
)
from ermcli.syntax.outline import split_at_each, words

# These may be given for one series, for one panel, or for all.
_SERIES_OPTIONS: Options = [
    *(Option(name, Words()) for name in ("Keep", "Drop")),
    Option("REName", Pairs()),
    Option("LEVels", Numlist(10, 99.99), aliases=["LEVel"]),
    Option("LABel", Lines()),
    Option("OFFset", Real()),
    Option("RESCale", Real()),
    Option("recast", MARKS),
    Option("CIRecast", INTERVALS),
    Option("CIOPts", Suboptions(options=[Option("recast", INTERVALS), LINE_OPTIONS], other_options=True)),
    Option("FORmat", Format(), help="of the labels of mlabel"),
    *map(Flag, ("eform", "BASElevels", "OMITted", "noci", "MLabel", "NOKEY")),
    PEN_OPTIONS,
]
_BYLABEL = Option("BYLABel", Lines())
OPTIONS: Options = [
    _SERIES_OPTIONS,
    _BYLABEL,
    *map(Flag, ("VERTical", "HORizontal", "NOLABels", "NOOFFsets")),
    Option("sort", Suboptions(options=[Flag("Descending")]), bare=True),
    Option("ORDer", Words(), default=()),
    Option("COEFLabels", Syntax(Pairs(), other_options=True)),
    Option("HEADings", Syntax(Pairs(), other_options=True)),
    *(Option(name, Labelled(), default=()) for name in ("PLOTLABels", "BYLABels", "EQLABels")),
    Option("BYOPts", Suboptions(options=[Flag("XREScale"), Flag("YREScale"), PANEL_OPTIONS], other_options=True)),
    GRAPH_OPTIONS,
]


class SeriesList(Kind):
    """Names of models, each a series, or in parentheses with the options of that series."""

    usage = "name | (name, options) ..."
    _one = Syntax(Words(), options=_SERIES_OPTIONS)

    def parse(self, text: str) -> list[Clause]:
        return [self._one.parse(word[1:-1].strip() if word.startswith("(") else word) for word in words(text)]

    def bind(self, parsed: list[Clause], context: Context) -> Any:
        return [self._one.bind(clause, context) for clause in parsed]


class Panels(Kind):
    """A clause for each part between `||`. The options of the last are those of the whole plot."""

    usage = f"[{SeriesList.usage}] [|| ...]"
    _earlier = Syntax(SeriesList(), options=[_SERIES_OPTIONS, _BYLABEL])
    _last = Syntax(SeriesList(), options=OPTIONS)

    def parse(self, text: str) -> list[Clause]:
        *earlier, last = split_at_each("||", text)
        return [*map(self._earlier.parse, earlier), self._last.parse(last)]

    def bind(self, parsed: list[Clause], context: Context) -> Any:
        return [clause.syntax.bind(clause, context) for clause in parsed]
