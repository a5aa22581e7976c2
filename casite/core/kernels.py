"""Compiling kernels, and a clock that leaves compiling and importing out."""

from __future__ import annotations

import importlib
import sys
import threading
import time
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

from casite.core.kernel_cache import cache_for
from casite.core.progress import watched

Function = TypeVar("Function", bound=Callable[..., Any])

# An unsigned index spares Numba's test for a negative one, which would stop vectorisation.
unsigned = cast(Callable[[Any], int], numba.uint64)
# A callee is compiled once for each width of integer that it is given; this makes them one.
wide = cast(Callable[[Any], int], numba.int64)


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. A kernel allocates nothing and releases the GIL.

    Sums may be reordered and fused, but infinities and NaNs keep their meaning. Without Numba's
    runtime there is no reference counting, so array views are free and compiling is quicker.
    """
    return _compiled(function, {"contract", "reassoc", "nsz"})


def inner_kernel(function: Function) -> Function:
    """A `kernel` that only others call. It compiles sooner, but a call from Python crashes."""
    return _compiled(function, {"contract", "reassoc", "nsz"}, no_cpython_wrapper=True)


def ordered_kernel(function: Function) -> Function:
    """An `inner_kernel` whose sums may be fused, but keep their order."""
    return _compiled(function, {"contract"}, no_cpython_wrapper=True)


def strict_kernel(function: Function) -> Function:
    """A `kernel` whose sums are neither reordered nor fused."""
    return _compiled(function, False)


def _compiled(function: Function, fastmath: set[str] | bool, **more: bool) -> Function:
    options: dict[str, Any] = {
        "nogil": True,
        "fastmath": fastmath,
        "error_model": "numpy",
        "no_cfunc_wrapper": True,
        "_nrt": False,
        **more,
    }
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher._cache = cache_for(function)  # all that cache=True does, with a cache of our own
    return cast(Function, dispatcher)


class _CompilerTime(event.Listener):
    """Adds up the time in which any thread compiles a kernel or loads one from the cache."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._since = 0.0
        self._lock = threading.Lock()

    def on_start(self, _: event.Event | None = None) -> None:
        with self._lock:
            if self._depth == 0:
                self._since = time.perf_counter()
            self._depth += 1

    def on_end(self, _: event.Event | None = None) -> None:
        with self._lock:
            self._depth -= 1
            if self._depth == 0:
                self.seconds += time.perf_counter() - self._since


class _CompilerNotice(event.Listener):
    """Says once why a first run is slow."""

    compiled = False

    def on_start(self, happening: event.Event) -> None:
        module = happening.data["dispatcher"].py_func.__module__ or ""
        if self.compiled or not module.startswith("casite."):
            return
        self.compiled = True
        if watched():
            print("Compiling kernels for the first time; later runs reuse them.", file=sys.stderr)

    def on_end(self, _: event.Event) -> None:
        """Nothing to say."""


_compiler_time, _notice = _CompilerTime(), _CompilerNotice()
event.register("numba:compiler_lock", _compiler_time)
event.register("numba:compile", _notice)


def has_compiled() -> bool:
    """Whether this process has met a kernel that was not in the cache."""
    return _notice.compiled


def csgraph() -> Any:
    """SciPy's graph algorithms, too slow to import at start-up. `clock` stands still meanwhile."""
    _compiler_time.on_start()
    try:
        return importlib.import_module("scipy.sparse.csgraph")
    finally:
        _compiler_time.on_end()


def clock() -> float:
    """Seconds on a clock that stands still while kernels are compiled or loaded."""
    return time.perf_counter() - _compiler_time.seconds
