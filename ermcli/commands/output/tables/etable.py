"""etable: a table of estimates, which later calls may add to."""

from dataclasses import dataclass, field, replace
from typing import Any

from ermcli.commands.framework.display import NOWARNINGS
from ermcli.commands.framework.named_estimates import TITLE, returned_estimates, table_estimates
from ermcli.commands.framework.reports import note_inert
from ermcli.commands.output.tables.collection import COEFFICIENT_RESULTS, STATISTIC_LABELS, Collection, Current
from ermcli.commands.output.tables.kinds import Brackets, StarLevels
from ermcli.commands.output.tables.output import EXPORT_OPTIONS, as_asked, export
from ermcli.commands.output.tables.typed import typed_texts
from ermcli.commands.post.storing.fits import data_labels, fit_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.tables.comparison import ComparedFit, RowChoice, compare, hidden_statuses, patterns_within
from ermcli.render.tables.labels import Labels
from ermcli.render.tables.plain import text_lines
from ermcli.render.tables.regression import (
    ModelStatistic,
    ShownQuantity,
    TableStyle,
    coefficient_lines,
    set_apart,
    stars_legend,
    statistic_lines,
    title_line,
    warning_notes,
)
from ermcli.render.tables.table import Table
from ermcli.syntax import (
    Call,
    Choice,
    Clause,
    Exclusive,
    Filename,
    Flag,
    Format,
    Inert,
    Name,
    Option,
    Options,
    Switch,
    Syntax,
    Text,
    Trait,
    Words,
    command,
)

_STARS = (("*", 0.05), ("**", 0.01))
_FORMATS = {"_r_z": "%9.2f", "_r_z_abs": "%9.2f", "_r_p": "%9.2f"}
_BRACKETS = {"_r_se": ("(", ")"), "_r_ci": ("[", "]")}
_NFORMAT = Option("NFORmat", Format())
_SOURCES: Options = [
    Option("ESTimates", Words()),
    Flag("margins"),
    Flag("replay"),
    Flag("APPend"),
    Flag("replace"),
    Exclusive("estimates", "margins", "replay"),
    Exclusive("replay", "append", "replace"),
]
_OPTIONS: Options = [
    *map(Inert, ("center", "nocenter", "name")),
    _SOURCES,
    Option("COLumn", Choice("DEPVar", "DVLABel", "COMmand", "title", "ESTimates", "index")),
    Option("keep", Words()),
    Option("EQuations", Words()),
    Option(
        "cstat", Syntax(Choice(*COEFFICIENT_RESULTS), options=[_NFORMAT, Option("SFORmat", Brackets())]), repeat=True
    ),
    Option("mstat", Syntax(Name(), options=[_NFORMAT, Option("LABel", Text())]), repeat=True),
    Option("stars", Syntax(StarLevels(level_first=True), options=[Option("attach", Choice("_r_b"))])),
    *map(Switch, ("showstars", "showstarsnote", "showeq", "VARLABel", "FVLABel", "BASElevels", "OMITted")),
    Option("TItle", Text()),
    NOWARNINGS,
    Option("NOTEs", Text(), repeat=True),
    Option("export", Syntax(Filename(), options=EXPORT_OPTIONS)),
]


@dataclass
class Previous:
    """The last table's models and options, which `append` and `replay` start from."""

    fits: list[ComparedFit] = field(default_factory=list)
    options: dict[str, Any] = field(default_factory=dict)


@command(
    "etable",
    "Make a table of estimates",
    options=_OPTIONS,
    traits=Trait.READS_FILES | Trait.WRITES_FILES | Trait.CHANGES_SESSION,
)
def etable(session: Session, call: Call) -> None:
    continues = call.which("replay", "append", "replace") in ("replay", "append")
    previous = session.state(Previous)
    fits = [*(previous.fits if continues else []), *_new_fits(session, call)]
    if not fits:
        raise StataError(301, "there is no table to replay")
    options = {**(previous.options if continues else {}), **call.options}
    table = as_asked(replace(_table(session, fits, options), typed={*typed_texts(options)}), call)
    session.console.table(table, ["", *text_lines(table)])
    note_inert(session, call)
    if call["export"]:
        export(session, table, call["export"].arguments, call["export"])
    previous.fits, previous.options = fits, options
    session.state(Current).collection = Collection(finished=table)


def _new_fits(session: Session, call: Call) -> list[ComparedFit]:
    source = call.which("estimates", "margins", "replay")
    if source == "replay":
        return []
    named = (
        [("margins", returned_estimates(session))]
        if call["margins"]
        else table_estimates(session, call["estimates"] or [])
    )
    return [fit_of(name, estimates, session.settings.level) for name, estimates in named]


def _table(session: Session, fits: list[ComparedFit], options: dict[str, Any]) -> Table:
    labels = replace(data_labels(session, fits, "Intercept"), nested=True)
    labels = labels if options.get("varlabel", True) else replace(labels, variables={"_cons": "Intercept"})
    labels = labels if options.get("fvlabel", True) else replace(labels, values={})
    stars = options["stars"].arguments if "stars" in options else _STARS
    starred = options.get("showstars", "stars" in options)
    elements = [_element(one.arguments, one) for one in options.get("cstat", ())] or [
        _element("_r_b"),
        _element("_r_se"),
    ]
    elements[0] = replace(elements[0], starred=starred)
    design = TableStyle(
        [[one] for one in elements], stars, labels, equation_labels=() if options.get("showeq", True) else None
    )

    names = options.get("keep", [])
    equations = options.get("equations", [])
    keep = patterns_within(equations, names) if names or equations else []
    hidden = hidden_statuses(options.get("baselevels", False), options.get("omitted", False))
    rows = compare(fits, RowChoice(keep, order=keep, hidden=hidden))
    statistics = [_statistic(one.arguments, one) for one in options.get("mstat", ())] or [_statistic("N")]
    body = coefficient_lines(fits, rows, design) + set_apart(statistic_lines(fits, statistics))

    titles = [_column_title(fit, place, options.get("column"), labels) for place, fit in enumerate(fits, start=1)]
    notes = [stars_legend(stars[::-1])] if options.get("showstarsnote") else []
    notes += [*options.get("notes", ()), *warning_notes(fits, [str(place + 1) for place in range(len(fits))])]
    return Table([title_line(titles, [1] * len(fits))], body, options.get("title", ""), notes, column_width=8)


def _element(result: str, clause: Clause | None = None) -> ShownQuantity:
    typed = clause.options if clause else {}
    format = typed.get("nformat", _FORMATS.get(result, "%9.3f"))
    return ShownQuantity(COEFFICIENT_RESULTS[result][0], format, typed.get("sformat", _BRACKETS.get(result, ("", ""))))


def _statistic(name: str, clause: Clause | None = None) -> ModelStatistic:
    typed = clause.options if clause else {}
    format = typed.get("nformat", "%12.0f" if name.startswith(("N", "df", "k", "rank")) else "%12.2f")
    return ModelStatistic(name, typed.get("label", STATISTIC_LABELS.get(name, name)), format)


def _column_title(fit: ComparedFit, place: int, column: str | None, labels: Labels) -> str:
    titles = {
        "dvlabel": labels.of_variable(fit.outcome),
        "command": fit.results.macro("cmd"),
        "title": fit.results.macro(TITLE) or fit.results.macro("title"),
        "estimates": fit.name,
        "index": str(place),
    }
    return titles.get(column or "", fit.outcome or fit.name)
