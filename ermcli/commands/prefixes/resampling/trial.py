"""The first run of a prefix's command, which names the statistics and shows where the other runs can take place."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.estimator import Estimator
from ermcli.commands.prefixes.resampling.inner import Inner
from ermcli.commands.prefixes.resampling.replication import Replications, dots_of, replicate
from ermcli.commands.prefixes.resampling.rerun import (
    LASTING,
    Collector,
    Rerun,
    Snapshot,
    effects_of,
    first_effect,
    is_noisy,
    run_here,
    volume,
)
from ermcli.commands.prefixes.resampling.statistics import Named, Statistics, Vector
from ermcli.data.dataset import Dataset
from ermcli.errors import BREAK, StataError
from ermcli.interpreter.expansion import PlainReferences
from ermcli.interpreter.prefixes import commands_in
from ermcli.interpreter.reading import preview
from ermcli.interpreter.session import Session
from ermcli.results import Matrix, Stored
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Clause, Trait, parse_expression
from ermcli.syntax.blocks import Block, Contents, Statement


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
        data, stream, memory, before = session.data, session.rng.state, memory_of(session), session.estimates
        session.r = Stored()
        try:
            with volume(session, options), effects_of(session) as effects:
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
        outside = LASTING | Trait.READS_FILES  # a cluster's workers may not have the files
        is_tied = not places or session.rng.state != stream
        is_tied = is_tied or bool(first_effect(effects, outside) or first_with_trait(session, inner.line, outside))
        is_tied = is_tied or (memory_of(session) != memory and _accumulates(session, inner, data))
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


def first_with_trait(session: Session, line: str, traits: Trait) -> str:
    """The first command with one of the traits that the line, or a program that it mentions, may run; or ""."""
    return next((name for name, found in _possible_commands(session, line, set()) if found & traits), "")


def _possible_commands(session: Session, line: str, seen: set[str]) -> Iterator[tuple[str, Trait]]:
    """As far as the text tells. A command that a macro names is found only when it runs."""
    line = preview(PlainReferences(session, "x"), line)
    with suppress(StataError):
        for command, _, _ in commands_in(session, line):
            yield command.name, command.traits
    for name in sorted((set(re.findall(r"\w+", line)) & set(session.programs)) - seen):
        seen.add(name)
        for statement in _all_statements(session.programs[name].body):
            yield from _possible_commands(session, statement.text, seen)


def _all_statements(block: Block) -> Iterator[Statement]:
    for statement in block:
        yield statement
        if statement.contents in (None, Contents.COMMANDS):
            yield from _all_statements(statement.body or ())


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
        source, stored = "e", estimates.published
    names = [name for name, value in stored.values.items() if isinstance(value, float)]
    if not names:
        raise StataError(198, f"expression list required: {inner.name} stores neither e(b) nor scalars")
    return tuple(Named("", name, parse_expression(f"{source}({name})")) for name in names)


def memory_of(session: Session) -> list[object]:
    matrices = {name: _contents(matrix) for name, matrix in session.matrices.items()}
    return [dict(session.macros.globals), dict(session.scalars), matrices, set(session.stored_estimates)]


def _contents(matrix: Matrix) -> tuple[object, ...]:
    return matrix.values.shape, np.ascontiguousarray(matrix.values).tobytes()


def _accumulates(session: Session, inner: Inner, data: Dataset) -> bool:
    """Whether a second run changes the macros, scalars or matrices again: a counter does, a workspace does not."""
    with closing(Snapshot.of(session).opened()) as copy:
        return changes_memory(copy, inner, data)


def changes_memory(session: Session, inner: Inner, data: Dataset) -> bool:
    """Run the command on the data, and say whether it failed or left other macros, scalars or matrices."""
    before, session.data = memory_of(session), data
    try:
        session.run(inner.line)
    except StataError as error:
        if error.code == BREAK:
            raise
        return True
    return memory_of(session) != before
