"""statsby."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations

import numpy as np

from ermcli.arrays import Array, Ints
from ermcli.commands.prefixes.resampling.inner import Inner
from ermcli.commands.prefixes.resampling.statistics import ExpList
from ermcli.commands.prefixes.resampling.subsets import (
    OPTIONS,
    Parts,
    check_destination,
    collect_parts,
    show_legend,
    try_on,
)
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.groups import Groups, sort_order
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Exp, Flag, Option, Syntax, Trait, Varlist, command


@command(
    "statsby",
    "Collect a command's statistics for each group",
    ExpList(),
    options=[
        Option("by", Syntax(Varlist(), options=[Flag("MISsing")]), help="the groups"),
        Flag("Total", help="add a row for all the data"),
        Flag("Subsets", help="add rows for the groups of every subset of the by variables"),
        Option("BASEpop", Exp(), help="the observations of the first run, which names the statistics"),
        Flag("forcedrop", help="let the command see no observations but its group's, not even for lags"),
        OPTIONS,
    ],
    prefix=True,
    traits=Trait.CHANGES_DATA,
)
def statsby(session: Session, call: Call) -> None:
    check_destination(session, call)
    inner, data = Inner.of(session, call.inner, "statsby"), session.data
    names = call["by"].arguments if call["by"] else []
    selected = inner.rows(session)
    for name in names if call["by"] and not call["by"]["missing"] else ():
        selected &= ~data[name].missing()
    if not selected.any():
        raise StataError(2000, "no observations")

    parts = Parts.of(data, inner.sees_neighbours(data) and not call["forcedrop"])
    base = selected & session.rows(replace(call, condition=call["basepop"]))
    trial = try_on(session, call, inner, parts, np.flatnonzero(base))
    show_legend(session, call, inner.line, trial.statistics, [("By", " ".join(names) or "<none>")])

    keys, members = _groups(data, names, np.flatnonzero(selected), _groupings(names, call))
    collect_parts(session, call, trial, parts, members, keys, len(members), "Statsby groups")


def _groupings(names: list[str], call: Call) -> Iterator[tuple[str, ...]]:
    sizes = set(range(len(names) + 1)) if call["subsets"] else {len(names)}
    if call["total"]:
        sizes.add(0)
    for size in sorted(sizes, reverse=True):
        yield from combinations(names, size)


def _groups(
    data: Dataset, names: list[str], rows: Ints, groupings: Iterator[tuple[str, ...]]
) -> tuple[Dataset, list[Ints]]:
    """The by variables of each group, missing where it spans all their values, and its rows; in sorted order."""
    members: list[Ints] = []
    values: dict[str, list[Array]] = {name: [] for name in names}
    for grouping in groupings:
        groups = Groups.of([data[name].values[rows] for name in grouping]) if grouping else Groups.whole(len(rows))
        members += np.split(rows[groups.order], groups.bounds[1:-1])
        for name in names:
            firsts = data[name].values[rows[groups.firsts]]
            values[name].append(firsts if name in grouping else np.full_like(firsts, _missing(data[name])))
    if not names:
        return Dataset(), members
    keys = Dataset.of(replace(data[name], values=np.concatenate(values[name])) for name in names)
    order = sort_order([keys[name].values for name in names])
    labels = {key.value_label: data.labels_of(name) for name, key in keys.variables.items() if data.labels_of(name)}
    return replace(keys.take(order), value_labels=labels, sorted_by=tuple(names)), [members[at] for at in order]


def _missing(variable: Variable) -> float | str:
    return "" if variable.is_string else NUMERIC_TYPES[variable.type].missing
