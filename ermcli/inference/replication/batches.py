"""What runs inside a worker: a batch of inputs through a task that was shipped once."""

import pickle
import threading
import time
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from ermcli.errors import BREAK, StataError
from ermcli.parallel import serial_blas

WORKERS_LOST = 702

_shipped = threading.local()  # a cluster's worker may have several threads, and a task need not be safe in them


class Failure(NamedTuple):
    """A replication that gave no result."""

    code: int
    reason: str


class PreparedByEachWorker:
    """A task, or part of one, that is shipped without its cached properties."""

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if not isinstance(getattr(type(self), name, None), cached_property)
        }


class FinishedBatch(NamedTuple):
    outcomes: list[Any]  # for each input, the task's result or a Failure
    seconds: float


class Workers(Protocol):
    """Somewhere that holds a task and runs batches. A batch whose worker is lost is run again."""

    @property
    def size(self) -> int: ...

    @property
    def waiting(self) -> int:
        """How many batches have been submitted and not yet collected."""

    def submit(self, inputs: list[Any]) -> None: ...

    def collect(self) -> FinishedBatch:
        """Wait for the oldest batch."""


def attempt(task: Callable[[Any], Any], argument: Any) -> Any:
    try:
        return task(argument)
    except StataError as error:
        if error.code == BREAK:
            raise
        return Failure(error.code, error.message.partition("\n")[0])


def run_batch(key: str, parcel: bytes | Path, inputs: Iterable[Any]) -> FinishedBatch:
    """`parcel` is the pickled task, or the file that holds it; it is opened once for each `key`."""
    if getattr(_shipped, "key", None) != key:
        _shipped.task = pickle.loads(parcel if isinstance(parcel, bytes) else parcel.read_bytes())
        _shipped.key = key
        serial_blas()  # and for good, so that one thread's finishing does not lift it for another
    start = time.perf_counter()
    outcomes = [attempt(_shipped.task, argument) for argument in inputs]
    return FinishedBatch(outcomes, time.perf_counter() - start)
