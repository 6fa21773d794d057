"""Replications as a dataset."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.files import REPLACE, target, with_suffix
from ermcli.commands.prefixes.resampling.statistics import Statistics
from ermcli.data.dataset import LONGEST_LABEL, Dataset, Variable
from ermcli.data.files.dta import write_dta
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.missing import coded
from ermcli.syntax import Clause, Filename, Flag, Integer, Option, Syntax

_DOUBLE = Flag("DOUBle", help="keep the results in double precision")
SAVING = [
    Option(
        "SAving",
        Syntax(Filename(), options=[REPLACE, _DOUBLE, Option("EVery", Integer(1))]),
        help="save the results in a file",
    ),
    _DOUBLE,
]


def keeps_doubles(options: Clause) -> bool:
    return bool(options["double"] or (options["saving"] and options["saving"]["double"]))


def check_file(session: Session, options: Clause) -> None:
    """A file that may not be written is better known before the work than after."""
    if (saving := options["saving"]) is None:
        return
    with session.console.quietly(), target(session, saving.arguments, ".dta", saving["replace"]) as path:
        if not path.parent.is_dir():
            raise StataError(603, f"file {with_suffix(saving.arguments, '.dta')} could not be opened: no such folder")


class Record:
    """The results so far, after the variables in `keys`, which have a value for every replication."""

    def __init__(self, statistics: Statistics, label: str, double: bool, keys: Dataset | None = None) -> None:
        self.statistics, self.label, self.keys = statistics, label[:LONGEST_LABEL], keys or Dataset()
        self.type = "double" if double else "float"
        self.rows: list[Floats] = []
        self.characteristics: Sequence[Mapping[str, str]] = [{}] * len(statistics)
        if taken := [each.variable for each in statistics.members if each.variable in self.keys]:
            raise StataError(110, f"{taken[0]} already defined: a statistic may not have this name")

    def add(self, values: Floats | None) -> None:
        width = len(self.statistics)
        self.rows.append(np.full(width, np.nan) if values is None else values[:width])

    def dataset(self) -> Dataset:
        columns = coded(np.reshape(self.rows, (len(self.rows), len(self.statistics)))).T
        results = [
            replace(Variable.of(each.variable, column, self.type, each.text[:LONGEST_LABEL]), characteristics=more)
            for each, column, more in zip(self.statistics.members, columns, self.characteristics, strict=True)
        ]
        keys = [replace(key, values=key.values[: len(self.rows)]) for key in self.keys.variables.values()]
        data = Dataset.of([*keys, *results])
        return replace(data, label=self.label, value_labels=self.keys.value_labels, sorted_by=self.keys.sorted_by)


@contextmanager
def recording(session: Session, options: Clause, record: Record) -> Iterator[Callable[[Floats | None], None]]:
    """Yield what takes each replication's result. The file of saving() is written at the end, and every() so often."""
    if (saving := options["saving"]) is None:
        yield record.add
        return
    path, every = session.resolve_path(saving.arguments, ".dta"), saving["every"]

    def add(values: Floats | None) -> None:
        record.add(values)
        if every and len(record.rows) % every == 0:
            write_dta(record.dataset(), path)

    yield add
    write_dta(record.dataset(), path)
