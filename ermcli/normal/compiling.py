"""How kernels are compiled: on first use, once for each machine, and free of the interpreter's lock."""

import gc
import hashlib
import pickle
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite.binding as llvm
import numba
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.runtime.nrt import rtsys
from numba.core.serialize import dumps

from ermcli.normal import notice

Function = TypeVar("Function", bound=Callable[..., Any])

COMPILED_FOLDERS = ("normal", "likelihood", "data/random", "linear/kernels")  # all that a kernel may use


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It makes no arrays, so it counts no references, and compiles sooner."""
    return _cached(function, _compiled(function))


def allocating(function: Function) -> Function:
    """Compile a function that Python calls, and that makes arrays or assigns to slices."""
    return _cached(function, _compiled(function, _nrt=True))


def _cached(function: Function, compiled: Any) -> Function:
    try:
        compiled._cache = _QuickCache(function)
    except RuntimeError:  # neither the installation nor the user's cache folder can be written to
        notice.is_cached = False
    return cast(Function, compiled)


def called(function: Function) -> Function:
    """Compile a function for kernels to call. One with loops compiles sooner this way than `inlined`."""
    return _compiled(function, no_cpython_wrapper=True)


def inlined(function: Function) -> Function:
    """Compile a function into the kernels that call it."""
    return _compiled(function, forceinline=True, no_cpython_wrapper=True)


def summing(function: Function) -> Function:
    """Compile, for kernels to call, a loop whose sums may be regrouped to fill the vector registers."""
    return _compiled(function, no_cpython_wrapper=True, fastmath={"contract", "reassoc"})


def _compiled(function: Function, **options: Any) -> Function:
    # Python's checks for division by zero would keep loops from being vectorized.
    defaults: dict[str, Any] = {
        "error_model": "numpy",
        "nogil": True,
        "no_cfunc_wrapper": True,
        "fastmath": {"contract"},
        "_nrt": False,
    }
    return cast(Function, numba.njit(function, **(defaults | options)))


class _QuickCache(FunctionCache):
    """Loads machine code without first importing the whole compiler and scipy.linalg, which takes half a second."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)  # type: ignore[no-untyped-call]
        # Numba watches only the kernel's own file, so an upgrade could leave old code inlined from another.
        digest = _sources_digest(function.__module__)
        self._cache_file = _CheckedFiles(self._cache_path, self._impl.filename_base, digest)  # type: ignore[no-untyped-call]

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        rtsys.initialize(target_context)
        target_context.refresh = lambda: None  # numba holds its compiler's lock throughout
        try:
            return super().load_overload(sig, target_context)  # type: ignore[no-untyped-call]
        finally:
            del target_context.refresh

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)  # type: ignore[no-untyped-call]
        except OSError:  # a full disk, or a folder that has become read-only: the kernel is in memory all the same
            notice.is_cached = False


class _CheckedFiles(IndexDataCacheFile):
    """One kernel's index and data files. Whatever is damaged counts as absent, so it is compiled and written again.

    Machine code is stored with a checksum, since a changed byte could crash the process or alter a result. It also
    carries its key and its sources' digest: numba writes the index first, so a failed write can leave a new index
    pointing at old code.
    """

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((self._source_stamp, key, data))
        super().save(key, (zlib.crc32(payload), payload))  # type: ignore[no-untyped-call]

    def load(self, key: Any) -> Any:
        try:
            checksum, payload = super().load(key)  # type: ignore[no-untyped-call]
            if zlib.crc32(payload) != checksum:
                return None
            stamp, stored_key, data = pickle.loads(payload)
        except Exception:  # nothing is stored, or it is damaged, and then unpickling can raise almost anything
            return None
        return data if (stamp, stored_key) == (self._source_stamp, key) else None

    def _load_index(self) -> Any:
        try:
            return dict(super()._load_index())  # type: ignore[no-untyped-call]
        except Exception:
            return {}


@cache
def _sources_digest(module: str) -> str:
    """Of this file, the module's, and those in COMPILED_FOLDERS that it imports from, directly or not."""
    package = Path(__file__).parents[1]
    sources: dict[str, bytes] = {}
    waiting = [__name__, module]
    while waiting:
        name = waiting.pop().removeprefix("ermcli.").replace(".", "/")
        file = package / f"{name}.py"
        if name not in sources and name.startswith(COMPILED_FOLDERS) and file.exists():
            sources[name] = file.read_bytes()
            waiting += re.findall(r"^from (ermcli\S+) import", sources[name].decode(), re.MULTILINE)
    return hashlib.sha256(b"".join(sources.values())).hexdigest()


class _FirstCompilation(event.Listener):
    """Tells the front end, and sets up the compiler."""

    announced = False

    def on_start(self, started: Any) -> None:
        if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("ermcli."):
            self.announced = True
            llvm.set_option("ermcli", "-unroll-runtime=false")  # unrolled, our loops compile longer and run no faster
            for listener in notice.listeners:
                listener()

    def on_end(self, ended: Any) -> None:
        pass


class _CollectionPause(event.Listener):
    """The compiler makes millions of small objects, and searching them for cycles would take a sixth of its time."""

    depth = 0  # one compilation may begin others
    was_enabled = False

    def on_start(self, started: Any) -> None:
        if self.depth == 0:
            self.was_enabled = gc.isenabled()
            gc.disable()
        self.depth += 1

    def on_end(self, ended: Any) -> None:
        self.depth -= 1
        if self.depth == 0 and self.was_enabled:
            gc.enable()


event.register("numba:compile", _FirstCompilation())
event.register("numba:compile", _CollectionPause())
