"""Delimited text: import delimited and export delimited, and the older insheet and outsheet."""

from dataclasses import replace

from ermcli.commands.data.files.transfer import (
    FILE_OR_VARLIST,
    case_option,
    data_to_export,
    file_and_terms,
    finish_import,
    with_typed_names,
)
from ermcli.commands.framework.files import CLEAR, REPLACE, check_may_clear, source, target
from ermcli.data.files.delimited.numbers import Marks
from ermcli.data.files.delimited.reader import EVERY, DelimitedImport, read_delimited
from ermcli.data.files.delimited.records import Dialect
from ermcli.data.files.delimited.writer import DelimitedStyle, formula_holders, write_delimited
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Choice,
    Either,
    Exclusive,
    Flag,
    Integer,
    Kind,
    Numlist,
    Option,
    Switch,
    Syntax,
    Text,
    Trait,
    command,
)
from ermcli.syntax.parser import branches, parse, text_of

_NAMED_DELIMITERS = {"tab": "\t", "comma": ",", "space": " ", "whitespace": " \t"}


class _Delimiter(Text):
    usage = '"characters"|tab|comma'

    def parse(self, text: str) -> str:
        characters = super().parse(text)
        if not characters:
            raise StataError(198, "a delimiter is required")
        return _NAMED_DELIMITERS.get(characters, characters.replace("\\t", "\t"))


class _Span(Kind):
    usage = "[first][:last]"

    def parse(self, text: str) -> range:
        ends = {str(end.data): text_of(end, text) for end in branches(parse("data", "span", text))}
        first, last = ends.get("first_end", ""), ends.get("last_end", "")
        start = 1 if first in ("", "f", "F") else Integer(1).parse(first)
        assert isinstance(start, int)
        end = EVERY.stop - 1 if last in ("", "l", "L") else Integer(start).parse(last)
        assert isinstance(end, int)
        return range(start, end + 1)


class _Character(Text):
    usage = '"character"'

    def parse(self, text: str) -> str:
        character = super().parse(text)
        if len(character) != 1 or character.isalnum():
            raise StataError(198, "one punctuation mark is required")
        return character


_ENCODING = Option("ENCoding", Text(), aliases=["charset"], help="the file's encoding, if not Unicode or Western")
_COLUMNS = Either(Choice("_all"), Numlist(1, integer=True))
_DELIMITERS = Either(Syntax(_Delimiter(), options=[Flag("collapse"), Flag("asstring")]), _Delimiter())
_DELIMITERS.usage = '"characters" [, collapse asstring]'


