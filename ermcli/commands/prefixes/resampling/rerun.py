"""Running a prefix's command many times: in copies of the session, which any worker can make, or in the session itself.

A trial run names the statistics, and shows which of the two it must be.
"""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.estimator import EstimationCommand
from ermcli.commands.prefixes.resampling.inner import PrefixedCommand
from ermcli.commands.prefixes.resampling.replication import NEEDS_SESSION, Replications, dots_of, replicate
from ermcli.commands.prefixes.resampling.statistics import CoefficientVector, NamedExpression, StatisticList
from ermcli.data.dataset import Dataset
from ermcli.diagnostics.cautions import diagnoses_of
from ermcli.errors import BREAK, StataError
from ermcli.inference.replication.batches import PreparedByEachWorker
from ermcli.inference.replication.reweighting import FAILURES
from ermcli.interpreter.expansion import PlainReferences
from ermcli.interpreter.frames import Program
from ermcli.interpreter.prefixes import commands_in
from ermcli.interpreter.reading import preview
from ermcli.interpreter.scripts import report
from ermcli.interpreter.session import Session
from ermcli.render.console import Console
from ermcli.results import Matrix, Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Clause, Expression, Flag, Trait, parse_expression
from ermcli.syntax.blocks import Block, Contents, Statement

VOLUME = [
    Flag("NOIsily", help="show the command's output in every replication"),
    Flag("TRace", help="show its output, and the lines of a program as they run"),
]
LASTING = Trait.WRITES_FILES | Trait.CHANGES_SESSION  # what is lost, or garbled, if copies of the session do it
_COPIED = ("scalars", "matrices", "constraints", "stored_estimates")
_SHARED = ("directory", "path_mappings", "r", "s", "estimates")


@dataclass(frozen=True)
class SessionSnapshot(PreparedByEachWorker):
    """All of a session that a command can read, but for the data."""

    values: dict[str, Any]
    globals: dict[str, str]
    programs: tuple[tuple[str, Block], ...]
    seed: int

    @classmethod
    def of(cls, session: Session) -> "SessionSnapshot":
        values: dict[str, Any] = {name: dict(getattr(session, name)) for name in _COPIED}
        values |= {name: getattr(session, name) for name in _SHARED}
        values["settings"] = replace(session.settings, processors=1, cluster="")
        programs = tuple((program.heading, program.body) for program in session.programs.values())
        return cls(values, dict(session.macros.globals), programs, int(session.rng.peek(1)[0] * 2**52))

    def opened(self, stream: int = 0) -> Session:
        """A new session that shows nothing, with random numbers of its own."""
        session = Session(Console(io.StringIO()), self.values["directory"])
        vars(session).update(self.values | {name: dict(self.values[name]) for name in _COPIED})
        session.settings, session.forbidden = replace(session.settings), LASTING
        session.macros.globals, session.programs = dict(self.globals), dict(self._programs)
        session.rng.seed(int(np.random.SeedSequence([self.seed, stream]).generate_state(1, np.uint64)[0]))
        return session

    @cached_property
    def _programs(self) -> dict[str, Program]:
        session = Session(Console(io.StringIO()), self.values["directory"])
        for heading, body in self.programs:
            session.run(heading, body)
        return session.programs


@dataclass(frozen=True)
class Collector:
    """A command, the statistics to take from it, and what makes a run of it count as failed."""

    line: str
    statistics: StatisticList
    reject: Expression | None = None
    names: tuple[Stripe, ...] | None = None  # the coefficients that it must estimate, with no new trouble
    troubles: str = ""  # e(diagnoses) of the full sample
    checks: bool = True  # False implies nochecks

    def __call__(self, session: Session) -> Floats:
        session.r, before = Stored(), session.estimates
        checks = session.settings.checks
        session.settings.checks = checks and self.checks
        try:
            session.run(self.line)
        finally:
            session.settings.checks = checks
        fitted = None if session.estimates is before else session.estimates
        if self.names is not None:
            self._check_fit(fitted)
        if self.reject is not None and session.number(self.reject):
            raise StataError(9, f"rejected by reject({self.reject.text})")
        return self.statistics.values(session)

    def _check_fit(self, fitted: Estimates | None) -> None:
        if fitted is None or "b" not in fitted.stored or fitted.names != self.names:
            raise StataError(498, "a coefficient could not be estimated, as when a level has no observations")
        new = set(diagnoses_of(fitted.stored)) - set(self.troubles.split())
        for trouble, failure in FAILURES.items():
            if trouble.value.replace(" ", "_") in new:
                raise StataError(*failure)


