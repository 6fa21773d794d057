"""outreg2: add estimates to a table in a file, a column at each call."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from ermcli.commands.data.statistics.summarize import PERCENTILES
from ermcli.commands.framework.display import NOWARNINGS, kept_notes, level_of
from ermcli.commands.framework.named_estimates import named_estimates, table_estimates
from ermcli.commands.framework.reports import note_inert
from ermcli.commands.output.tables.output import kind_of
from ermcli.commands.output.tables.outreg_sheet import CONSTANT, Rows, Sheet, texts_of
from ermcli.commands.output.tables.typed import note_unobeyed, typed_texts
from ermcli.commands.post.storing.fits import data_labels, fit_of, marginal_effects
from ermcli.data.files.disk import read_bytes, write_bytes
from ermcli.data.files.text import decode
from ermcli.data.statistics import Statistics
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.tables.comparison import MAIN, ComparedFit, ComparedRow, RowChoice, by_equation, chosen, merged
from ermcli.render.tables.labels import Labels
from ermcli.render.tables.plain import text_lines
from ermcli.render.tables.regression import (
    ModelStatistic,
    Quantity,
    ShownQuantity,
    TableStyle,
    coefficient_lines,
    formatted,
    stars_legend,
    statistic_lines,
    warning_notes,
)
from ermcli.render.tables.table import WARNING, Output, table_bytes
from ermcli.render.text import printable
from ermcli.specification.estimates import Estimates
from ermcli.syntax import (
    CONFIDENCE,
    Call,
    Choice,
    Exclusive,
    Flag,
    Inert,
    Integer,
    Option,
    Options,
    Real,
    Repeated,
    Text,
    Trait,
    Words,
    command,
    parse_expression,
    parse_varlist,
)

# By outreg2's name: the quantity, the option that sets its decimals, and how the note describes it.
_SHOWN: dict[str, tuple[Quantity, str, str]] = {
    "coef": ("b", "bdec", ""),
    "se": ("se", "sdec", "standard errors"),
    "tstat": ("statistic", "tdec", "t-statistics"),
    "pval": ("p", "pdec", "p-values"),
    "ci": ("ci", "cdec", "confidence intervals"),
    "ci_low": ("lower", "cdec", "lower confidence limits"),
    "ci_high": ("upper", "cdec", "upper confidence limits"),
}
_DOCUMENTS = {"word": ("rtf", "docx"), "excel": ("xlsx", "tsv"), "tex": ("tex",)}
_SUMMARY = ("N", "mean", "sd", "min", "max")
_DETAIL = ("sum_w", "Var", "skewness", "kurtosis", "sum", *PERCENTILES)
_RENAMED = {"N": "rows", "Var": "variance"}
_LIST = Repeated(Text(), commas=True)
_OPTIONS: Options = [
    *map(Flag, ("replace", "APpend", "word", "excel", "text", "see", "eform", "mfx", "long", "ONEcol", "SIDEway")),
    *map(Flag, ("NOCONs", "NOOBs", "NOR2", "ADJr2", "NONI", "NONOTes", "NOASter", "NOPAren", "BRacket")),
    *map(Flag, ("se", "Tstat", "Pvalue", "ci", "nose")),
    Option("LABel", Text(), bare=True),
    Flag("NOLABel"),
    Flag("2aster", help="** at 1% and * at 5%"),
    Flag("3aster", help="*** at 1%, ** at 5% and * at 10% (the default)"),
    Flag("10pct", help="as 2aster, with + at 10%"),
    Flag("COEFastr", help="stars stand on the coefficients (the default)"),
    Option("ASTER", Repeated(Choice(*_SHOWN)), bare=True, help="the statistics that have stars"),
    Option("PAREN", Repeated(Choice(*_SHOWN)), bare=True, help="the statistics in parentheses"),
    Option("CTTOP", _LIST, default=(), help="stands before each column's title"),
    *map(Inert, ("slow", "seeout", "dta", "decmark", "nodepvar", "quote", "comma", "noomit")),
    *map(Inert, ("fmt", "bfmt", "sfmt", "tfmt", "pfmt", "cfmt", "rfmt", "afmt")),
    Option("tex", Repeated(Choice("FRagment", "PRetty")), bare=True),
    Option("STats", Repeated(Choice(*_SHOWN))),
    *(Option(name, Integer(0, 11)) for name in ("dec", "BDec", "SDec", "TDec", "PDec", "CDec", "RDec", "ADec")),
    Option("auto", Integer(1, 9), default=3),
    *(Option(name, Words(), default=()) for name in ("keep", "drop", "SORTvar", "e")),
    *(Option(name, _LIST, default=()) for name in ("CTitle", "TItle", "ADDText", "ADDStat", "ADDNote", "SYMbol")),
    Option("ALPHA", Repeated(Real(0, 1), commas=True), default=(0.01, 0.05, 0.1)),
    Option("sum", Choice("log", "detail"), help="summary statistics in place of estimates"),
    *(Option(name, Words(), default=()) for name in ("eqkeep", "eqdrop")),
    Option("Level", CONFIDENCE),
    NOWARNINGS,
    Exclusive("replace", "append"),
    Exclusive("se", "tstat", "pvalue", "ci", "nose"),
]


@dataclass
class UnwrittenSheets:
    """Under --keep-going, the tables whose columns so far are all absent."""

    by_record: dict[Path, Sheet] = field(default_factory=dict)


@dataclass
class TypedInSheets:
    """The texts typed in the options of each table's calls so far."""

    by_record: dict[Path, set[str]] = field(default_factory=dict)


