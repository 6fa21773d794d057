"""The options of esttab."""

from typing import Any

from ermcli.commands.framework.display import NOWARNINGS
from ermcli.commands.output.tables.kinds import EQUATION_MATCHES, NumberFormat, StarLevels
from ermcli.errors import StataError
from ermcli.syntax import (
    CONFIDENCE,
    Choice,
    Clause,
    Context,
    Exclusive,
    Flag,
    Inert,
    Integer,
    Kind,
    Labelled,
    Name,
    Numlist,
    Option,
    Optional,
    Options,
    Pairs,
    ParseTree,
    Repeated,
    Rule,
    Sequence,
    Suboptions,
    Switch,
    Syntax,
    Text,
    Words,
    unquoted,
)
from ermcli.syntax.outline import TypedOption, outline, words
from ermcli.syntax.parser import tokens

UNDER_ESTIMATE = ("t", "z", "se", "p", "ci")
FIT_STATISTICS = ("r2", "ar2", "pr2", "aic", "bic")
FIXED_LAYOUT = (
    *("ALIGNment", "width", "wrap", "STARDetach", "EXTRAcols", "MSign", "DMarker", "BEGin", "end", "INCELLdelimiter"),
    *("ABbrev", "LABCOL2", "HLinechar", "TOPFile", "BOTtomfile", "fonttbl", "NOIsily", "NOWRAP", "SMCLTags"),
    *("NOSMCLTags", "SMCLRules", "NOSMCLRules", "SMCLMidrules", "SMCLEqrules", "NOSTARDetach", "OUTFILENOTEOFF"),
    *("float", "nofloat"),
)
FILE_KINDS = {"fixed": "txt", "csv": "csv", "tab": "tsv", "rtf": "rtf", "html": "html", "tex": "tex", "md": "md"}
FILE_KINDS |= {"scsv": "scsv", "smcl": "txt"}
FRAME = ("prehead", "posthead", "prefoot", "postfoot")

BLANK_ELEMENT = "."


def _marks(tree: ParseTree, text: str) -> tuple[str, str, str]:
    """What stands before a number, between two limits, and after. `[]` and `"[ ]"` are short for `[ ]`."""
    marks = list(map(unquoted, tokens(tree))) or [""]
    if len(marks) == 1:
        marks = marks[0].split() if len(marks[0].split()) > 1 else [marks[0][:1], marks[0][1:]]
    opening, *between, closing = marks
    # Users write ="( and )" so that a spreadsheet keeps the parentheses, which every CSV file here sees to.
    return opening.removeprefix('="'), "".join(between) or ", ", closing.removesuffix('"')


_PATTERN = Option("PATtern", Numlist(0, 1, integer=True), default=())
_ELEMENT = Suboptions(
    options=[
        Option("Fmt", Repeated(NumberFormat()), default=["%9.0g"]),
        Option("par", Rule("tables", "marks", _marks, usage="before [between] after"), bare=True),
        *(Switch("Star"), Flag("abs"), Option("Label", Text()), _PATTERN, Option("PValue", Name(), default="")),
    ]
)
_FIGURE = Sequence(Name(), Optional(NumberFormat()))


class CellsOption(Kind):
    """`b(star) se(par)` is two lines; in quotes or parentheses, `"b se"`, elements stand side by side.

    Gives lines of elements, each a name with its options. `none` gives no line, and `.` an empty cell.
    """

    usage = "b(fmt() star) se(par) mean ..."

    def parse(self, text: str) -> list[list[tuple[str, Clause]]]:
        lines = [word[1:-1] if word[0] == "(" else unquoted(word) for word in words(text)]
        if not all(line.strip() for line in lines or [""]):
            raise StataError(198, f"invalid syntax: expected {self.usage}")
        return [list(map(_element, outline(f", {line}").options)) for line in lines if line != "none"]

    def bind(self, parsed: list[list[tuple[str, Clause]]], context: Context) -> Any:
        return [[(name, _ELEMENT.bind(clause, context)) for name, clause in line] for line in parsed]


def _element(typed: TypedOption) -> tuple[str, Clause]:
    """A format may lead the options, so that `b(2 star)` is `b(fmt(2) star)`."""
    options = words(typed.argument or "")
    if options and (options[0].startswith("%") or options[0][-1].isdecimal()):
        options[0] = f"fmt({options[0]})"
    name = typed.word if typed.word == BLANK_ELEMENT else Name().parse(typed.word)
    return name, _ELEMENT.parse(" ".join(options))


# With these, estout's users build in LaTeX the spanning, ruled group titles that every format has here.
_SPANNING = [Flag("span"), *(Option(name, Text()) for name in ("prefix", "suffix", "erepeat"))]
# Their other suboptions only adjust the look, and are named in a note.
_LABELS = Syntax(Labelled(), options=[Flag("none")], other_options=True)
_STATS = [
    *(Option("Fmt", Repeated(NumberFormat())), Option("Labels", Syntax(Labelled(), other_options=True))),
    *(Option("LAYout", Labelled(), default=()), Option("Star", Words(), bare=True)),
]

