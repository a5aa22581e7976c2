"""How much memory there is to use."""

from __future__ import annotations

import sys

from casite.core import cgroups
from casite.errors import TooLargeError

# Fewer bytes than this are not asked for, since the asking would take longer than the work.
ALWAYS_THERE = 2**24


def available_memory() -> int:
    """Bytes that this process can still take, within its job's, container's and shell's limits."""
    import psutil

    room = [psutil.virtual_memory().available]
    # macOS has `ulimit` too, but a process's size there is mostly addresses that it never uses.
    if sys.platform == "linux":
        import resource

        used = psutil.Process().memory_info()
        room.append(cgroups.memory_room())
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            limit = resource.getrlimit(kind)[0]
            if limit != resource.RLIM_INFINITY:
                room.append(limit - taken)
    return int(max(min(room), 0))


def amount(number: float) -> str:
    """A count of any size, for a message."""
    if number < 10**15:
        return f"{int(number):,}"
    from decimal import Decimal

    return f"{Decimal(number):.2e}"


def gigabytes(size: float) -> str:
    return f"{size / 1e9:.3g} GB" if size < 10**12 else f"{amount(size // 10**9)} GB"


def require_memory(size: float, what: str, advice: str = "") -> None:
    """Refuse work that needs `size` bytes, unless they are there."""
    if size < ALWAYS_THERE:
        return
    room = available_memory()
    if size > room:
        raise TooLargeError(
            f"{what} needs about {gigabytes(size)} of memory, "
            f"and {gigabytes(room)} is available. {advice}".rstrip()
        )