@command(
    "outreg2",
    "Add estimates to a table in a file",
    Words(),
    using=True,
    options=_OPTIONS,
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION | Trait.MARKS_ABSENT_PARTS,
)
def outreg2(session: Session, call: Call) -> None:
    if not call.using:
        raise StataError(100, "using required")
    path = session.resolve_path(call.using)
    record, documents = path.with_suffix(".txt"), _documents(call, path)
    unwritten = session.state(UnwrittenSheets).by_record
    is_new = call.which("replace", "append") == "replace"
    if session.absences and not is_new and record not in unwritten:
        session.absences.check_file(path)
    earlier = None if is_new else unwritten.get(record) or _earlier(record, documents)
    sheet = _summary(session, call) if call["sum"] else _columns(session, call, len(earlier.titles) if earlier else 0)
    warnings = [note for note in sheet.notes if note.startswith(WARNING)]
    sheet = replace(sheet, notes=kept_notes(sheet.notes, call))
    sheet = earlier.joined(sheet) if earlier else sheet
    if not call["sum"] and (earlier is None or record in unwritten):
        unwritten[record] = sheet
        table_estimates(session, _model_names(call))  # this fails if no column exists yet
    unwritten.pop(record, None)

    fragment = isinstance(call["tex"], list) and "fragment" in call["tex"]
    output = Output(part="table" if fragment else "document")
    typed = session.state(TypedInSheets).by_record.setdefault(record, set())
    typed |= {*typed_texts(call.options), " ".join(call["ctitle"]), " ".join(call["title"])}
    table = replace(sheet.table(), typed=typed)
    if "tex" in documents.values():
        note_unobeyed(session, table)
    note_inert(session, call, *([f"label({call['label']})"] if isinstance(call["label"], str) else []))
    contents = {target: table_bytes(table, kind, output) for target, kind in documents.items()}
    for target, content in {**contents, record: printable(sheet.text(), keep="\t\r\n").encode()}.items():
        write_bytes(target, content)
    session.console.print(text_lines(sheet.table()) if call["see"] else warnings)
    session.console.print(f"(output written to {target.name})" for target in documents or [record])


def _documents(call: Call, path: Path) -> dict[Path, str]:
    """The files to write besides the .txt, with their kinds."""
    own = kind_of(path)
    if path.suffix and own is None:
        raise StataError(198, f"cannot write a table as {path.name}: use .doc, .docx, .rtf, .xlsx, .csv, .html or .tex")
    documents = {path: "xlsx" if own == "tsv" and call["excel"] else own} if own and own != "txt" else {}
    for option, kinds in _DOCUMENTS.items():
        if call[option] and own not in kinds:
            documents[path.with_suffix("." + kinds[0])] = kinds[0]
    return documents


def _earlier(record: Path, documents: dict[Path, str]) -> Sheet | None:
    if record.exists():
        return Sheet.read(decode(read_bytes(record)), record.name)
    if path := next(filter(Path.exists, documents), None):
        raise StataError(
            602, f"file {path.name} exists, but not the {record.name} to append to; use the option replace"
        )
    return None


