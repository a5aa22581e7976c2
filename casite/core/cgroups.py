"""The limits that Linux's control groups put on this process: a container's, or a batch job's.

Groups nest, and the limit of each one holds for all that is inside it. Slurm, for one, limits the
job and runs the process two or three groups further down. So every group is read, from this
process's own up to the top, under version 1 and version 2 alike. Other systems have no such files,
and so no limits.
"""

from __future__ import annotations

import math
import os
import re
from functools import cache
from pathlib import Path, PurePosixPath

_ROOT = Path("/")
# Version 1 writes "no limit" as the last whole page below 2⁶³.
_UNLIMITED = 2**62
# What the kernel takes back before it kills anything: cached files, and the caches of their names.
# Files in /dev/shm cannot be dropped, and these counts leave them out.
_RECLAIMABLE_V1 = ("total_active_file", "total_inactive_file")
_RECLAIMABLE_V2 = ("active_file", "inactive_file", "slab_reclaimable")


def memory_room() -> float:
    """Bytes left under the tightest limit, after what all of its processes hold; or infinity."""
    return min(map(_room, _groups(_ROOT, "memory")), default=math.inf)


def cpu_quota() -> float:
    """How many cores' worth of time the tightest quota allows; or infinity."""
    return min(map(_quota, _groups(_ROOT, "cpu")), default=math.inf)


def _room(group: Path) -> float:
    reclaimable: tuple[str, ...]
    # Above memory.high a process is not killed, but it is slowed almost to a halt.
    limit = min(_number(group / "memory.max"), _number(group / "memory.high"))
    if limit < _UNLIMITED:
        usage, counts, reclaimable = "memory.current", _counts(group), _RECLAIMABLE_V2
    elif (limit := _number(group / "memory.limit_in_bytes")) < math.inf:
        usage, counts, reclaimable = "memory.usage_in_bytes", _counts(group), _RECLAIMABLE_V1
        # This tells of the groups above, even those that a container cannot see.
        limit = min(limit, counts.get("hierarchical_memory_limit", limit))
    if limit >= _UNLIMITED:
        return math.inf
    held = _number(group / usage, otherwise=0) - sum(counts.get(name, 0) for name in reclaimable)
    return max(limit - max(held, 0), 0)


def _quota(group: Path) -> float:
    """Both versions give microseconds a period, with "max" or -1 for no quota."""
    words = _text(group / "cpu.max").split() or [
        _text(group / f"cpu.cfs_{name}_us") for name in ("quota", "period")
    ]
    try:
        allowed, period = map(int, words)
    except ValueError:
        return math.inf
    return allowed / period if allowed > 0 and period > 0 else math.inf


@cache
def _groups(root: Path, controller: str) -> tuple[Path, ...]:
    """The folders of this process's group and of those around it."""
    places = {}  # by the type of file system
    for line in _text(root / "proc/self/cgroup").splitlines():
        if membership := re.fullmatch(r"\d+:([^:]*):(.*)", line):
            controllers, place = membership.groups()
            if not controllers or controller in controllers.split(","):
                places["cgroup" if controllers else "cgroup2"] = PurePosixPath(place)
    groups = []
    for line in _text(root / "proc/self/mountinfo").splitlines():
        mount = re.fullmatch(r"\S+ \S+ \S+ (\S+) (\S+) .* - (cgroup2?) \S* (\S+)", line)
        if mount is None or mount[3] not in places:
            continue
        if mount[3] == "cgroup" and controller not in mount[4].split(","):
            continue
        # A container has only its own part of the tree mounted.
        shown, top, place = _unescaped(mount[1]), _unescaped(mount[2]), places[mount[3]]
        inside = place.is_relative_to(shown) and ".." not in place.parts
        below = place.relative_to(shown) if inside else PurePosixPath()
        groups += [root / top.lstrip("/") / part for part in (below, *below.parents)]
    return tuple(groups)


def _unescaped(path: str) -> str:
    """The table of mounts writes spaces and backslashes in octal."""
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), path)


def _text(path: Path) -> str:
    try:
        return os.fsdecode(path.read_bytes())
    except OSError:
        return ""


def _number(path: Path, otherwise: float = math.inf) -> float:
    text = _text(path).strip()
    return int(text) if text.isdecimal() else otherwise


def _counts(group: Path) -> dict[str, int]:
    lines = re.findall(r"^(\w+) (\d+)$", _text(group / "memory.stat"), re.MULTILINE)
    return {name: int(count) for name, count in lines}
