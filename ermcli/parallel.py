"""Work in fixed blocks, with results in their order, so that sums do not depend on the number of threads.

Tasks use np.dot for long products with small results, since `@` would hold the interpreter's lock for those.
"""

import math
import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from contextvars import copy_context
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

CACHED_ROWS = 1 << 14  # of a few columns. Temporary arrays for all the rows would be mapped afresh, which is slow

# After glibc has freed one large block it keeps smaller ones for reuse. Otherwise each block of rows would map its
# arrays afresh, and threads would queue for the page faults. The memory is never touched.
np.empty(32_000_000, dtype=np.uint8)


def in_order(function: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> Iterator[Result]:
    """The caller is one of the threads. After an error or Ctrl-C, tasks that have not begun are dropped."""
    if threads <= 1 or len(tasks) <= 1:
        return map(function, tasks)
    return _shared(function, tasks, threads)


def each(function: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> list[Result]:
    return list(in_order(function, tasks, threads))


def threads_for(n_rows: int, threads: int) -> int:
    """For tasks that make one cheap pass over these rows: with few, waking a thread costs more than it saves."""
    return threads if n_rows > 32768 else 1


def _shared(function: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> Iterator[Result]:
    """Each thread takes the next task when it is free, so none sleeps while there is work: waking one is slow."""
    results: deque[Future[Result]] = deque(Future() for _ in tasks)
    waiting = deque(zip(tasks, results, strict=True))

    def work(is_enough: Callable[[], bool]) -> None:
        while not is_enough():
            try:
                task, result = waiting.popleft()
            except IndexError:
                return
            try:
                result.set_result(function(task))
            except Exception as error:
                result.set_exception(error)

    try:
        for _ in range(min(threads, len(tasks)) - 1):
            _pool(threads - 1, os.getpid()).submit(copy_context().run, work, lambda: False)  # with np.errstate
        while results:
            work(results[0].done)
            yield results.popleft().result()
    finally:
        waiting.clear()


def spans(start: int, stop: int, longest: int) -> list[slice]:
    """Cut a range into pieces of nearly equal length."""
    count = -((start - stop) // longest)
    edges = [start + (stop - start) * piece // max(count, 1) for piece in range(count + 1)]
    return [slice(*ends) for ends in pairwise(edges)]


def block_length(least: int, total: float) -> int:
    """Longer blocks spend less time in Python, where threads take turns; but there must be enough to share out."""
    return min(max(math.ceil(total / 4), least), 4 * least)


def serial_blas() -> AbstractContextManager[Any]:
    """BLAS's own threads would compete with ours, and change the order of its sums.

    This has no hold on Apple's Accelerate, which obeys only VECLIB_MAXIMUM_THREADS as it was when NumPy loaded. The
    ermcli program and its workers set that; a Python program that imports ermcli must do so itself.
    """
    return _libraries().limit(limits=1)


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="ermcli")