def _model_names(call: Call) -> list[str]:
    return [name for word in call.arguments if word.startswith("[") for name in word.strip("[]").split()]


def _columns(session: Session, call: Call, before: int) -> Sheet:
    """The columns of this call, after `before` others."""
    named = named_estimates(session, _model_names(call), allow_absent=True)
    keep = [*call["keep"], *(word for word in call.arguments if not word.startswith("["))]
    level = level_of(session, call)
    named = [(name, marginal_effects(one) if call["mfx"] or one.made_by("dprobit") else one) for name, one in named]
    models = [fit_of(name, one, level, call["eform"]) for name, one in named]
    models = chosen(models, RowChoice([f"{name}:" for name in call["eqkeep"]], [f"{name}:" for name in call["eqdrop"]]))
    # Each equation that something is kept of keeps its constant.
    keep += ["".join(pattern.rpartition(":")[:2]) + "_cons" for pattern in keep]
    hidden = ("base", "omitted", "empty")
    choice = RowChoice(keep, call["drop"], call["sortvar"], hidden=hidden, constant=not call["nocons"], strict=False)
    fits = chosen(models, choice)
    if not (call["long"] or call["onecol"]):
        fits = [column for fit in fits for column in by_equation(fit, choice.order)]
    rows = merged(fits, choice)
    design = _design(session, call, fits, rows)

    blocks: list[Rows] = [[]]
    for line in coefficient_lines(fits, rows, design):
        blocks += [[]] if line.rule_above else []
        blocks[-1] += texts_of([line], 1 + len(fits) * design.span)
    titles = [" ".join(call["ctitle"]) or design.labels.of_variable(fit.outcome) for fit in fits]
    if call["ctitle"] and len(fits) > len(models):
        titles = [f"{title}: {design.labels.of_variable(fit.outcome)}" for title, fit in zip(titles, fits, strict=True)]
    titles = [" ".join([*call["cttop"], title]) for title in titles]
    titles = [text for title in titles for text in (title, *_shown(call)[1 : design.span])]
    numbers = [f"({before + 1 + place * design.span})" for place in range(len(fits))]
    notes = [*([] if call["nonotes"] else _notes(call, models[0], design)), *call["addnote"]]
    statistics = _statistics(session, call, fits, dict(named), design.span)
    return Sheet(
        titles, blocks, statistics, [*filter(None, notes), *warning_notes(fits, numbers)], " ".join(call["title"])
    )


def _summary(session: Session, call: Call) -> Sheet:
    def named(words: Sequence[str]) -> list[str]:
        return session.expand_varlist(parse_varlist(" ".join(words))) if words else []

    data, dropped = session.data, named(call["drop"])
    names = [*named(call["sortvar"]), *(named([*call.arguments, *call["keep"]]) or data.variables)]
    known = [*_SUMMARY, *(_DETAIL if call["sum"] == "detail" else ())]
    if unknown := [title for title in (*call["eqkeep"], *call["eqdrop"]) if title not in known]:
        raise StataError(198, f"sum({call['sum']}) has no statistic {unknown[0]}; it has {' '.join(known)}")
    titles = [title for title in call["eqkeep"] or known if title not in call["eqdrop"]]
    rows = []
    for variable in (data[name] for name in dict.fromkeys(names) if name not in dropped and not data[name].is_string):
        figures = Statistics(variable.doubles())
        cells = [
            formatted(figures.scalar(_RENAMED.get(title, title)), "%20.0fc" if title == "N" else _format(call, "bdec"))
            for title in titles
        ]
        rows.append([(call["label"] and variable.label) or variable.name, *cells])
    return Sheet(titles, [rows], [], list(call["addnote"]), " ".join(call["title"]))


def _shown(call: Call) -> list[str]:
    second = {"pvalue": "pval", None: "se"}.get(flag := call.which("se", "tstat", "pvalue", "ci", "nose"), flag)
    return call["stats"] or (["coef"] if second == "nose" else ["coef", str(second)])


def _format(call: Call, option: str, default: str = "") -> str:
    decimals = call.get(option, None if option in ("rdec", "adec") else call["dec"])
    return default or f"a{call['auto']}c" if decimals is None else f"%20.{decimals}fc"


