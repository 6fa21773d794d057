"""Workers behind a dask.distributed scheduler."""

import logging
import time
import warnings
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from importlib.metadata import version
from typing import Any
from uuid import uuid4

from ermcli.errors import StataError
from ermcli.inference.replication.batches import WORKERS_LOST, FinishedBatch, run_batch

UNREACHABLE = 677
CONNECT_SECONDS = 3
SECONDS_WITHOUT_WORKERS = 60
_WAY_OUT = "set cluster off runs the replications on this machine"


class Cluster:
    def __init__(self, client: Any, address: str, parcel: bytes, note: Callable[[str], None]) -> None:
        self._client, self._address, self._key = client, address, uuid4().hex
        self._note = note
        self._batches: deque[Any] = deque()
        self.size = 0  # threads; none have been seen yet
        self.size = self._await_workers()
        _check_versions(client, address)
        with warnings.catch_warnings():
            # Scattered data die with their worker. As a task's argument, the scheduler can send them again.
            warnings.filterwarnings("ignore", "Sending large graph")
            self._parcel = client.submit(bytes, parcel, key=f"ermcli-task-{self._key}")

    @property
    def waiting(self) -> int:
        return len(self._batches)

    def submit(self, inputs: list[Any]) -> None:
        with _scheduler_errors(self._address):
            self._batches.append(self._client.submit(run_batch, self._key, self._parcel, _Sealed(inputs), pure=False))

    def collect(self) -> FinishedBatch:
        future = self._batches.popleft()
        with _scheduler_errors(self._address):
            while True:
                try:
                    return future.result(timeout=2)
                except TimeoutError:
                    self.size = self._await_workers()

    def _await_workers(self) -> int:
        """The number of threads in the cluster, which may be waiting for its machines."""
        if threads := count_threads(self._client):
            return threads
        state = "has lost its last worker" if self.size else "has no workers"
        self._note(f"(the cluster at {self._address} {state}; waiting {SECONDS_WITHOUT_WORKERS} seconds for one)")
        deadline = time.monotonic() + SECONDS_WITHOUT_WORKERS
        while not (threads := count_threads(self._client)):
            if time.monotonic() > deadline:
                raise StataError(
                    WORKERS_LOST,
                    f"the cluster at {self._address} {state}, and none came in {SECONDS_WITHOUT_WORKERS} seconds; "
                    f"{_WAY_OUT}",
                )
            time.sleep(0.25)
        return threads


class _Sealed:
    """Dask would search a plain list for tasks and keys of its own."""

    def __init__(self, inputs: list[Any]) -> None:
        self.inputs = inputs

    def __iter__(self) -> Iterator[Any]:
        return iter(self.inputs)


@contextmanager
def cluster(address: str, parcel: bytes, note: Callable[[str], None]) -> Iterator[Cluster]:
    """Leaving closes the client, and the scheduler then drops whatever it had not done."""
    with connected(address) as client:
        with _scheduler_errors(address):
            workers = Cluster(client, address, parcel, note)
        yield workers


@contextmanager
def connected(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise StataError(199, 'set cluster needs dask.distributed: pip install "ermcli[cluster]"') from None
    log = logging.getLogger("distributed.client")
    was_disabled, log.disabled = log.disabled, True  # its tracebacks would come before our own message
    try:
        try:
            client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError, RuntimeError) as error:
            cause = f"no answer in {CONNECT_SECONDS} seconds" if isinstance(error, OSError) else error
            raise StataError(UNREACHABLE, f"could not reach a Dask scheduler at {address}: {cause}") from None
        try:
            yield client
        finally:
            client.close()
    finally:
        log.disabled = was_disabled


def count_threads(client: Any) -> int:
    if client.status != "running":
        raise ConnectionError
    return sum(client.nthreads().values())


@contextmanager
def _scheduler_errors(address: str) -> Iterator[None]:
    from distributed import KilledWorker
    from distributed.client import ClosedClientError

    try:
        yield
    except KilledWorker:
        raise StataError(
            WORKERS_LOST, f"the same replications ended several workers, perhaps for want of memory; {_WAY_OUT}"
        ) from None
    except (OSError, CancelledError, ClosedClientError):
        raise StataError(UNREACHABLE, f"lost the connection to the Dask scheduler at {address}; {_WAY_OUT}") from None


def _check_versions(client: Any, address: str) -> None:
    """Another version could give other numbers."""
    ours = version("ermcli")
    for worker, theirs in client.run(version, "ermcli", on_error="return").items():
        if theirs != ours and not isinstance(theirs, OSError):  # a worker that has just gone is no matter
            found = f"ermcli {theirs}" if isinstance(theirs, str) else "no ermcli"
            raise StataError(UNREACHABLE, f"worker {worker} of {address} has {found}; it needs ermcli {ours}")
