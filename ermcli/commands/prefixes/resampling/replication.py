"""Running replications for a session, on its processors or on a cluster, and showing how they go."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from ermcli.arrays import Floats
from ermcli.commands.framework.estimator import declaration_of
from ermcli.commands.framework.rebuilding import objective_type, stored_constraints
from ermcli.errors import StataError
from ermcli.inference.replication.batches import Failure, attempt
from ermcli.inference.replication.cluster import connected, count_threads
from ermcli.inference.replication.reweighting import Reweighted
from ermcli.inference.replication.schedule import outcomes_of
from ermcli.interpreter.session import Session
from ermcli.specification.estimates import Estimates
from ermcli.specification.problem import EstimationProblem
from ermcli.syntax import Call, Clause, Exclusive, Flag, Integer, Option, Options, Text, command
from ermcli.wording import counted

Input = TypeVar("Input")
Result = TypeVar("Result")

DOTS: Options = [
    Flag("NODOTS", help="show no dot for each replication"),
    Option("dots", Integer(0), bare=True, help="show a dot every # replications"),
    Exclusive("nodots", "dots"),
]
REASONS_SHOWN = 5
NEEDS_SESSION = -198  # a failure that stops all the replications; the user sees 198


@dataclass(frozen=True)
class Replications(Generic[Result]):
    results: list[Result | None]  # in the inputs' order; None where one failed
    failures: Counter[Failure]

    def table(self, width: int) -> Floats:
        """Results that are vectors, as rows; NaN for a failure."""
        rows = [np.full(width, np.nan) if result is None else result for result in self.results]
        return np.array(rows, dtype=float).reshape(len(rows), width)


def replicate(
    session: Session,
    task: Callable[[Input], Result],
    inputs: Iterable[Input],
    count: int,
    title: str,
    *,
    dots: int = 1,
    seconds: float | None = None,
    here: bool = False,
    remedy: str = "the option noisily runs the replications in it",
    check: Callable[[Result], Result] | None = None,
    observe: Callable[[Result | None], None] | None = None,
) -> Replications[Result]:
    """Run a task on `count` inputs, wherever `set processors` and `set cluster` say.

    The task must pickle, and its result must depend on its input alone; it fails by raising StataError. The inputs
    are drawn here, in order, as they are needed. `seconds` is roughly what one replication takes: give it when they
    are few and long, or the first two are run alone to find out. A task that needs this session runs `here`.
    Each result passes through `check`, in this process, which may fail it too; `observe` then sees it.
    `remedy` tells the user what to do if a replication turns out to need the session.
    """
    place = (1, "") if here else (session.settings.processors, session.settings.cluster)
    done: Replications[Result] = Replications([], Counter())
    with (
        closing(outcomes_of(task, inputs, count, *place, seconds, session.console.note)) as outcomes,
        _progress(session, title, count, dots) as advance,
    ):
        for outcome in outcomes:
            if check and not isinstance(outcome, Failure):
                outcome = attempt(check, outcome)
            if isinstance(outcome, Failure) and outcome.code == NEEDS_SESSION:
                raise StataError(198, f"{outcome.reason}; {remedy}")
            failed = isinstance(outcome, Failure)
            done.results.append(None if failed else outcome)
            if failed:
                done.failures[outcome] += 1
            advance(failed)
            if observe:
                observe(done.results[-1])
    session.console.note(_failure_lines(done.failures, count))
    return done


def reweighted(estimates: Estimates, problem: EstimationProblem) -> Reweighted:
    """The task that gives e(b) under other weights for the rows of `problem`, which is `rebuilt_problem`'s."""
    objective = objective_type(declaration_of(estimates))
    return Reweighted(
        objective, problem.model, problem.specification.metric, estimates.b, stored_constraints(estimates)
    )


def dots_of(session: Session, clause: Clause) -> int:
    """The replications to a dot under the options in DOTS; 0 for no dots."""
    if clause.get("nodots") or clause.get("noisily") or clause.get("trace"):
        return 0
    return int(clause.get("dots", session.settings.dots))


@contextmanager
def _progress(session: Session, title: str, count: int, dots: int) -> Iterator[Callable[[bool], None]]:
    """A terminal has a bar while the work lasts, and the dots afterwards; elsewhere the dots come as it goes."""
    console, held = session.console, list[str]()
    row = _Dots(held.append if console.is_terminal else console.write, session.settings.linesize, dots)
    if dots:
        console.print()
        row.add(f"{title} ({count:,}): ")
    try:
        with console.progress(title, count) as advance:

            def step(failed: bool) -> None:
                advance()
                row.step(failed)

            yield step
        if dots:
            row.add(" done")
    finally:
        console.write("".join(held))
        console.end_line()


class _Dots:
    """`.........10..x......20`, broken at the line's end as Stata breaks it."""

    def __init__(self, write: Callable[[str], Any], width: int, every: int) -> None:
        self.write, self.width, self.every = write, width, every
        self.column, self.done, self.failed = 0, 0, False

    def step(self, failed: bool) -> None:
        self.done += 1
        self.failed |= failed
        if self.every and self.done % self.every == 0:
            self.add("x" if self.failed else "." if self.done % (10 * self.every) else f"{self.done:,}")
            self.failed = False

    def add(self, text: str) -> None:
        if self.column + len(text) >= self.width:
            text, self.column = f"\n> {text}", -1
        self.column += len(text)
        self.write(text)


def _failure_lines(failures: Counter[Failure], count: int) -> list[str]:
    commonest = failures.most_common(REASONS_SHOWN)
    lines = [f"x: {times:,} of {count:,} failed: {failure.reason}" for failure, times in commonest]
    others = failures.total() - sum(times for _, times in commonest)
    if others:
        lines.append(f"x: {others:,} of {count:,} failed for other reasons")
    return lines


@command("set cluster", "Send replications to the Dask scheduler at an address; off brings them back", Text(), raw=True)
def set_cluster(session: Session, call: Call) -> None:
    address = call.arguments.strip()
    if address == "off":
        session.settings.cluster = ""
        return
    if not address.rpartition(":")[2].isdecimal():
        raise StataError(198, "set cluster needs off, or a scheduler's address with its port, as in tcp://host:8786")
    with connected(address) as client:
        threads = count_threads(client)
    session.settings.cluster = address
    session.console.print(f"(replications go to {address}, which now has {counted(threads, 'worker thread')})")
