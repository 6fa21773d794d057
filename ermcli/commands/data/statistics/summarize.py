"""summarize and count."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.selection import Selection, title_of
from ermcli.data.factors import columns_of, is_plain, sources_of
from ermcli.data.terms import terms_of
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import MISSING
from ermcli.render.descriptive.summary import SummaryRow, detail_lines, summary_lines
from ermcli.render.numbers import frequency_text
from ermcli.render.options import DisplayOptions
from ermcli.results import Stored, Stripe
from ermcli.syntax import Call, Choice, Exclusive, Flag, Integer, Option, Optional, Terms, command
from ermcli.syntax.nodes import NamePattern

PERCENTILES = tuple(f"p{percent}" for percent in (1, 5, 10, 25, 50, 75, 90, 95, 99))
_MEAN_ONLY = ("N", "sum_w", "sum", "mean", "min", "max")
_USUAL = ("N", "sum_w", "mean", "Var", "sd", "min", "max", "sum")
_DETAIL = ("N", "sum_w", "mean", "Var", "sd", "skewness", "kurtosis", "sum", "min", "max", *PERCENTILES)


@command("COUnt", "Count the observations that satisfy a condition", if_in=True, prefixes="by")
def count(session: Session, call: Call) -> None:
    rows = int(np.count_nonzero(session.rows(call)))
    session.r = Stored.of(N=rows)
    session.console.print(f"  {frequency_text(rows)}")


@command(
    "SUmmarize",
    "Means, standard deviations and percentiles",
    Optional(Terms(), default=(NamePattern("_all"),)),
    if_in=True,
    weights="aweight fweight iweight",
    prefixes="by",
    options=[
        Flag("Detail"),
        Flag("MEANonly"),
        Flag("Format"),
        Option("SEParator", Integer(0), default=5),
        Flag("vsquish"),
        Flag("NOEMPTYcells"),
        Flag("BASElevels", help="show base levels, as is always done"),
        Flag("ALLBASElevels", help="show those of interactions too, as is always done"),
        Flag("NOFVLABel"),
        Option("fvwrap", Integer(), default=1),
        Option("fvwrapon", Choice("word", "width"), default="word"),
        Exclusive("detail", "meanonly"),
    ],
)
def summarize(session: Session, call: Call) -> None:
    mode = call.which("detail", "meanonly")
    selection = Selection.of(session, call)
    if mode == "detail" and selection.weight_type == "iweight":
        raise StataError(101, "iweights not allowed with option detail")
    names = {"detail": _DETAIL, "meanonly": _MEAN_ONLY, None: _USUAL}[mode]
    summaries = []
    for name, values in _columns(session, selection, call):
        summary = SummaryRow(Stripe("", name), _results(selection, values, names))
        if call["format"] and name in session.data and not session.data[name].is_string:
            summary = replace(summary, format=session.data[name].format)
        summaries.append(summary)
        if mode == "detail":
            title = title_of(session.data[name]) if name in session.data else name
            session.console.print(detail_lines(title, summary, *_extremes(values)))
    session.r = summaries[-1].results if summaries else Stored()
    if mode is None and summaries and not session.console.quiet:
        labels = {name: session.data.labels_of(name) for name in session.data.variables}
        options = DisplayOptions(**{name: call[name] for name in ("vsquish", "nofvlabel", "fvwrap", "fvwrapon")})
        with_weight = selection.weight_type in ("aweight", "iweight")
        session.console.print(summary_lines(summaries, labels, options, call["separator"], with_weight))


def _columns(session: Session, selection: Selection, call: Call) -> Iterator[tuple[str, Floats]]:
    """Each variable, lag or indicator with its values; a string variable has only missing ones."""
    data, sources = selection.data, selection.sources
    for term in terms_of(call.arguments, session.expand_varlist):
        if is_plain(term):
            name = term[0].source
            is_string = name in data and data[name].is_string
            yield name, np.full(selection.n_rows, MISSING) if is_string else selection.doubles(name)
            continue
        present = sources.complete(sources_of([term]))
        for column in columns_of([term], sources, present):
            values = np.where(present, sources.column(column), np.float64(MISSING))
            if not call["noemptycells"] or values[present].any():
                yield column.name, values


def _results(selection: Selection, values: Floats, names: tuple[str, ...]) -> Stored:
    statistics = selection.statistics(values)
    if not statistics.scalar("rows"):
        return Stored.of(N=0, sum_w=0, sum=0)
    renamed = {"N": "count" if selection.weight_type == "fweight" else "rows", "Var": "variance"}
    return Stored({name: statistics.scalar(renamed.get(name, name)) for name in names})


def _extremes(values: Floats) -> tuple[list[float], list[float]]:
    """The four smallest and the four largest values, padded with missing ones."""
    ordered, padding = np.sort(values[values < MISSING]), [MISSING] * 4
    return [*ordered[:4], *padding][:4], [*padding, *ordered[-4:]][-4:]
