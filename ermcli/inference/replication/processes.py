"""Worker processes on this machine. They stay warm between runs, and none outlives an interrupted one."""

import os
import signal
import sys
import threading
import time
from collections import deque
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from multiprocessing import resource_tracker
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ermcli.errors import StataError
from ermcli.inference.replication.batches import WORKERS_LOST, FinishedBatch, run_batch

IDLE_SECONDS = 600
LOSSES_IN_A_ROW = 3
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)


class _Pool:
    """An executor of our own: joblib's shared one belongs to whatever else the Python process runs."""

    def __init__(self) -> None:
        self.executor: Any = None
        self.size = 0
        self.last_used = 0.0

    def is_warm(self, size: int) -> bool:
        return self.executor is not None and self.size == size and time.monotonic() - self.last_used < IDLE_SECONDS

    def submit(self, size: int, *arguments: Any) -> Future[FinishedBatch]:
        if self.executor is None or self.size != size:
            from joblib.externals.loky import ProcessPoolExecutor

            self.stop()
            settings = os.getpid(), sys.getrecursionlimit()
            self.executor = ProcessPoolExecutor(
                size, timeout=IDLE_SECONDS, initializer=_prepare_worker, initargs=settings, env=_ONE_THREAD
            )
            self.size = size
        self.last_used = time.monotonic()
        try:
            with _interrupts_held():
                return self.executor.submit(run_batch, *arguments)
        except BrokenExecutor as error:
            lost: Future[FinishedBatch] = Future()
            lost.set_exception(error)
            return lost

    def stop(self) -> None:
        executor, self.executor = self.executor, None
        if executor is not None:
            # Its own kill_workers=True prints a traceback when batches are still queued.
            for process in list(executor._processes.values()):
                process.terminate()
            executor.shutdown(wait=True)


POOL = _Pool()


class Processes:
    def __init__(self, size: int, parcel: Path) -> None:
        self.size, self._parcel = size, parcel
        self._batches: deque[tuple[list[Any], Future[FinishedBatch]]] = deque()

    @property
    def waiting(self) -> int:
        return len(self._batches)

    def submit(self, inputs: list[Any]) -> None:
        self._batches.append((inputs, self._started(inputs)))

    def collect(self) -> FinishedBatch:
        for _ in range(LOSSES_IN_A_ROW):
            try:
                batch = self._batches[0][1].result()
            except BrokenExecutor:
                self._restart()
            else:
                self._batches.popleft()
                return batch
        raise StataError(
            WORKERS_LOST,
            f"worker processes were lost {LOSSES_IN_A_ROW} times in a row, perhaps for want of memory; "
            "set processors 1 runs the replications without them",
        )

    def _started(self, inputs: list[Any]) -> Future[FinishedBatch]:
        return POOL.submit(self.size, str(self._parcel), self._parcel, inputs)

    def _restart(self) -> None:
        POOL.stop()
        self._batches = deque(
            (inputs, future if future.done() and not future.exception() else self._started(inputs))
            for inputs, future in self._batches
        )


@contextmanager
def processes(size: int, parcel: bytes) -> Iterator[Processes]:
    with TemporaryDirectory(prefix="ermcli-", ignore_cleanup_errors=True) as folder:
        path = Path(folder, "task")
        path.write_bytes(parcel)
        try:
            yield Processes(size, path)
        except BaseException:
            POOL.stop()
            raise


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A terminal sends Ctrl-C to the workers too. Started under this mask, they do not hear it even while loading."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # started later, it would lift the mask
    previous = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, previous)


def _prepare_worker(parent: int, recursion_limit: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    sys.setrecursionlimit(recursion_limit)
    threading.Thread(target=_end_with, args=(parent,), daemon=True).start()


def _end_with(parent: int) -> None:
    if _outlive(parent):
        os._exit(1)


def _outlive(parent: int) -> bool:
    """Wait for the parent process to end. False if it cannot be watched; then only the idle timeout ends an orphan."""
    if sys.platform == "win32":  # where getppid() goes on giving the dead parent's number
        import _winapi

        try:
            handle = _winapi.OpenProcess(_winapi.SYNCHRONIZE, False, parent)
        except OSError as error:
            return not isinstance(error, PermissionError)  # otherwise it has ended already
        return _winapi.WaitForSingleObject(handle, _winapi.INFINITE) == _winapi.WAIT_OBJECT_0
    if os.getppid() != parent:  # behind a launcher, or the parent died while this worker was loading
        return not _exists(parent)
    while os.getppid() == parent:
        time.sleep(1)
    return True


def _exists(process: int) -> bool:
    try:
        os.kill(process, 0)  # on Unix, signal 0 only looks
    except OSError as error:
        return isinstance(error, PermissionError)
    return True
