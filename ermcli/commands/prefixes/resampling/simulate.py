"""simulate."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from ermcli.arrays import Floats
from ermcli.commands.framework.seed import SEED, set_seed
from ermcli.commands.prefixes.resampling.inner import PrefixedCommand
from ermcli.commands.prefixes.resampling.replication import DOTS, dots_of, replicate
from ermcli.commands.prefixes.resampling.rerun import (
    LASTING,
    VOLUME,
    Collector,
    Rerun,
    SessionSnapshot,
    TrialRun,
    changes_memory,
    first_effect,
    first_with_trait,
    memory_of,
    run_here,
)
from ermcli.commands.prefixes.resampling.results import LEGEND
from ermcli.commands.prefixes.resampling.statistics import (
    SAVING,
    CollectedResults,
    ExpList,
    check_file,
    keeps_doubles,
    recording,
)
from ermcli.commands.prefixes.resampling.subsets import show_legend
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Exclusive, Flag, Integer, Option, Trait, command


@command(
    "simulate",
    "Collect a command's statistics in a Monte Carlo experiment",
    ExpList(),
    options=[
        Option("Reps", Integer(1), required=True, help="the number of replications"),
        Option("seed", SEED, help="start the random numbers here"),
        Flag("PARallel", help="give each replication its own random numbers and session, and use all processors"),
        SAVING,
        DOTS,
        VOLUME,
        LEGEND,
        Exclusive("parallel", "noisily"),
        Exclusive("parallel", "trace"),
    ],
    prefix=True,
    traits=Trait.CHANGES_DATA,
)
def simulate(session: Session, call: Call) -> None:
    dots = dots_of(session, call)
    check_file(session, call)
    inner = PrefixedCommand.of(session, call, on_rows=False)
    if call.given("seed"):
        set_seed(session, call["seed"])
    first, task = (_in_own_streams if call["parallel"] else _in_one_stream)(session, call, inner)
    show_legend(session, call, inner.line, first.statistics, [])
    record = CollectedResults(first.statistics, f"simulate: {inner.name}", keeps_doubles(call))
    with recording(session, call, record) as add:
        inputs = ((number, None) for number in range(call["reps"]))
        replicate(
            session,
            task,
            inputs,
            call["reps"],
            "Simulations",
            dots=dots,
            here=not call["parallel"],
            observe=add,
            remedy="leave out the option parallel",
        )
    session.data = record.dataset()


_Task = Callable[[tuple[int, None]], Floats]


def _in_one_stream(session: Session, call: Call, inner: PrefixedCommand) -> tuple[TrialRun, _Task]:
    """As in Stata: the first replication names the statistics, and each finds the session as the last left it."""
    first = TrialRun.run(session, "simulate", inner, call.arguments, "_sim_", call, places=False)
    collect = Collector(inner.line, first.statistics)
    return first, lambda numbered: run_here(session, collect, call) if numbered[0] else first.values


def _in_own_streams(session: Session, call: Call, inner: PrefixedCommand) -> tuple[TrialRun, _Task]:
    _refuse(inner, first_with_trait(session, inner.line, LASTING))
    snapshot = SessionSnapshot.of(session)
    session.rng.skip(1)  # the number that the streams were made from
    with closing(snapshot.opened()) as copy:
        copy.data, stream = session.data, copy.rng.state
        try:
            first = TrialRun.run(copy, "simulate", inner, call.arguments, "_sim_", call, places=False)
        finally:
            _refuse(inner, first_effect(copy.effects, LASTING))
        if memory_of(copy) != memory_of(session):
            copy.rng.state = stream  # with the same draws, only a counter or the like can end differently
            if changes_memory(copy, inner, session.data):
                problem = "each replication builds on a macro, scalar, matrix or stored estimates that the last left"
                raise StataError(198, f"option parallel not allowed: {problem}")
            session.console.note(
                "(under parallel, the macros, scalars and matrices that replications set are not kept)"
            )
    return first, Rerun(snapshot, Collector(inner.line, first.statistics), _Always(session.data))


def _refuse(inner: PrefixedCommand, name: str) -> None:
    if name:
        raise StataError(198, f"option parallel not allowed: {inner.name} runs {name}, which needs this session")


@dataclass(frozen=True)
class _Always:
    data: Dataset

    def __call__(self, _: None) -> Dataset:
        return self.data