@dataclass(frozen=True)
class Rerun:
    """The task that runs the command in a copy of the session. Its input is a number and what `data_for` takes."""

    snapshot: SessionSnapshot
    collect: Callable[[Session], Floats]
    data_for: Callable[[Any], Dataset]

    def __call__(self, numbered: tuple[int, Any]) -> Floats:
        with closing(self.snapshot.opened(numbered[0])) as session, session.console.silently():
            session.data = self.data_for(numbered[1])
            with refusing_lasting_effects(session):
                return self.collect(session)


@contextmanager
def refusing_lasting_effects(copy: Session) -> Iterator[None]:
    """Fail if a copy of the session was asked for a lasting effect, even under capture."""
    try:
        yield
    finally:
        if name := first_effect(copy.effects, LASTING):
            raise StataError(NEEDS_SESSION, f"a replication runs {name}, which needs this session")


@contextmanager
def effects_of(session: Session) -> Iterator[dict[str, Trait]]:
    """The traits of the commands that are run meanwhile, by name."""
    earlier, session.effects = session.effects, {}
    try:
        yield session.effects
    finally:
        for name, traits in session.effects.items():
            earlier[name] = traits | earlier.get(name, traits)
        session.effects = earlier


def first_effect(effects: dict[str, Trait], traits: Trait) -> str:
    return next((name for name, found in effects.items() if found & traits), "")


def is_noisy(options: Clause) -> bool:
    return bool(options.get("noisily") or options.get("trace"))


@contextmanager
def volume(session: Session, options: Clause) -> Iterator[None]:
    """Hide a command's output and errors, unless the options in VOLUME ask for them."""
    if not is_noisy(options):
        with session.console.silently():
            yield
        return
    traced, session.settings.trace = session.settings.trace, session.settings.trace or bool(options.get("trace"))
    try:
        yield
    finally:
        session.settings.trace = traced


def run_here(session: Session, collect: Collector, options: Clause) -> Floats:
    if is_noisy(options):
        session.console.print(["", f". {collect.line}"], "input")
    with volume(session, options):
        try:
            return collect(session)
        except StataError as error:
            report(session, error, with_code=False)
            raise


@dataclass(frozen=True)
class TrialRun:
    inner: PrefixedCommand
    statistics: StatisticList
    values: Floats
    estimates: Estimates | None  # if the command stored any
    r: Stored
    is_tied: bool  # to this session: by random numbers, files, or what one run leaves for the next

    @classmethod
    def run(
        cls,
        session: Session,
        prefix: str,
        inner: PrefixedCommand,
        items: tuple[NamedExpression | CoefficientVector, ...],
        stem: str,
        options: Clause,
        places: bool = True,
    ) -> "TrialRun":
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
        statistics = StatisticList.of(items or _default_items(session, inner, estimates), estimates, stem)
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
        task = here if stays else Rerun(SessionSnapshot.of(session), collect, data_for)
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


def _run_first(session: Session, inner: PrefixedCommand) -> None:
    call = inner.parsed(session)
    if inner.is_estimator and call.arguments is None:
        raise StataError(100, f"varlist required: {inner.name} alone only shows the last fit again")
    if inner.call is None:
        session.run_call(call)
        return
    assert isinstance(call.command, EstimationCommand)
    session.estimates = call.command.estimate(session, call)


def _default_items(
    session: Session, inner: PrefixedCommand, estimates: Estimates | None
) -> tuple[NamedExpression | CoefficientVector, ...]:
    program = session.programs.get(inner.name)
    source, stored = "r", session.r
    if estimates is not None and not (program and session.parse(program.heading)["rclass"]):
        if "b" in estimates.stored:
            return (CoefficientVector("b"),)
        source, stored = "e", estimates.published
    names = [name for name, value in stored.values.items() if isinstance(value, float)]
    if not names:
        raise StataError(198, f"expression list required: {inner.name} stores neither e(b) nor scalars")
    return tuple(NamedExpression("", name, parse_expression(f"{source}({name})")) for name in names)


def memory_of(session: Session) -> list[object]:
    matrices = {name: _contents(matrix) for name, matrix in session.matrices.items()}
    return [
        dict(session.macros.globals),
        dict(session.scalars),
        matrices,
        set(session.stored_estimates),
        dict(session.constraints),
    ]


def _contents(matrix: Matrix) -> tuple[object, ...]:
    return matrix.values.shape, np.ascontiguousarray(matrix.values).tobytes()


def _accumulates(session: Session, inner: PrefixedCommand, data: Dataset) -> bool:
    """Whether a second run changes the macros, scalars or matrices again: a counter does, a workspace does not."""
    with closing(SessionSnapshot.of(session).opened()) as copy:
        return changes_memory(copy, inner, data)


def changes_memory(session: Session, inner: PrefixedCommand, data: Dataset) -> bool:
    """Run the command on the data, and say whether it failed or left other macros, scalars or matrices."""
    before, session.data = memory_of(session), data
    try:
        session.run(inner.line)
    except StataError as error:
        if error.code == BREAK:
            raise
        return True
    return memory_of(session) != before
