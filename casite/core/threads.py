"""Running a kernel on all cores.

Kernels release the GIL, so plain threads serve. Unlike Numba's own parallel loops they add nothing
to the compile time, and they survive a fork and calls from several threads at once.
"""

from __future__ import annotations

import math
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from itertools import pairwise
from typing import Any, TypeVar

import numba

from casite.core import cgroups

Value = TypeVar("Value")

# Handing work to a thread takes about as long as streaming this many numbers.
_WORK_PER_THREAD = 300_000
_alone = ContextVar("alone", default=False)


def cores() -> int:
    """The cores that this process may use, within any CPU quota; or `NUMBA_NUM_THREADS`."""
    return int(min(getattr(numba.config, "NUMBA_NUM_THREADS"), _quota()))  # noqa: B009 (set late)


@cache
def _quota() -> float:
    """Numba counts the cores that a process may run on, but not how much of their time it gets."""
    quota = math.inf if "NUMBA_NUM_THREADS" in os.environ else cgroups.cpu_quota()
    return quota if math.isinf(quota) else math.ceil(quota)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(cores() - 1, 1), thread_name_prefix="casite")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


@contextmanager
def alone(wanted: bool = True) -> Iterator[None]:
    """Keep this thread's kernels to itself, because other threads have work for the cores."""
    token = _alone.set(wanted)
    try:
        yield
    finally:
        _alone.reset(token)


class _BlasLimit:
    """BLAS has one setting for the whole process: the first in lowers it, the last out restores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limit: Any = None

    def __enter__(self) -> None:
        with self._lock:
            if not self._holders:
                self._limit = _blas_libraries().limit(limits=1)
            self._holders += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._limit.restore_original_limits()


@cache
def _blas_libraries() -> Any:
    """Found once, because the search takes longer than a small solve."""
    import scipy.linalg  # noqa: F401 (SciPy has a BLAS of its own, which is found only if loaded)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


_blas_limit = _BlasLimit()


def one_blas_thread(wanted: bool = True) -> AbstractContextManager[None]:
    """Keep BLAS to one thread. Its others spin between calls, on the cores that kernels need.

    Uses may nest, and may overlap in several threads.
    """
    return _blas_limit if wanted else nullcontext()


def threads_for(work: float) -> int:
    """How many threads pay for a job that touches `work` numbers."""
    return 1 if _alone.get() else max(1, min(cores(), int(work // _WORK_PER_THREAD)))


def spans(count: int, parts: int) -> list[tuple[int, int]]:
    """`range(count)` cut into even parts."""
    return list(pairwise(count * part // parts for part in range(parts + 1)))


def together(job: Callable[..., Value], calls: Sequence[Sequence[Any]]) -> list[Value]:
    """Call `job` with each list of arguments, all at once."""
    if len(calls) == 1:
        return [job(*calls[0])]
    futures = [_pool().submit(job, *arguments) for arguments in calls[1:]]
    try:
        first = job(*calls[0])
    finally:
        wait(futures)
    return [first, *(future.result() for future in futures)]


def spread(job: Callable[..., Value], count: int, work: float, *arguments: Any) -> list[Value]:
    """Call `job(*arguments, begin, end)` on parts of `range(count)`, in as many threads as pay."""
    return together(job, [(*arguments, *span) for span in spans(count, threads_for(work))])


def relaxation_phases(count: int, reach: int, work: float) -> list[list[tuple[int, int]]]:
    """Spans for a Gauss-Seidel relaxation: phases run in turn, and a phase's spans together.

    No link is longer than `reach`, so the spans of a phase never read what another is writing,
    and the result does not depend on timing.
    """
    threads = min(threads_for(work / 2), count // (2 * max(reach, 1)))
    if threads < 2:
        return [[(0, count)]]
    parts = spans(count, 2 * threads)
    return [parts[0::2], parts[1::2]]
