"""Running a command again: in a copy of the session, which any worker can make, or in the session itself."""

import io
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.prefixes.resampling.replication import NEEDS_SESSION
from ermcli.commands.prefixes.resampling.statistics import Statistics
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.inference.replication.reweighting import FAILURES
from ermcli.interpreter.frames import Program
from ermcli.interpreter.scripts import report
from ermcli.interpreter.session import Session
from ermcli.render.console import Console
from ermcli.results import Stored, Stripe
from ermcli.specification.estimates import Estimates
from ermcli.syntax import Clause, Expression, Flag, Trait
from ermcli.syntax.blocks import Block

VOLUME = [
    Flag("NOIsily", help="show the command's output in every replication"),
    Flag("TRace", help="show its output, and the lines of a program as they run"),
]
LASTING = Trait.WRITES_FILES | Trait.CHANGES_SESSION  # what is lost, or garbled, if copies of the session do it
_COPIED = ("scalars", "matrices", "constraints", "stored_estimates")
_SHARED = ("directory", "path_mappings", "r", "s", "estimates")


@dataclass(frozen=True)
class Snapshot:
    """All of a session that a command can read, but for the data."""

    values: dict[str, Any]
    globals: dict[str, str]
    programs: tuple[tuple[str, Block], ...]
    seed: int

    @classmethod
    def of(cls, session: Session) -> "Snapshot":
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

    def __getstate__(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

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
    statistics: Statistics
    reject: Expression | None = None
    names: tuple[Stripe, ...] | None = None  # the coefficients that it must estimate, with no new trouble
    troubles: str = ""  # e(diagnoses) of the full sample

    def __call__(self, session: Session) -> Floats:
        session.r, before = Stored(), session.estimates
        session.run(self.line)
        fitted = None if session.estimates is before else session.estimates
        if self.names is not None:
            self._check_fit(fitted)
        if self.reject is not None and session.number(self.reject):
            raise StataError(9, f"rejected by reject({self.reject.text})")
        return self.statistics.values(session)

    def _check_fit(self, fitted: Estimates | None) -> None:
        if fitted is None or "b" not in fitted.stored or fitted.names != self.names:
            raise StataError(498, "a coefficient could not be estimated, as when a level has no observations")
        new = set(fitted.stored.macro("diagnoses").split()) - set(self.troubles.split())
        for trouble, failure in FAILURES.items():
            if trouble.value.replace(" ", "_") in new:
                raise StataError(*failure)


@dataclass(frozen=True)
class Rerun:
    """The task that runs the command in a copy of the session. Its input is a number and what `data_for` takes."""

    snapshot: Snapshot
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
