"""How kernels are compiled: on first use, once for each machine, and free of the interpreter's lock."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from ermcli.normal import notice

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. Its cached code is renewed only when its own file changes."""
    try:
        return _compiled(function, cache=True)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        return _compiled(function)


def inlined(function: Function) -> Function:
    """Compile a function into the kernels that call it."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True)


def summing(function: Function) -> Function:
    """Compile, for kernels to call, a loop whose sums may be regrouped to fill the vector registers."""
    return _compiled(function, no_cpython_wrapper=True, fastmath={"contract", "reassoc"})


def _compiled(function: Function, **options: Any) -> Function:
    # Python's checks for division by zero would keep loops from being vectorized.
    options = {"error_model": "numpy", "nogil": True, "no_cfunc_wrapper": True, "fastmath": {"contract"}, **options}
    return cast(Function, numba.njit(function, **options))


class _Announcer(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("ermcli."):
            self.announced = True
            for listener in notice.listeners:
                listener()

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
