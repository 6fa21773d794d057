"""list."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ermcli.arrays import Ints
from ermcli.commands.framework.reports import note_no_effect
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.factors import Term, columns_of, is_plain, sources_of
from ermcli.data.formats import figure_text
from ermcli.data.groups import run_starts
from ermcli.data.sources import Sources
from ermcli.data.statistics import Statistics
from ermcli.data.terms import terms_of
from ermcli.data.timeseries import source_values
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.listing.rows import ListedColumn, Listing, column_of, render_boxes, render_table, table_width
from ermcli.syntax import (
    Call,
    Exclusive,
    Flag,
    Integer,
    Option,
    Optional,
    Options,
    Switch,
    Terms,
    Trait,
    Varlist,
    command,
    parse_varlist,
)
from ermcli.syntax.options import CapitalOption

_TOTALS = {"mean": ("Mean", "mean"), "sum": ("Sum", "sum"), "n": ("N", "count")}
LAYOUT_OPTIONS: Options = [
    [
        Flag("Table"),
        Flag("Display"),
        Flag("clean"),
        Flag("DIVider"),
        Switch("Compress"),
        Flag("fast"),
        Exclusive("table", "display"),
    ],
    [Flag("NOObs"), Flag("NOLabel"), Switch("Header", default=True), Flag("SUBVARname")],
    [Option("SEParator", Integer(0), default=5), Option("sepby", Varlist())],
    [Option("ABbreviate", Integer(1)), Option("STRing", Integer(1)), Option("LINEsize", Integer(40, 255))],
]


# Each is of all the variables listed, or of those named.
_TOTAL_OPTIONS = [CapitalOption(word, Varlist(numeric=True)) for word in ("mean", "sum", "N")]


@command(
    "List",
    "List observations",
    Optional(Terms(), parse_varlist("_all")),
    if_in=True,
    options=[LAYOUT_OPTIONS, Flag("ABSolute"), _TOTAL_OPTIONS],
    prefixes="by",
    traits=Trait.KEEPS_RESULTS,
)
def list_(session: Session, call: Call) -> None:
    terms, rows = terms_of(call.arguments, session.expand_varlist), np.flatnonzero(session.rows(call))
    if not len(rows) or not terms or not session.console.shows():
        return
    variables = list(_variables(session.data, terms))
    columns = data_columns(session, call, rows, variables)
    totals = [name for name in _TOTALS if call[name]]
    if call["display"]:
        note_no_effect(session, totals, because="only a table has rows of totals")
    elif totals:
        columns = [
            replace(column, totals=[_total(variable, rows, call, name) for name in totals])
            for variable, column in zip(variables, columns, strict=True)
        ]
    show_rows(session, call, rows, columns, not call["noobs"], tuple(_TOTALS[name][0] for name in totals))


def data_columns(session: Session, call: Call, rows: Ints, variables: Sequence[Variable]) -> list[ListedColumn]:
    columns = []
    for variable in variables:
        labels = {} if call["nolabel"] else session.data.value_labels.get(variable.value_label, {})
        title = variable.characteristics.get("varname", variable.name) if call["subvarname"] else variable.name
        columns.append(replace(column_of(variable, rows, labels, call["string"]), name=title))
    return columns


def show_rows(
    session: Session, call: Call, rows: Ints, columns: list[ListedColumn], numbered: bool, totals: tuple[str, ...] = ()
) -> None:
    first = call.group.start if call.group and not call.get("absolute") else 0
    listing = Listing(
        columns,
        numbers=(rows - first + 1).tolist() if numbered else None,
        rules=_rules(session.data, call, rows),
        total_titles=totals,
        name_width=call["abbreviate"] or (5 if call["compress"] else 8),
        header=call["header"],
        divider=call["divider"],
        clean=call["clean"],
    )
    line_size = call["linesize"] or session.settings.linesize
    too_wide = table_width(listing) > line_size and not (call["clean"] or totals)
    style = call.which("table", "display") or ("display" if too_wide else "table")
    session.console.print(render_table(listing) if style == "table" else render_boxes(listing, line_size - 1))


def _rules(data: Dataset, call: Call, rows: Ints) -> frozenset[int]:
    if call["sepby"]:
        return frozenset(run_starts([data[name].values[rows] for name in call["sepby"]])[1:].tolist())
    return frozenset(range(call["separator"], len(rows), call["separator"]) if call["separator"] else ())


def _variables(data: Dataset, terms: Sequence[Term]) -> Iterator[Variable]:
    """What is listed for each term: a variable, its lag or lead, or the indicators of a factor."""
    sources = Sources(data)
    for term in terms:
        source = term[0].source
        if not is_plain(term):
            present = sources.complete(sources_of([term]))
            for column in columns_of([term], sources, present):
                yield Variable.of(column.name, np.where(present, sources.column(column), np.float64(MISSING)), "double")
        elif source in data:
            yield data[source]
        else:
            shifted = source_values(data, source)
            yield replace(data[source.rpartition(".")[2]], name=source, type="double", values=shifted, value_label="")


def _total(variable: Variable, rows: Ints, call: Call, name: str) -> str:
    if variable.is_string or not (call[name] is True or variable.name in call[name]):
        return ""
    figure = Statistics(variable.doubles()[rows]).scalar(_TOTALS[name][1])
    return figure_text(figure, "%12.0g" if name == "n" else variable.format)
