"""Describing panel data: xtsum, xtdescribe, xttab and xttrans."""

from collections import Counter
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.selection import Levels, Selection
from ermcli.data.dataset import Dataset
from ermcli.data.formats import figure_text
from ermcli.data.groups import Groups
from ermcli.data.statistics import Statistics, between_and_within, panel_frequencies
from ermcli.data.timeseries import TimeSettings, panel_variable, time_settings
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.panels import DescribedIndex, design_lines, pattern_lines, xtsum_lines, xttab_lines
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, Integer, Option, Varlist, Varname, command
from ermcli.wording import plural

_PANEL = Option("i", Varname(numeric=True), help="the panel variable, in place of xtset's")


@command(
    "xtsum",
    "Variation between and within panels",
    Varlist(time_series=True, default_all=True),
    if_in=True,
    prefixes="by",
    options=[_PANEL],
)
def xtsum(session: Session, call: Call) -> None:
    panel = call["i"] or panel_variable(session.data)
    selection = Selection.of(session, call)
    variables = []
    for name in call.arguments:
        if name in session.data and session.data[name].is_string:
            variables.append((name, Stored.of(N=0, n=0), False))
            continue
        present = selection.complete([name, panel])
        panels = Groups.of([present.variable(panel).values])
        variables.append((name, _decomposed(present.doubles(name), panels), len(set(panels.sizes)) == 1))
    session.console.print(xtsum_lines(variables))
    session.r = variables[-1][1]


def _decomposed(values: Floats, panels: Groups) -> Stored:
    if not len(values):
        return Stored.of(N=0, n=0)
    between, within = between_and_within(values, panels)
    parts = {"": values, "_b": between, "_w": within}
    figures = {
        statistic + suffix: Statistics(part).scalar(statistic)
        for suffix, part in parts.items()
        for statistic in ("sd", "min", "max")
    }
    return Stored.of(N=len(values), n=panels.count, Tbar=len(values) / panels.count, mean=values.mean(), **figures)


@command(
    "XTDEScribe",
    "The periods in which panels are observed",
    if_in=True,
    prefixes="by",
    options=[Option("Patterns", Integer(0), default=9), Option("Width", Integer(1, 1000), default=100)],
)
def xtdescribe(session: Session, call: Call) -> None:
    time, panel, delta = _timed_panel(session.data)
    selection = Selection.of(session, call).complete([panel, time]).require_rows()
    panels, times = selection.levels(panel), selection.levels(time)
    periods = np.round((selection.doubles(time) - times.variable.doubles()[0]) / delta).astype(np.int64)
    span = int(periods.max()) + 1
    visits = Groups.of([panels.groups.codes, periods])
    lengths = Statistics(np.bincount(panels.groups.codes[visits.firsts]).astype(np.float64))
    quantiles = [lengths.scalar(name) for name in ("min", "p5", "p25", "p50", "p75", "p95", "max")]
    dimensions = _dimension(session, panels), _dimension(session, times)
    step = f"{figure_text(delta)} {plural('unit', delta)}"
    session.console.print(design_lines(*dimensions, step, span, visits.count == selection.n_rows, quantiles))

    periods_a_column = -(-span // call["width"])
    seen = np.zeros((panels.groups.count, -(-span // periods_a_column)), dtype=np.int64)
    np.add.at(seen, (panels.groups.codes, periods // periods_a_column), 1)
    marks = np.frombuffer(b".123456789", dtype=np.uint8)[np.minimum(seen, 9)]
    patterns = Counter(sorted(row.tobytes().decode() for row in marks)).most_common(call["patterns"])
    overall = "".join("X" if visits else "." for visits in seen.sum(axis=0))
    if patterns:
        session.console.print(pattern_lines(patterns, panels.groups.count, overall, periods_a_column))
    session.r = Stored.of(
        N=panels.groups.count, **{name: lengths.scalar(name) for name in ("sum", "mean", "min", "max")}
    )


def _timed_panel(data: Dataset) -> TimeSettings:
    panel_variable(data)  # it refuses data that have none
    if not time_settings(data).time:
        raise StataError(459, "must specify timevar; use xtset")
    return time_settings(data)


def _dimension(session: Session, levels: Levels) -> DescribedIndex:
    texts = levels.texts(session.data, use_labels=False)
    return DescribedIndex(levels.variable.name, [*texts[:2], *texts[2:][-1:]], len(texts))


@command(
    "xttab",
    "Tabulate a variable overall, between panels and within them",
    Varname(),
    if_in=True,
    prefixes="by",
    options=[_PANEL],
)
def xttab(session: Session, call: Call) -> None:
    name, panel = call.arguments, call["i"] or panel_variable(session.data)
    selection = Selection.of(session, call).complete([name, panel]).require_rows()
    levels, panels = selection.levels(name), selection.levels(panel).groups

    table = panel_frequencies(levels.groups, panels)
    texts = levels.texts(session.data)
    session.console.print(xttab_lines(name, texts, table.tolist(), panels.count))
    titles = ["Overall_Freq", "Overall_Percent", "Between_Freq", "Between_Percent", "Within_Percent"]
    session.r = Stored.of(n=panels.count, results=Matrix.of(table[:-1], texts, titles))


@command(
    "xttrans",
    "Transition probabilities from each of a panel's observations to its next",
    Varname(numeric=True),
    if_in=True,
    prefixes="by",
    options=[Flag("Freq", help="show the frequencies too")],
)
def xttrans(session: Session, call: Call) -> None:
    name = call.arguments
    time, panel, _ = _timed_panel(session.data)
    selection = Selection.of(session, call).complete([panel, time]).require_rows()
    order = np.lexsort([selection.doubles(time), selection.doubles(panel)])
    panels, variable = selection.doubles(panel)[order], selection.variable(name)
    continues = panels[1:] == panels[:-1]
    pairs = [
        replace(variable, name=role, values=variable.values[rows[continues]], label=variable.label or name)
        for role, rows in (("earlier", order[:-1]), ("later", order[1:]))
    ]
    with session.with_data(replace(Dataset.of(pairs), value_labels=session.data.value_labels)):
        session.run(f"tabulate earlier later, row nokey {'' if call['freq'] else 'nofreq'}")
