"""What the benchmarks share: clocks, the unit of time, peak memory, and their output."""

from __future__ import annotations

import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import psutil
from scipy import sparse

from casite.core.threads import cores

Value = TypeVar("Value")

_RUSAGE_BYTES = 1 if sys.platform == "darwin" else 1024

# A child's peak starts from its parent's size, so a small process stands between the two.
_MEASURE = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def timed(job: Callable[[], Value]) -> tuple[float, Value]:
    """The wall-clock seconds of one call, and its value."""
    start = time.perf_counter()
    value = job()
    return time.perf_counter() - start, value


def best_of(repeats: int, job: Callable[[], Value]) -> tuple[float, Value]:
    """The seconds and the value of the quickest of several calls."""
    return min((timed(job) for _ in range(repeats)), key=lambda run: run[0])


def product_seconds(matrix: sparse.csr_array) -> float:
    """One SciPy product of this matrix and a vector: a unit that travels between machines."""
    vector = np.full(matrix.shape[1], 1 / matrix.shape[1])
    return best_of(15, lambda: matrix @ vector)[0]


def peak_memory(command: Sequence[str]) -> int:
    """The most bytes that a command holds in RAM."""
    if sys.platform == "win32":
        return watched_peak(command)
    output = subprocess.check_output([sys.executable, "-c", _MEASURE, *command])
    return int(output) * _RUSAGE_BYTES


def watched_peak(command: Sequence[str]) -> int:
    """`peak_memory` by looking while it runs, since Windows forgets a process that has ended."""
    peak = 0
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as child:
        while child.poll() is None:
            with suppress(psutil.Error):
                top = psutil.Process(child.pid)  # a virtual environment's python starts another
                peak = max(peak, *map(_peak_of, [top, *top.children(recursive=True)]))
            time.sleep(0.005)
    if child.returncode:
        raise subprocess.CalledProcessError(child.returncode, command)
    return peak


def own_peak_memory() -> int:
    """The most bytes that this process has held in RAM."""
    if sys.platform == "win32":
        return _peak_of(psutil.Process())
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _RUSAGE_BYTES


def _peak_of(process: psutil.Process) -> int:
    memory = process.memory_info()
    return int(getattr(memory, "peak_wset", memory.rss))


def machine(*packages: str) -> str:
    """The hardware, its load, and the versions of the numerical libraries and of `packages`."""
    processor = platform.processor() or platform.machine()
    if os.path.exists("/proc/cpuinfo"):
        for line in Path("/proc/cpuinfo").read_text("utf-8").splitlines():
            if line.startswith("model name"):
                processor = line.partition(":")[2].strip()
    versions = ", ".join(f"{p} {version(p)}" for p in ("numpy", "scipy", "numba", *packages))
    return (
        f"{processor}, {cores()} core{'s' * (cores() > 1)}, "
        f"{psutil.virtual_memory().total / 1e9:.0f} GB, "
        f"load {psutil.getloadavg()[0]:.1f}; {platform.system()}, "
        f"Python {platform.python_version()}, {versions}"
    )


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    """Whole numbers get thousands separators, and others three digits."""

    def cell(value: object) -> str:
        if isinstance(value, int) or (isinstance(value, float) and value >= 100):
            return f"{value:,.0f}"
        return f"{value:.3g}" if isinstance(value, float) else str(value)

    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(cell, line))} |" for line in lines)


def measured_apart(module: str, cases: list[list[str]]) -> list[dict[str, Any]]:
    """Print and return a row for each list of flags, from `python -m module --child`.

    Each case has a process of its own, so that its peak memory is its own.
    """
    rows = []
    for flags in cases:
        command = [sys.executable, "-m", module, "--child", *flags]
        rows.append(json.loads(subprocess.check_output(command, cwd=Path(__file__).parents[1])))
        print(rows[-1], file=sys.stderr)
    print(f"\n{markdown_table(list(rows[0]), [list(row.values()) for row in rows])}")
    return rows
