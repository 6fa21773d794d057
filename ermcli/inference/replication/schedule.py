"""Where replications run, and in what batches. Neither changes a result."""

import pickle
import time
from collections.abc import Callable, Generator, Iterable, Iterator
from itertools import islice
from typing import Any

from ermcli.inference.replication.batches import Workers, attempt
from ermcli.inference.replication.cluster import cluster
from ermcli.inference.replication.processes import POOL, processes
from ermcli.parallel import serial_blas

# The seconds of work that repay sending it to workers that are running, and to workers that must first start.
WORTH_SHARING, WORTH_STARTING = 0.2, 4.0
MANY = 100  # replications, which go to running workers without being timed first
BATCH_SECONDS = 0.1
BATCHES_A_WORKER = 3


def outcomes_of(
    task: Callable[[Any], Any],
    inputs: Iterable[Any],
    count: int,
    processors: int = 1,
    address: str = "",
    seconds: float | None = None,
    note: Callable[[str], None] = lambda _: None,
) -> Generator[Any, None, None]:
    """The task's result for each input, or a Failure, in the inputs' order. Closing this stops the work.

    Inputs are drawn only a few batches ahead. `seconds` is roughly what one takes; if it is not known, the first two
    may be run here and timed. `note` tells the user why the work is held up.
    """
    waiting = iter(inputs)
    if address:
        with cluster(address, _packed(task), note) as remote:
            yield from _shared_out(remote, waiting, count, seconds)
        return

    done, spent = 0, 0.0
    while done < count and not _is_worth_sharing(count - done, seconds, processors):
        argument, start = next(waiting), time.perf_counter()
        with serial_blas():
            outcome = attempt(task, argument)
        if done:  # the first also pays for setting up
            spent += time.perf_counter() - start
            seconds = spent / done
        done += 1
        yield outcome
    if done < count:
        with processes(processors, _packed(task)) as local:
            yield from _shared_out(local, waiting, count - done, seconds)


def _is_worth_sharing(count: int, seconds: float | None, processors: int) -> bool:
    if processors < 2 or count < 2:
        return False
    if seconds is None:
        return count >= MANY and POOL.is_warm(processors)
    return count * seconds >= (WORTH_SHARING if POOL.is_warm(processors) else WORTH_STARTING)


def _shared_out(workers: Workers, inputs: Iterator[Any], left: int, seconds: float | None) -> Iterator[Any]:
    while left or workers.waiting:
        while left and workers.waiting < BATCHES_A_WORKER * workers.size:
            # Batches shrink towards the end, so that the workers finish together.
            size = min(int(BATCH_SECONDS / max(seconds, 1e-4)) if seconds else 1, left // (2 * workers.size)) or 1
            workers.submit(list(islice(inputs, size)))
            left -= size
        batch = workers.collect()
        seconds = batch.seconds / len(batch.outcomes)
        yield from batch.outcomes


def _packed(task: Callable[[Any], Any]) -> bytes:
    return pickle.dumps(task, pickle.HIGHEST_PROTOCOL)
