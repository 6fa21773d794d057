"""Work in fixed blocks, with results in their order, so that sums do not depend on the number of threads.

Tasks use np.dot for long products with small results, since `@` would hold the interpreter's lock for those.
"""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager
from functools import cache
from itertools import chain, pairwise
from typing import Any, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_BUNDLES, _LARGEST_BUNDLE = 8, 8  # tasks are handed out several at a time, once each thread has enough bundles

# After glibc has freed one large block it keeps smaller ones for reuse. Otherwise each block of rows would map its
# arrays afresh, and threads would queue for the page faults. The memory is never touched.
np.empty(32_000_000, dtype=np.uint8)


def in_order(function: Callable[[Task], Result], tasks: Sequence[Task], threads: int) -> Iterator[Result]:
    """On Ctrl-C, tasks that have not begun are dropped."""
    if threads <= 1 or len(tasks) <= 1:
        return map(function, tasks)
    size = max(1, min(len(tasks) // (_BUNDLES * threads), _LARGEST_BUNDLE))
    bundles = [tasks[first : first + size] for first in range(0, len(tasks), size)]
    return chain.from_iterable(_pool(threads, os.getpid()).map(lambda bundle: list(map(function, bundle)), bundles))


def spans(start: int, stop: int, longest: int) -> list[slice]:
    """Cut a range into pieces of nearly equal length."""
    count = -((start - stop) // longest)
    edges = [start + (stop - start) * piece // max(count, 1) for piece in range(count + 1)]
    return [slice(*ends) for ends in pairwise(edges)]


def block_length(least: int, total: float) -> int:
    """Longer blocks spend less time in Python, where threads take turns; but there must be enough to share out."""
    return int(min(max(total / 8, least), 4 * least))


def serial_blas() -> AbstractContextManager[Any]:
    """BLAS's own threads would compete with ours, and change the order of its sums."""
    return _libraries().limit(limits=1)


@cache
def _libraries() -> Any:
    return ThreadpoolController().select(user_api="blas")


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    """One for each process, since a forked child inherits no threads."""
    return ThreadPoolExecutor(threads, thread_name_prefix="ermcli")
