"""simulate."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from ermcli.arrays import Floats
from ermcli.commands.framework.seed import SEED, set_seed
from ermcli.commands.prefixes.resampling.inner import Inner
from ermcli.commands.prefixes.resampling.replication import DOTS, dots_of, replicate
from ermcli.commands.prefixes.resampling.report import LEGEND
from ermcli.commands.prefixes.resampling.rerun import (
    LASTING,
    VOLUME,
    Collector,
    Rerun,
    Snapshot,
    first_effect,
    run_here,
)
from ermcli.commands.prefixes.resampling.saving import SAVING, Record, check_file, keeps_doubles, recording
from ermcli.commands.prefixes.resampling.statistics import ExpList
from ermcli.commands.prefixes.resampling.subsets import show_legend
from ermcli.commands.prefixes.resampling.trial import Trial, changes_memory, first_with_trait, memory_of
from ermcli.data.dataset import Dataset
from ermcli.errors import StataError
from ermcli.interpreter.session import Session
from ermcli.syntax import Call, Flag, Integer, Option, Trait, command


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
    ],
    prefix=True,
    traits=Trait.CHANGES_DATA,
)
def simulate(session: Session, call: Call) -> None:
    call.at_most_one("parallel", "noisily")
    call.at_most_one("parallel", "trace")
    dots = dots_of(session, call)
    check_file(session, call)
    inner = Inner.of(session, call.inner, "simulate")
    if call.given("seed"):
        set_seed(session, call["seed"])
    first, task = (_in_own_streams if call["parallel"] else _in_one_stream)(session, call, inner)
    show_legend(session, call, inner.line, first.statistics, [])
    record = Record(first.statistics, f"simulate: {inner.name}", keeps_doubles(call))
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


def _in_one_stream(session: Session, call: Call, inner: Inner) -> tuple[Trial, _Task]:
    """As in Stata: the first replication names the statistics, and each finds the session as the last left it."""
    first = Trial.run(session, "simulate", inner, call.arguments, "_sim_", call, places=False)
    collect = Collector(inner.line, first.statistics)
    return first, lambda numbered: run_here(session, collect, call) if numbered[0] else first.values


def _in_own_streams(session: Session, call: Call, inner: Inner) -> tuple[Trial, _Task]:
    _refuse(inner, first_with_trait(session, inner.line, LASTING))
    snapshot = Snapshot.of(session)
    session.rng.skip(1)  # the number that the streams were made from
    with closing(snapshot.opened()) as copy:
        copy.data, stream = session.data, copy.rng.state
        try:
            first = Trial.run(copy, "simulate", inner, call.arguments, "_sim_", call, places=False)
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


def _refuse(inner: Inner, name: str) -> None:
    if name:
        raise StataError(198, f"option parallel not allowed: {inner.name} runs {name}, which needs this session")


@dataclass(frozen=True)
class _Always:
    data: Dataset

    def __call__(self, _: None) -> Dataset:
        return self.data
