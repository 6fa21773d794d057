"""list."""

from dataclasses import replace

import numpy as np

from ermcli.arrays import Ints
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.formats import figure_text
from ermcli.data.groups import run_starts
from ermcli.data.statistics import Statistics
from ermcli.data.timeseries import source_values
from ermcli.interpreter.session import Session
from ermcli.render.listing.rows import Column, Listing, column_of, render_boxes, render_table, table_width
from ermcli.syntax import Call, Flag, Integer, Option, Switch, Varlist, command

_TOTALS = {"mean": ("Mean", "mean"), "sum": ("Sum", "sum"), "n": ("N", "count")}
LAYOUT_OPTIONS = [
    [Flag("Table"), Flag("Display"), Flag("clean"), Flag("DIVider"), Switch("Compress"), Flag("fast")],
    [Flag("NOObs"), Flag("NOLabel"), Switch("Header", default=True), Flag("SUBVARname")],
    [Option("SEParator", Integer(0), default=5), Option("sepby", Varlist())],
    [Option("ABbreviate", Integer(1)), Option("STRing", Integer(1)), Option("LINEsize", Integer(40, 255))],
]


class TotalOption(Option):
    """mean, sum or N, of all the variables listed or of those named. The capital N is typed as it is."""

    def __init__(self, word: str) -> None:
        super().__init__(word, Varlist(numeric=True), bare=True)
        self.spellings[0].full = self.spellings[0].shortest = word


@command(
    "List",
    "List observations",
    Varlist(default_all=True, time_series=True),
    if_in=True,
    options=[LAYOUT_OPTIONS, Flag("ABSolute"), *map(TotalOption, ("mean", "sum", "N"))],
    prefixes="by",
)
def list_(session: Session, call: Call) -> None:
    rows = np.flatnonzero(session.rows(call))
    if not len(rows) or not call.arguments or not session.console.shows():
        return
    columns = data_columns(session, call, rows)
    totals = [name for name in _TOTALS if call[name]]
    if totals:
        columns = [
            replace(column, totals=[_total(session.data, source, rows, call, name) for name in totals])
            for source, column in zip(call.arguments, columns, strict=True)
        ]
    show_rows(session, call, rows, columns, not call["noobs"], tuple(_TOTALS[name][0] for name in totals))


def data_columns(session: Session, call: Call, rows: Ints) -> list[Column]:
    columns = []
    for source in call.arguments:
        variable = _variable(session.data, source)
        labels = {} if call["nolabel"] else session.data.value_labels.get(variable.value_label, {})
        title = variable.characteristics.get("varname", source) if call["subvarname"] else source
        columns.append(replace(column_of(variable, rows, labels, call["string"]), name=title))
    return columns


def show_rows(
    session: Session, call: Call, rows: Ints, columns: list[Column], numbered: bool, totals: tuple[str, ...] = ()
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
    style = call.at_most_one("table", "display") or ("display" if too_wide else "table")
    session.console.print(render_table(listing) if style == "table" else render_boxes(listing, line_size - 1))


def _rules(data: Dataset, call: Call, rows: Ints) -> frozenset[int]:
    if call["sepby"]:
        return frozenset(run_starts([data[name].values[rows] for name in call["sepby"]])[1:].tolist())
    return frozenset(range(call["separator"], len(rows), call["separator"]) if call["separator"] else ())


def _variable(data: Dataset, source: str) -> Variable:
    if source in data:
        return data[source]
    return replace(data[source.rpartition(".")[2]], type="double", values=source_values(data, source), value_label="")


def _total(data: Dataset, source: str, rows: Ints, call: Call, name: str) -> str:
    variable = _variable(data, source)
    if variable.is_string or not (call[name] is True or source in call[name]):
        return ""
    figure = Statistics(variable.doubles()[rows]).scalar(_TOTALS[name][1])
    return figure_text(figure, "%12.0g" if name == "n" else variable.format)
