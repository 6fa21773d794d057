"""xttab and xttrans."""

from dataclasses import replace

import numpy as np

from ermcli.commands.framework.selection import Selection
from ermcli.data.dataset import Dataset
from ermcli.data.groups import Groups
from ermcli.data.timeseries import panel_variable, time_settings
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.render.descriptive.panels import xttab_lines
from ermcli.results import Matrix, Stored
from ermcli.syntax import Call, Flag, Option, Varname, command


@command(
    "xttab",
    "Tabulate a variable overall, between panels and within them",
    Varname(),
    if_in=True,
    prefixes="by",
    options=[Option("i", Varname(numeric=True), help="the panel variable, in place of xtset's")],
)
def xttab(session: Session, call: Call) -> None:
    name, panel = call.arguments, call["i"] or panel_variable(session.data)
    selection = Selection.of(session, call).complete([name, panel]).require_rows()
    levels, panels = selection.levels(name), selection.levels(panel).groups

    # A cell is a panel's rows at one value. Within is the mean share of those rows, in the panels that have any.
    cells = Groups.of([levels.groups.codes, panels.codes])
    level = levels.groups.codes[cells.firsts]
    shares = cells.sizes / panels.sizes[panels.codes[cells.firsts]]
    sums = np.array([levels.groups.sizes, np.bincount(level), np.bincount(level, shares)])
    overall, between, within = np.column_stack([sums, sums.sum(axis=1)])
    table = np.column_stack(
        [overall, 100 * overall / selection.n_rows, between, 100 * between / panels.count, 100 * within / between]
    )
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
    name, panel = call.arguments, panel_variable(session.data)
    time = time_settings(session.data)[0]
    if not time:
        raise StataError(459, "must specify timevar; use xtset")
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