OPTIONS: Options = [
    Option("b", NumberFormat(), bare=True),
    *(Option(name, NumberFormat(), bare=True) for name in (*UNDER_ESTIMATE, *FIT_STATISTICS)),
    *map(Flag, ("not", "abs", "Wide", "NOPArentheses", "PArentheses", "BRackets", "staraux", "NOSTAR")),
    Option("eform", Numlist(0, 1, integer=True), bare=True, help="exponentiate; with a pattern, the models marked 1"),
    Option("star", StarLevels(), bare=True, aliases=["STARLevels"]),
    Option("Cells", CellsOption()),
    Option("beta", NumberFormat(), bare=True, help="standardized coefficients"),
    *(Option(name, _FIGURE) for name in ("main", "aux")),
    Option("EQuations", EQUATION_MATCHES, default=()),
    Option("TRANSform", Syntax(Labelled(), options=[_PATTERN]), help="[coefficients] f(@) f'(@) ..."),
    Flag("ONEcell"),
    Option("LEVel", CONFIDENCE),
    # Rows
    *(Option(name, Syntax(Words(), options=[Flag("relax")])) for name in ("Keep", "Drop", "Order")),
    Option("REName", Pairs(), default={}),
    Option("Indicate", Syntax(Labelled(), options=[Option("Labels", Labelled(), default=["Yes", "No"])])),
    Option(
        "REFcat",
        Syntax(Pairs(), options=[Option("Label", Text(), default="ref."), Flag("NOLabel")], other_options=True),
    ),
    *(Switch(name) for name in ("CONstant", "BASElevels", "OMITted")),
    Flag("UNStack"),
    NOWARNINGS,
    Flag("MARgin", help="says under the table that these are marginal effects"),
    # Under the coefficients
    Option("SCAlars", Labelled(), default=()),
    Option("sfmt", Repeated(NumberFormat()), default=()),
    Option("Stats", Syntax(Words(), options=_STATS)),
    Switch("obs", default=True),
    Flag("obslast"),
    # Labels
    Switch("Label"),
    Option("INTERACTion", Text()),
    Option("COEFlabels", Syntax(Pairs(), other_options=True), aliases=["VARLabels"]),
    Option("TItle", Text(), default=""),
    Option("MTItles", Labelled(), bare=True, aliases=["MTitles"]),
    Option(
        "MLabels",
        Syntax(
            Labelled(),
            options=[*map(Flag, ("none", "DEPvars", "TItles", "NUMbers")), Exclusive("depvars", "titles"), _SPANNING],
            other_options=True,
        ),
    ),
    Option("MGRoups", Syntax(Labelled(), options=[Option("PATtern", Numlist(0, 1, integer=True)), _SPANNING])),
    Option("EQLabels", _LABELS),
    Option("COLLabels", _LABELS),
    Flag("NOMTItles", aliases=["NOMTitles"]),
    Switch("DEPvars"),
    Option("NUMbers", Labelled(), bare=True, help="what stands before and after each model's number"),
    Flag("NONUMbers"),
    Flag("NONOTEs"),
    Flag("notes", help="the usual notes, also with plain or fragment"),
    Switch("LEgend"),
    Switch("lz", default=True, help="the zero before a decimal point"),
    Option("DELimiter", Text(), help="of a CSV or tab-delimited file"),
    Option("page", Text(), bare=True),
    Switch("TYpe"),
    Option("Note", Labelled()),
    Option("ADDNotes", Labelled(), default=()),
    # Layout and files
    Switch("GAPs"),
    Switch("LInes"),
    Switch("EQLInes", default=True),
    Option("STYle", Choice("fixed", "smcl", "tab", "tex", "html")),
    *(Option(name, Labelled(), help="lines of LaTeX; in other formats, their words") for name in FRAME),
    Option("VARWidth", Integer(1, 200)),
    Option("MODELWidth", Integer(1, 200)),
    Option("SUBstitute", Pairs(), default={}),
    *map(Flag, ("COMPress", "plain", "Replace", "Append", "Fragment", "BOOKTabs", "LONGtable")),
    *map(Flag, FILE_KINDS),
    Exclusive(*FILE_KINDS, "style"),
    Exclusive(*UNDER_ESTIMATE, "aux"),
    Exclusive("beta", "main"),
    Exclusive("eform", "transform"),
    Exclusive("numbers", "nonumbers"),
    Exclusive("replace", "append"),
    Flag("NOABbrev", help="labels are never cut"),
    *map(Inert, FIXED_LAYOUT),
]
