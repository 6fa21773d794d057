"""What statsby and rolling share: a command run on parts of the data, with a row of results for each part."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ermcli.arrays import Ints
from ermcli.commands.framework.files import CLEAR, check_may_clear
from ermcli.commands.prefixes.resampling.inner import Inner, restricted
from ermcli.commands.prefixes.resampling.replication import DOTS, dots_of
from ermcli.commands.prefixes.resampling.report import LEGEND, legend_lines
from ermcli.commands.prefixes.resampling.rerun import VOLUME, Collector
from ermcli.commands.prefixes.resampling.saving import SAVING, Record, check_file, keeps_doubles, recording
from ermcli.commands.prefixes.resampling.statistics import Statistics
from ermcli.commands.prefixes.resampling.trial import Trial
from ermcli.data.dataset import Dataset
from ermcli.data.groups import run_starts
from ermcli.data.timeseries import time_settings
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Options

OPTIONS: Options = [CLEAR, SAVING, DOTS, VOLUME, LEGEND]


@dataclass(frozen=True, eq=False)
class Parts:
    """Gives the data for some rows, in ascending order. If `marked`, the other rows of their panels are there too."""

    data: Dataset
    marked: bool
    panel_bounds: Ints | None = None

    @classmethod
    def of(cls, data: Dataset, marked: bool) -> "Parts":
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


def try_on(session: Session, call: Call, inner: Inner, parts: Parts, rows: Ints) -> Trial:
    """The run that names the statistics."""
    session.console.print(f"(running {inner.name} on estimation sample)")
    session.data = parts(rows)
    trial = Trial.run(
        session, call.command.name, replace(inner, line=inner.rewritten(parts.marked)), call.arguments, "_stat_", call
    )
    session.data = parts.data
    return trial


def show_legend(session: Session, call: Call, line: str, statistics: Statistics, more: list[tuple[str, str]]) -> None:
    listed = [(each.variable, each.text) for each in statistics.members if each.expression or call["verbose"]]
    session.console.print(legend_lines(line, [*listed, *more], call))


def collect_parts(
    session: Session,
    call: Call,
    trial: Trial,
    parts: Parts,
    rows: Iterable[Ints],
    keys: Dataset,
    count: int,
    title: str,
) -> None:
    """Put the results, after `keys`, in the file or in place of the data."""
    record = Record(trial.statistics, f"{call.command.name}: {trial.inner.name}", keeps_doubles(call), keys)
    collect = Collector(trial.inner.line, trial.statistics, call.get("reject"))
    with recording(session, call, record) as add:
        trial.repeat(session, collect, parts, rows, count, title, call, observe=add)
    if not call["saving"]:
        session.data = record.dataset()
