"""statsby and rolling: a command run on subsets of the data, with a row of results for each."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from ermcli.arrays import Array, Floats, Ints
from ermcli.commands.framework.files import CLEAR, check_may_clear
from ermcli.commands.prefixes.resampling.inner import PrefixedCommand, restricted
from ermcli.commands.prefixes.resampling.replication import DOTS, dots_of
from ermcli.commands.prefixes.resampling.rerun import VOLUME, Collector, TrialRun
from ermcli.commands.prefixes.resampling.results import LEGEND, legend_lines
from ermcli.commands.prefixes.resampling.statistics import (
    SAVING,
    CollectedResults,
    ExpList,
    StatisticList,
    check_file,
    keeps_doubles,
    recording,
)
from ermcli.data.dataset import Dataset, Variable
from ermcli.data.groups import Groups, run_starts, sort_order, sorted_data
from ermcli.data.storage import NUMERIC_TYPES
from ermcli.data.timeseries import time_settings, time_variable
from ermcli.errors import StataError
from ermcli.inference.replication.batches import attempt
from ermcli.interpreter.session import Session
from ermcli.syntax import (
    Call,
    Exclusive,
    Exp,
    Flag,
    Integer,
    Option,
    Options,
    Syntax,
    Text,
    Trait,
    Varlist,
    Varname,
    command,
    parse_expression,
)

OPTIONS: Options = [CLEAR, SAVING, DOTS, VOLUME, LEGEND]


@dataclass(frozen=True, eq=False)
class Subsets:
    """Gives the data for some rows, in ascending order. If `marked`, the other rows of their panels are there too."""

    data: Dataset
    marked: bool
    panel_bounds: Ints | None = None

    @classmethod
    def of(cls, data: Dataset, marked: bool) -> "Subsets":
        panel = time_settings(data).panel
        if not (marked and panel and data.sorted_by[:1] == (panel,)):
            return cls(data, marked)
        return cls(data, marked, np.append(run_starts([data[panel].values]), data.n_rows))

    def __call__(self, rows: Ints) -> Dataset:
        if not len(rows):
            raise StataError(2000, "no observations")
        if self.panel_bounds is None:
            return restricted(self.data, rows, self.marked)
        first, last = np.searchsorted(self.panel_bounds, rows[[0, -1]], side="right")
        start, stop = self.panel_bounds[first - 1], self.panel_bounds[last]
        return restricted(restricted(self.data, np.arange(start, stop), False), rows - start, True)


def check_destination(session: Session, call: Call) -> None:
    dots_of(session, call)
    check_file(session, call)
    if not call["saving"]:
        check_may_clear(session, call)


def try_on(session: Session, call: Call, inner: PrefixedCommand, parts: Subsets, rows: Ints) -> TrialRun:
    """The run that names the statistics."""
    session.console.print(f"(running {inner.name} on estimation sample)")
    session.data = parts(rows)
    trial = TrialRun.run(
        session, call.command.name, replace(inner, line=inner.rewritten(parts.marked)), call.arguments, "_stat_", call
    )
    session.data = parts.data
    return trial


def show_legend(
    session: Session, call: Call, line: str, statistics: StatisticList, more: list[tuple[str, str]]
) -> None:
    listed = [(each.variable, each.text) for each in statistics.members if each.expression or call["verbose"]]
    session.console.print(legend_lines(line, [*listed, *more], call))


def collect_parts(
    session: Session,
    call: Call,
    trial: TrialRun,
    parts: Subsets,
    rows: Iterable[Ints],
    keys: Dataset,
    count: int,
    title: str,
) -> None:
    """Put the results, after `keys`, in the file or in place of the data."""
    record = CollectedResults(trial.statistics, f"{call.command.name}: {trial.inner.name}", keeps_doubles(call), keys)
    collect = Collector(trial.inner.line, trial.statistics, call.get("reject"))
    with recording(session, call, record) as add:
        trial.repeat(session, collect, parts, rows, count, title, call, observe=add)
    if not call["saving"]:
        session.data = record.dataset()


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
    inner, data = PrefixedCommand.of(session, call), session.data
    names = call["by"].arguments if call["by"] else []
    selected = inner.rows(session)
    for name in names if call["by"] and not call["by"]["missing"] else ():
        selected &= ~data[name].missing()
    if not selected.any():
        raise StataError(2000, "no observations")

    parts = Subsets.of(data, inner.sees_neighbours(data) and not call["forcedrop"])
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
        Exclusive("recursive", "rrecursive"),
    ],
    prefix=True,
    traits=Trait.CHANGES_DATA,
)
def rolling(session: Session, call: Call) -> None:
    check_destination(session, call)
    inner, original = PrefixedCommand.of(session, call), session.data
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
    parts = Subsets.of(data, inner.sees_neighbours(data))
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


def _run_on(session: Session, inner: PrefixedCommand, parts: Subsets, rows: Ints) -> None:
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
    kind = call.which("recursive", "rrecursive")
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
