"""rolling."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats, Ints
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
from ermcli.data.groups import Groups, sorted_data
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.data.timeseries import time_settings, time_variable
from ermcli.errors import StataError
from ermcli.inference.replication.batches import attempt
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Exp, Flag, Integer, Option, Syntax, Text, Trait, Varname, command, parse_expression


@command(
    "rolling",
    "Collect a command's statistics in a moving window of time",
    ExpList(),
    if_in=True,
    options=[
        Option("Window", Integer(1), required=True, help="the number of periods in a window"),
        Flag("Recursive", help="keep the start fixed, so that the window grows"),
        Flag("RRecursive", help="keep the end fixed, so that the window shrinks"),
        Option("STEPsize", Integer(1), default=1, help="the periods by which it advances"),
        Option("STart", Text(), help="the first period"),
        Option("End", Text(), help="the last period"),
        Option("Keep", Syntax(Varname(), options=[Flag("start")]), help="also keep this, at the window's end or start"),
        Option("reject", Exp(), help="count a window as failed if this is true"),
        OPTIONS,
    ],
    prefix=True,
    traits=Trait.CHANGES_DATA,
)
def rolling(session: Session, call: Call) -> None:
    check_destination(session, call)
    inner, original = Inner.of(session, call.inner, "rolling"), session.data
    time, panel = time_variable(original).name, time_settings(original).panel
    order = [panel, time] if panel else [time]
    chosen = original.row_ids[session.rows(call) & inner.rows(session)]
    data = sorted_data(original, order)
    selected = np.isin(data.row_ids, chosen) & ~data[time].missing() & ~data[order[0]].missing()
    rows = np.flatnonzero(selected)
    if not len(rows):
        raise StataError(2000, "no observations")

    starts, ends = _windows(session, call, data[time].doubles()[rows])
    panels = Groups.of([data[panel].values[rows]]) if panel else Groups.whole(len(rows))
    spans = _spans(data[time].doubles()[rows], panels, starts, ends)
    keys = _keys(call, data, rows, panels, starts, ends, spans)
    parts = Parts.of(data, inner.sees_neighbours(data))
    trial = try_on(session, call, inner, parts, rows)
    if call["verbose"] or any(each.expression for each in trial.statistics.members):
        show_legend(session, call, inner.line, trial.statistics, [])
    members = (rows[first:stop] for first, stop in spans)
    collect_parts(session, call, trial, parts, members, keys, len(spans), "Rolling replications")

    results = original if call["saving"] else session.data
    if not trial.stays(call):  # the last window's results remain
        with session.console.silently():
            attempt(lambda span: _run_on(session, trial.inner, parts, rows[slice(*span)]), spans[-1])
    if trial.estimates is not None and session.estimates is not None:
        is_stale = session.estimates is trial.estimates  # the last window failed
        session.estimates = None if is_stale else session.estimates.updated(cmdline=inner.line)
    session.data = results


def _run_on(session: Session, inner: Inner, parts: Parts, rows: Ints) -> None:
    session.data = parts(rows)
    session.run(inner.line)


def _windows(session: Session, call: Call, times: Floats) -> tuple[Floats, Floats]:
    delta = time_settings(session.data).delta
    first = _period(session, call["start"]) if call["start"] else times.min()
    last = _period(session, call["end"]) if call["end"] else times.max()
    length = (call["window"] - 1) * delta
    if first + length > last:
        raise StataError(198, f"window({call['window']}) is longer than the periods from the start to the end")
    starts = first + np.arange((last - length - first) // (call["stepsize"] * delta) + 1) * call["stepsize"] * delta
    kind = call.at_most_one("recursive", "rrecursive")
    ends = np.full_like(starts, last) if kind == "rrecursive" else starts + length
    return np.full_like(starts, first) if kind == "recursive" else starts, ends


def _period(session: Session, text: str) -> float:
    """A number or expression, or a date as the time variable's format shows it: 1990q1."""
    unit = time_variable(session.data).format.replace("-", "")[1:3]
    with suppress(StataError):
        return session.number(parse_expression(text))
    with suppress(StataError):
        if unit.startswith("t"):
            return session.number(parse_expression(f"{unit}({text})"))
    raise StataError(198, f"{text} is not a value of the time variable")


def _spans(times: Floats, panels: Groups, starts: Floats, ends: Floats) -> Ints:
    """For each window of each panel, where its rows begin and stop among the sorted rows."""
    return np.concatenate(
        [
            first
            + np.column_stack([times[first:stop].searchsorted(starts), times[first:stop].searchsorted(ends, "right")])
            for first, stop in zip(panels.bounds[:-1], panels.bounds[1:], strict=True)
        ]
    )


def _keys(call: Call, data: Dataset, rows: Ints, panels: Groups, starts: Floats, ends: Floats, spans: Ints) -> Dataset:
    time, panel = time_variable(data), time_settings(data).panel
    edges = {"start": np.tile(starts, panels.count), "end": np.tile(ends, panels.count)}
    keys = [replace(Variable.of(name, values, "double"), format=time.format) for name, values in edges.items()]
    if panel:
        keys.insert(0, replace(data[panel], values=np.repeat(data[panel].values[rows[panels.firsts]], len(starts))))
    order = tuple(key.name for key in keys)
    if call["keep"]:
        kept, at_start = data[call["keep"].arguments], call["keep"]["start"]
        if kept.name in order:
            raise StataError(110, f"{kept.name} already defined: the results have a variable of this name")
        edge = rows[np.clip(spans[:, 0] if at_start else spans[:, 1] - 1, 0, len(rows) - 1)]
        found = (spans[:, 1] > spans[:, 0]) & (time.doubles()[edge] == edges["start" if at_start else "end"])
        values = kept.values[edge]
        values[~found] = "" if kept.is_string else NUMERIC_TYPES[kept.type].missing
        keys.append(replace(kept, values=values))
    return replace(Dataset.of(keys), value_labels=data.value_labels, sorted_by=order)
