"""Numba's cache of compiled kernels, made so that no trouble with the disk can stop a run."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, NullCache

from casite.core.progress import watched

_failed = False


def cache_for(function: Callable[..., Any]) -> Any:
    """What a Numba dispatcher loads this function from, and saves it to."""
    try:
        return _ForgivingCache(function)
    except (RuntimeError, OSError):  # Numba found no folder that it can write to
        return _NoCache()


def cache_has_failed() -> bool:
    """Whether this process has compiled a kernel that it could not save."""
    return _failed


def _go_on_without(reason: str) -> None:
    global _failed
    if not _failed and watched():
        print(
            f"Cannot keep the compiled kernels ({reason}), so the next run will compile them "
            "again. Set NUMBA_CACHE_DIR to a folder with room.",
            file=sys.stderr,
        )
    _failed = True


class _NoCache(NullCache):
    def save_overload(self, sig: Any, cres: Any) -> None:
        _go_on_without("no folder for them is writable")


@cache
def _last_edit(folder: Path) -> float:
    """When any file changed whose code a kernel in this folder may have compiled into itself."""
    files = [*folder.glob("*.py"), Path(__file__).with_name("simd.py")]
    return max(file.stat().st_mtime for file in files)


class _ForgivingCache(FunctionCache):
    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Numba looks only at a kernel's own file, and would go on running a neighbour's old code.
        index, folder = self._cache_file, Path(function.__code__.co_filename).parent
        index._source_stamp = index._source_stamp, _last_edit(folder)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a file that is unreadable or was cut short can raise anything
            self._forget()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except Exception as error:  # saving reads the index too
            # Numba writes its index before the code. Left alone, the index could now name a file
            # from an older version of the kernel, and the next run would execute that.
            self._forget()
            _go_on_without(getattr(error, "strerror", None) or "their cache is damaged")

    def _forget(self) -> None:
        """Delete the index. Unlike Numba's `flush`, that takes no room on the disk."""
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)
