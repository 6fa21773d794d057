"""Lets a front end say that kernels are being compiled, without importing numba itself."""

import os
from collections.abc import Callable
from pathlib import Path

listeners: list[Callable[[], None]] = []  # each is called once, when the first kernel is missing from the disk cache
is_cached = True  # False once it is known that there is nowhere to keep the kernels


def is_cache_empty() -> bool:
    """Whether no kernel has been compiled yet. This does not know where numba keeps those of a read-only package."""
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).parent)
    return os.access(folder, os.W_OK) and next(folder.glob("*/univariate.*.nbi"), None) is None


def message() -> str:
    if is_cached:
        return "(compiling the numerical kernels; this happens once, and takes some seconds)"
    return "(compiling the numerical kernels; to keep them for later runs, set NUMBA_CACHE_DIR to a writable folder)"
