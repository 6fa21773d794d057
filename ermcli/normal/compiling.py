"""How kernels are compiled: on first use, once for each machine, and free of the interpreter's lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ermcli.normal import notice

Function = TypeVar("Function", bound=Callable[..., Any])

# Python's checks for division by zero would keep loops from being vectorized.
_OPTIONS = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True}


def kernel(function: Function) -> Function:
    """Compile a function that Python calls."""
    options = {**_OPTIONS, "fastmath": {"contract"}}
    try:
        return cast(Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        return cast(Function, numba.njit(function, **options))


def inlined(function: Function) -> Function:
    """Compile a function into the kernels that call it."""
    compiled = numba.njit(function, forceinline=True, no_cpython_wrapper=True, fastmath={"contract"}, **_OPTIONS)
    return cast(Function, compiled)


def summing(function: Function) -> Function:
    """Compile, for kernels to call, a loop whose sums may be regrouped to fill the vector registers."""
    return cast(Function, numba.njit(function, no_cpython_wrapper=True, fastmath={"contract", "reassoc"}, **_OPTIONS))


class _Announcer(event.Listener):  # type: ignore[misc]
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("ermcli."):
            self.announced = True
            for listener in notice.listeners:
                listener()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