@command(
    "import DELIMited",
    "Read comma-separated or other delimited text",
    FILE_OR_VARLIST,
    using=True,
    options=[
        Option("DELIMiters", _DELIMITERS, help="what separates the values; found from the file if not given"),
        Option("VARNames", Either(Choice("NONames"), Integer(0)), help="the row that holds the names"),
        case_option("lower"),
        Flag("ASFLOAT", help="store fractions as float"),
        Flag("ASDOUBle", help="store fractions as double"),
        _ENCODING,
        Option("EMPTYLines", Choice("skip", "include"), help="whether an empty row is an observation"),
        Option("STRIPQuotes", Choice("Yes", "No", "Default"), help="remove all quotes, none, or those around a value"),
        Option("BINDQuotes", Choice("Loose", "Strict", "NObind"), default="strict", help="how far a quote reaches"),
        Option(
            "MAXQUOTEDrows", Either(Choice("unlimited"), Integer(0)), default=20, help="lines that a quote may span"
        ),
        Option("DECIMALSEParator", _Character(), help="the decimal mark"),
        Option("GROUPSEParator", _Character(), help="the mark between thousands"),
        Option("ROWRange", _Span(), help="the rows of the file to read"),
        Option("COLRange", _Span(), default=EVERY, help="the columns of the file to read"),
        Option("STRINGCols", _COLUMNS, default=(), help="columns to read as text"),
        Option("NUMERICCols", _COLUMNS, default=(), help="columns to read as numbers; other text becomes missing"),
        Flag("FAVORSTRFixed", help="use strL only where str# cannot hold the text, as is always done"),
        CLEAR,
        Exclusive("asfloat", "asdouble"),
    ],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def import_delimited(session: Session, call: Call) -> None:
    precision = call.which("asfloat", "asdouble")
    request = DelimitedImport(
        _dialect(call),
        call["encoding"] or None,
        0 if call["varnames"] == "nonames" else call["varnames"],
        call["case"],
        call["rowrange"],
        call["colrange"],
        keep_empty_lines=call["emptylines"] == "include",
        strip_all_quotes=call["stripquotes"] == "yes",
        marks=_marks(call["decimalseparator"], call["groupseparator"]),
        fractions=precision.removeprefix("as") if precision else session.settings.type,
        string_columns=EVERY if call["stringcols"] == "_all" else call["stringcols"],
        numeric_columns=EVERY if call["numericcols"] == "_all" else call["numericcols"],
    )
    _import(session, call, ".csv", request)


def _dialect(call: Call) -> Dialect:
    most_rows = None if call["maxquotedrows"] in ("unlimited", 0) else call["maxquotedrows"]
    dialect = Dialect(
        bind_quotes=call["bindquotes"], keep_quotes=call["stripquotes"] == "no", most_quoted_rows=most_rows
    )
    typed = call["delimiters"]
    if typed is None or isinstance(typed, str):
        return replace(dialect, delimiters=typed or "")
    return replace(dialect, delimiters=typed.arguments, collapse=typed["collapse"], as_string=typed["asstring"])


def _marks(decimal: str | None, groups: str | None) -> Marks | None:
    if decimal is None and groups is None:
        return None
    if decimal == groups:
        raise StataError(198, "options decimalseparator() and groupseparator() must differ")
    return Marks(decimal or ("," if groups == "." else "."), groups or "")


@command(
    "insheet",
    "Read tab- or comma-separated text",
    FILE_OR_VARLIST,
    using=True,
    options=[
        Switch("Double", help="store fractions as double"),
        Flag("Tab", help="tabs separate the values"),
        Flag("Comma", help="commas separate the values"),
        Option("DELIMiter", _Delimiter(), help="what separates the values"),
        Switch("Names", help="whether the first row holds the names"),
        Flag("case", help="keep the letter case of the names"),
        _ENCODING,
        CLEAR,
        Exclusive("tab", "comma", "delimiter"),
    ],
    traits=Trait.CHANGES_DATA | Trait.READS_FILES,
)
def insheet(session: Session, call: Call) -> None:
    chosen = call.which("tab", "comma", "delimiter")
    request = DelimitedImport(
        Dialect(_NAMED_DELIMITERS.get(chosen or "", call["delimiter"] or "")),
        call["encoding"] or None,
        names_row=None if call["names"] is None else int(call["names"]),
        case="preserve" if call["case"] else "lower",
        fractions={None: session.settings.type, True: "double", False: "float"}[call["double"]],
    )
    _import(session, call, ".raw", request)


def _import(session: Session, call: Call, suffix: str, request: DelimitedImport) -> None:
    check_may_clear(session, call)
    name, terms = file_and_terms(call)
    with source(session, name, suffix) as path:
        data = read_delimited(path, request, session.console.note)
    finish_import(session, with_typed_names(data, call.argument_text if terms else ""))


_NO_LABEL = Flag("NOLabel", help="write the numbers of labelled variables")


@command(
    "export DELIMited",
    "Write comma-separated or other delimited text",
    FILE_OR_VARLIST,
    if_in=True,
    using=True,
    options=[
        Option("DELIMiter", _Delimiter(), default=",", help="what separates the values"),
        Flag("NOVARnames", help="leave out the row of names"),
        Flag("DATAFmt", help="write numbers in their display formats"),
        Flag("Quote", help="put all text in quotes"),
        *(_NO_LABEL, REPLACE),
    ],
    traits=Trait.WRITES_FILES,
)
def export_delimited(session: Session, call: Call) -> None:
    quote = "all" if call["quote"] else "needed"
    style = DelimitedStyle(call["delimiter"], not call["novarnames"], not call["nolabel"], call["datafmt"], quote)
    _export(session, call, ".csv", style)


@command(
    "OUTSheet",
    "Write tab- or comma-separated text, in the display formats",
    FILE_OR_VARLIST,
    if_in=True,
    using=True,
    options=[
        Flag("Comma", help="commas separate the values"),
        Option("DELIMiter", _Delimiter(), default="\t", help="what separates the values"),
        Flag("NONames", help="leave out the row of names"),
        Flag("Names", help="write it, as is the default"),
        Exclusive("names", "nonames"),
        Flag("NOQuote", help="put no text in quotes"),
        *(_NO_LABEL, REPLACE),
        Exclusive("comma", "delimiter"),
    ],
    traits=Trait.WRITES_FILES,
)
def outsheet(session: Session, call: Call) -> None:
    delimiter = "," if call.which("comma", "delimiter") == "comma" else call["delimiter"]
    quote = "none" if call["noquote"] else "all"
    _export(session, call, ".out", DelimitedStyle(delimiter, not call["nonames"], not call["nolabel"], True, quote))


def _export(session: Session, call: Call, suffix: str, style: DelimitedStyle) -> None:
    name, data = data_to_export(session, call)
    with target(session, name, suffix, call["replace"]) as path:
        write_delimited(data, path, style)
    if names := formula_holders(data, style):
        session.console.note(
            f"(a spreadsheet would take some text in {' '.join(names)} for formulas; export excel keeps it as text)"
        )
