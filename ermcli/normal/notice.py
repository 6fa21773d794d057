"""Lets a front end say that kernels are being compiled, without importing numba itself."""

from collections.abc import Callable

listeners: list[Callable[[], None]] = []  # each is called once, when the first kernel is missing from the disk cache
