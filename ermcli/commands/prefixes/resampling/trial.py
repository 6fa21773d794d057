"""The first run of a prefix's command, which names the statistics and shows where the other runs can take place."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.estimator import Estimator
from ermcli.commands.prefixes.resampling.inner import Inner
from ermcli.commands.prefixes.resampling.replication import Replications, dots_of, replicate
from ermcli.commands.prefixes.resampling.rerun import Collector, Rerun, Snapshot, is_noisy, run_here, volume
from ermcli.commands.prefixes.resampling.statistics import Named, Statistics, Vector
from ermcli.data.dataset import Dataset
from ermcli.errors import BREAK, StataError
from ermcli.interpreter.registry import heads
from ermcli.interpreter.scripts import source_lines
from ermcli.interpreter.session import Session
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Clause, parse_expression
from ermcli.syntax.blocks import command_words

# Commands that reach beyond a copy of the session, or whose effect is meant to outlast one replication.
_WRITING = "post postfile postclose save saveold export file erase rm log cd eststo esttab outreg2 collect etable timer"
_READING = "use merge append joinby import do run include"  # a cluster's workers may not have the files


@dataclass(frozen=True)
class Trial:
    inner: Inner
    statistics: Statistics
    values: Floats
    estimates: Estimates | None  # if the command stored any
    r: Stored
    is_tied: bool  # to this session: by random numbers, files, or what one run leaves for the next

    @classmethod
    def run(
        cls,
        session: Session,
        prefix: str,
        inner: Inner,
        items: tuple[Named | Vector, ...],
        stem: str,
        options: Clause,
        places: bool = True,
    ) -> "Trial":
        """The session keeps the command's results, and whatever it did to the data.

        Finding out whether it is tied may take a second run, which `places=False` saves.
        """
        data, stream, memory, before = session.data, session.rng.state, _memory(session), session.estimates
        session.r = Stored()
        try:
            with volume(session, options):
                _run_first(session, inner)
        except StataError as error:
            if error.code == BREAK:
                raise
            session.estimates = before
            message = f"{error.message}\nan error occurred when {prefix} executed {inner.name}"
            raise StataError(error.code, message.lstrip()) from None
        estimates = None if session.estimates is before else session.estimates
        statistics = Statistics.of(items or _default_items(session, inner, estimates), estimates, stem)
        values = statistics.values(session)
        is_tied = not places or session.rng.state != stream or bool(reaches_outside(session, inner))
        is_tied = is_tied or (_memory(session) != memory and _accumulates(session, inner, data))
        return cls(inner, statistics, values, estimates, session.r, is_tied)

    def stays(self, options: Clause) -> bool:
        """Whether the other runs take place in the session itself."""
        return self.is_tied or is_noisy(options)

    def repeat(
        self,
        session: Session,
        collect: Collector,
        data_for: Callable[[Any], Dataset],
        inputs: Iterable[Any],
        count: int,
        title: str,
        options: Clause,
        check: Callable[[Floats], Floats] | None = None,
        observe: Callable[[Floats | None], None] | None = None,
    ) -> Replications[Floats]:
        """Run the command on the data for each input. `check` may refuse the values of a run."""

        def here(numbered: tuple[int, Any]) -> Floats:
            session.data = data_for(numbered[1])
            return run_here(session, collect, options)

        stays = self.stays(options)
        task = here if stays else Rerun(Snapshot.of(session), collect, data_for)
        data = session.data
        try:
            shown: dict[str, Any] = {"dots": dots_of(session, options), "check": check, "observe": observe}
            return replicate(session, task, enumerate(inputs), count, title, here=stays, **shown)
        finally:
            session.data = data


def reaches_outside(session: Session, inner: Inner, reading: bool = True) -> str:
    """The first such command that the line, or a program that it leads to, may run; or ""."""
    outside = (f"{_WRITING} {_READING}" if reading else _WRITING).split()
    names = (heads()[word].name for word in _command_names(session, inner.line, set()) if word in heads())
    return next((name for name in names if name in outside), "")


def _command_names(session: Session, line: str, seen: set[str]) -> Iterator[str]:
    """The words that may be commands. Any word of a one-line `if` may be, and any program that is mentioned."""
    for part in line.split(":"):
        words = command_words(part)
        yield from words if words[:1] in (["if"], ["else"]) else words[:1]
        for name in (set(words) & set(session.programs)) - seen:
            seen.add(name)
            for statement in session.programs[name].body:
                for inside in source_lines(statement):
                    yield from _command_names(session, inside.text, seen)


def _run_first(session: Session, inner: Inner) -> None:
    call = inner.parsed(session)
    if inner.is_estimator and call.arguments is None:
        raise StataError(100, f"varlist required: {inner.name} alone only shows the last fit again")
    if inner.call is None:
        session.run_call(call)
        return
    assert isinstance(call.command, Estimator)
    session.estimates = call.command.estimate(session, call)


def _default_items(session: Session, inner: Inner, estimates: Estimates | None) -> tuple[Named | Vector, ...]:
    program = session.programs.get(inner.name)
    source, stored = "r", session.r
    if estimates is not None and not (program and session.parse(program.heading)["rclass"]):
        if "b" in estimates.stored:
            return (Vector("b"),)
        source, stored = "e", estimates.stored
    names = [name for name, value in stored.values.items() if isinstance(value, float)]
    if not names:
        raise StataError(198, f"expression list required: {inner.name} stores neither e(b) nor scalars")
    return tuple(Named("", name, parse_expression(f"{source}({name})")) for name in names)


def _memory(session: Session) -> list[object]:
    matrices = {name: _contents(matrix) for name, matrix in session.matrices.items()}
    return [dict(session.macros.globals), dict(session.scalars), matrices, set(session.stored_estimates)]


def _contents(matrix: Matrix) -> tuple[object, ...]:
    return matrix.values.shape, np.ascontiguousarray(matrix.values).tobytes()


def _accumulates(session: Session, inner: Inner, data: Dataset) -> bool:
    """Whether a second run changes the macros, scalars or matrices again: a counter does, a workspace does not."""
    with closing(Snapshot.of(session).opened()) as copy:
        copy.data = data
        try:
            copy.run(inner.line)
        except StataError as error:
            if error.code == BREAK:
                raise
            return True
        return _memory(copy) != _memory(session)
