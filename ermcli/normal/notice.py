"""Lets a front end say that kernels are being compiled, without importing numba itself."""

from collections.abc import Callable

listeners: list[Callable[[], None]] = []  # each is called once, when the first kernel is missing from the disk cache
is_cached = True  # False once it is known that there is nowhere to keep the kernels


def message() -> str:
    if is_cached:
        return "(compiling the numerical kernels; this happens once, and takes some seconds)"
    return "(compiling the numerical kernels; to keep them for later runs, set NUMBA_CACHE_DIR to a writable folder)"