def _design(session: Session, call: Call, fits: list[ComparedFit], rows: list[ComparedRow]) -> TableStyle:
    brackets = ("", "") if call["noparen"] else ("[", "]") if call["bracket"] else ("(", ")")
    enclosed = call["paren"] if isinstance(call["paren"], list) else _SHOWN.keys() - {"coef"}
    starred = call["aster"] if isinstance(call["aster"], list) else ["coef"]
    elements = [
        ShownQuantity(
            _SHOWN[name][0], _format(call, _SHOWN[name][1]), brackets if name in enclosed else ("", ""), name in starred
        )
        for name in _shown(call)
    ]
    levels = sorted(call["alpha"])
    marks = call["symbol"] or ["*" * count for count in range(len(levels), 0, -1)]
    if (call["2aster"] or call["10pct"]) and not (call["3aster"] or call.given("alpha") or call["symbol"]):
        count = 3 if call["10pct"] else 2
        levels, marks = levels[:count], ["**", "*", "+"][:count]
    if len(marks) != len(levels):
        raise StataError(198, "symbol() needs one symbol for each level in alpha()")
    labels = replace(data_labels(session, fits), used=bool(call["label"]) and not call["nolabel"])
    given = {row.name: _level_label(row, labels) for row in rows if row.term.factors and labels.used}
    return TableStyle(
        [elements] if call["sideway"] else [[element] for element in elements],
        [] if call["noaster"] else list(zip(marks, levels, strict=True)),
        replace(labels, given={**given, "_cons": CONSTANT}),
        # With no heading, the outcome's rows meet those of a model with one equation.
        equation_labels=[""] if rows and rows[0].equation == MAIN else (),
    )


def _level_label(row: ComparedRow, labels: Labels) -> str:
    """Rows meet by label, so a level's label names its variable too."""
    heading, level = replace(labels, nested=True).of_coefficient(row)
    return f"{heading} = {level}"


def _statistics(session: Session, call: Call, fits: list[ComparedFit], models: dict[str, Estimates], span: int) -> Rows:
    r2 = ModelStatistic("r2_a", "Adjusted R-squared") if call["adjr2"] else ModelStatistic("r2", "R-squared")
    usual = [] if call["noobs"] else [ModelStatistic("N", "Observations", "%20.0fc")]
    usual += [] if call["nor2"] else [replace(r2, format=_format(call, "rdec", "%12.3f"))]
    usual += [] if call["noni"] else [ModelStatistic("N_g", f"Number of {fits[0].results.macro('ivar')}", "%20.0fc")]
    usual += [ModelStatistic(name, name, _format(call, "adec")) for name in call["e"]]
    rows = [
        row for row in texts_of(statistic_lines(fits, usual, [span] * len(fits)), 1 + len(fits) * span) if any(row[1:])
    ]

    def statistic(expression: str, fit: ComparedFit) -> str:
        """With that column's model active, so that e() is its own."""
        active, session.estimates = session.estimates, models[fit.name]
        try:
            return formatted(session.number(parse_expression(expression)), _format(call, "adec"))
        finally:
            session.estimates = active

    for option in ("addtext", "addstat"):
        for label, text in _pairs(call, option):
            row = [label]
            for fit in fits:  # only a model's first column has its results
                cells = [""] * span
                if fit.results.values:
                    cells[0] = statistic(text, fit) if option == "addstat" else text
                row += cells
            rows.append(row)
    return rows


def _pairs(call: Call, option: str) -> list[tuple[str, str]]:
    if len(call[option]) % 2:
        raise StataError(198, f"option {option}() takes pairs of a label and a value, with commas between")
    return list(zip(call[option][::2], call[option][1::2], strict=True))


def _notes(call: Call, model: ComparedFit, design: TableStyle) -> list[str]:
    what = " and ".join(filter(None, (_SHOWN[name][2] for name in _shown(call))))
    what = f"{model.results.macro('vcetype')} {what}".strip() if what else ""
    place = "beside the estimates" if call["sideway"] else "under the estimates"
    place = place if call["noparen"] else "in brackets" if call["bracket"] else "in parentheses"
    note = what and f"{what.replace('standard', 'Standard') if what.startswith('standard') else what} {place}"
    return ["Exponentiated coefficients" if call["eform"] else "", note, stars_legend(design.stars, decimals=1)]
