"""The syntax of coefplot: `(models, options) ... [|| ...] [, options]`."""

from typing import Any, NamedTuple

from ermcli.commands.framework.display import NOWARNINGS
from ermcli.commands.output.plots.looks import Fixed, Look, with_suboptions
from ermcli.commands.output.plots.options import GRAPH_OPTIONS, PANEL_OPTIONS, Lines
from ermcli.commands.output.plots.styles import INTERVALS, MARKS, PEN_OPTIONS
from ermcli.commands.output.plots.twoway import ADDPLOT
from ermcli.syntax import (
    Clause,
    Context,
    Either,
    Exclusive,
    Flag,
    Format,
    Kind,
    Labelled,
    Numlist,
    Option,
    Options,
    Pairs,
    ParseTree,
    Real,
    Rule,
    Suboptions,
    Syntax,
    Text,
    Words,
)
from ermcli.syntax.outline import split_at_separator, words
from ermcli.syntax.parser import branches, rule_of, tokens


class MatrixLine(NamedTuple):
    """A row or column of a matrix. With no name, it is of the matrix that holds the estimates."""

    name: str = ""
    number: int = 1
    is_column: bool = False


def _line_of(tree: ParseTree, text: str = "") -> MatrixLine:
    (line,) = branches(tree) if rule_of(tree) == "one_line" else [tree]
    return MatrixLine(
        "".join(tokens(line, "NAME")), int("".join(tokens(line, "INTEGER")) or 1), rule_of(line) == "column"
    )


def _limits_of(tree: ParseTree, text: str) -> list[tuple[MatrixLine, MatrixLine]]:
    """A matrix alone stands for its first two rows."""
    pairs = [[_line_of(line) for line in branches(pair)] for pair in branches(tree)]
    return [(pair[0], pair[1] if len(pair) == 2 else pair[0]._replace(number=2)) for pair in pairs]


MATRIX_LINE = Rule("graph", "one_line", _line_of, usage="matname[row] | matname[, column] | #")
_LEVELS = Numlist(10, 99.99)
# These may be given for one series, for one panel, or for all.
_SERIES_OPTIONS: Options = [
    *(Option(name, Words()) for name in ("Keep", "Drop")),
    Option("REName", Pairs()),
    Option("LEVels", _LEVELS, aliases=["LEVel"]),
    Option("b", MATRIX_LINE, help="the estimates, from another matrix of e()"),
    Option("se", MATRIX_LINE, help="the standard errors"),
    Option("ci", Either(_LEVELS, Rule("graph", "limits", _limits_of, usage="(lower upper) ...")), help="the intervals"),
    Option("df", Real(1), help="degrees of freedom, for the intervals"),
    Option("at", MATRIX_LINE, bare=True, help="numeric positions; alone, those of margins' at()"),
    Option("ASEQuation", Text(), bare=True, help="the model's name, or this text, is the equation's"),
    Flag("SWAPnames", help="exchange the names of equations and coefficients"),
    Option("LABel", Lines(), bare=True, aliases=["LABels"]),
    Option("OFFset", Real()),
    Option("RESCale", Real()),
    Look("recast", MARKS),
    Look("CIRecast", INTERVALS),
    Look("CIOPts", with_suboptions(None, Look("recast", INTERVALS), PEN_OPTIONS)),
    Option("FORmat", Format(), help="of the labels of mlabel"),
    *map(Flag, ("eform", "BASElevels", "OMITted", "noci", "MLabel", "NOKEY")),
    Flag("citop", help="intervals are always drawn over bars"),
    PEN_OPTIONS,
    *map(Fixed, ("MLABELs", "cismooth", "key")),
]
_BYLABEL = Option("BYLABel", Lines())
OPTIONS: Options = [
    _SERIES_OPTIONS,
    _BYLABEL,
    *map(Flag, ("VERTical", "HORizontal", "NOLABels", "NOOFFsets")),
    Exclusive("vertical", "horizontal"),
    NOWARNINGS,
    Flag("BYCOEFs", help="a panel for each coefficient, and a row for each part between the bars"),
    Option("sort", Suboptions(options=[Flag("Descending")]), bare=True),
    Option("ORDer", Words(), default=()),
    Option("COEFLabels", Syntax(Pairs(), other_options=True)),
    Option("HEADings", Syntax(Pairs(), other_options=True)),
    *(Option(name, Labelled(), default=()) for name in ("PLOTLABels", "BYLABels", "EQLABels")),
    Look("BYOPts", with_suboptions(None, PANEL_OPTIONS)),
    *map(Fixed, ("GROUPs", "NORECYCLE", "NOEQLABels")),
    ADDPLOT,
    GRAPH_OPTIONS,
]


class SeriesList(Kind):
    """Names of models, each a series; or in parentheses, the models of one series, with `\\` between their options."""

    usage = "name | matrix(name) | (name, options) ..."
    _one = Syntax(Words(), options=_SERIES_OPTIONS)

    def parse(self, text: str) -> list[list[Clause]]:
        series = [split_at_separator("\\", word[1:-1]) if word.startswith("(") else [word] for word in words(text)]
        return [[self._one.parse(model) for model in models] for models in series]

    def bind(self, parsed: list[list[Clause]], context: Context) -> Any:
        return [[self._one.bind(clause, context) for clause in models] for models in parsed]


class Panels(Kind):
    """A clause for each part between `||`. The options of the last are those of the whole plot."""

    usage = f"[{SeriesList.usage}] [|| ...]"
    _earlier = Syntax(SeriesList(), options=[_SERIES_OPTIONS, _BYLABEL])
    _last = Syntax(SeriesList(), options=OPTIONS)

    def parse(self, text: str) -> list[Clause]:
        *earlier, last = split_at_separator("||", text)
        return [*map(self._earlier.parse, earlier), self._last.parse(last)]

    def bind(self, parsed: list[Clause], context: Context) -> Any:
        return [clause.syntax.bind(clause, context) for clause in parsed]
