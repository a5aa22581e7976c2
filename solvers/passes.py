"""The cost of a pass when the matrix is not in memory: `python -m solvers.passes`.

A pass is one product PᵀX, with the allocation of its result. The file has just been written, so it
is in the page cache, except in the column that evicts it before each pass.
"""

from __future__ import annotations

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from scipy import sparse

import casite
from casite.solvers import NotConvergedError, stationary
from solvers.timing import best_of, machine, markdown_table, timed

ROOT = Path(__file__).resolve().parents[1]
BLOCKS = (1, 2, 4, 8, 16, 32, 64, 128)


def evicted_pass(operator: Any, path: Path, block: Any) -> float:
    """Seconds for a pass that starts with the file out of this machine's page cache."""
    if sys.platform != "linux":
        return float("nan")
    with path.open("rb") as stream:
        os.posix_fadvise(stream.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    return timed(partial(operator.rmatmat, block))[0]


def pass_times(chain: casite.Chain, path: Path, blocks: Sequence[int], repeats: int) -> str:
    disk, regenerated = casite.open_matrix(path), chain.transition_operator()
    stored = sparse.csr_array(chain.transition_matrix().T)
    rows = []
    for width in blocks:
        block = np.random.default_rng(width).random((chain.size, width))
        peer, expected = best_of(repeats, partial(stored.dot, block))
        seconds = []
        for operator in (regenerated, disk):
            np.testing.assert_allclose(operator.rmatmat(block)[::7], expected[::7], rtol=1e-12)
            seconds.append(min(timed(partial(operator.rmatmat, block))[0] for _ in range(repeats)))
        seconds.append(min(evicted_pass(disk, path, block) for _ in range(repeats)))
        rows.append(
            [width, 1e3 * peer, *(f"{1e3 * each:,.0f} ({each / peer:.2f})" for each in seconds)]
        )
    header = ["block", "SciPy, in memory", "regenerated", "disk, cached", "disk, evicted"]
    return f"ms a pass, and its ratio to SciPy's\n\n{markdown_table(header, rows)}"


def few_steps(operator: Any, steps: int) -> tuple[int, float]:
    """The steps that the power method took, and the residual that it reached."""
    try:
        report = stationary(operator, "power", max_steps=steps, check_every=steps).report
    except NotConvergedError as stopped:
        report = stopped.report
    return report.steps, report.residual


def capped(path: str, headroom: int, steps: int) -> None:
    """Cap this process's address space at its size plus `headroom`, then step, and try to load."""
    if sys.platform != "linux":
        raise RuntimeError("Only Linux enforces a cap on the address space.")
    import resource

    # Libraries, threads and their buffers take address space once, whatever the matrix is.
    with tempfile.TemporaryDirectory() as folder:
        warm = Path(folder) / "warm.chunks"
        casite.save_matrix(casite.load("ca-n2"), warm)
        few_steps(casite.open_matrix(warm), 2)
        casite.read_matrix(warm)
    size = psutil.Process().memory_info().vms
    resource.setrlimit(resource.RLIMIT_AS, (size + headroom, size + headroom))
    outcome: dict[str, Any] = {"size": size}
    try:
        casite.read_matrix(path)
        outcome["casite"] = "loaded"
    except (casite.TooLargeError, MemoryError) as error:
        outcome["casite"] = type(error).__name__
    try:
        Path(path).read_bytes()
        outcome["bytes"] = "loaded"
    except MemoryError:
        outcome["bytes"] = "MemoryError"
    operator = casite.open_matrix(path)
    outcome["seconds"], (outcome["steps"], outcome["residual"]) = timed(
        partial(few_steps, operator, steps)
    )
    print(json.dumps(outcome))


def under_a_cap(path: Path, steps: int, share: float) -> str:
    headroom = int(share * path.stat().st_size)
    code = f"from solvers.passes import capped; capped({str(path)!r}, {headroom}, {steps})"
    # With these, glibc hands freed arrays back at once, and keeps no reserve that escapes the cap.
    allocator = {"MALLOC_MMAP_THRESHOLD_": "131072", "MALLOC_ARENA_MAX": "1"}
    output = subprocess.check_output(
        [sys.executable, "-c", code], cwd=ROOT, env=os.environ | allocator, text=True
    )
    child, free = json.loads(output), few_steps(casite.open_matrix(path), steps)
    return (
        f"Address space capped at {headroom / 1e6:.0f} MB above the {child['size'] / 1e6:.0f} MB "
        f"of Python and its libraries\n\n"
        f"- casite.read_matrix: {child['casite']}\n"
        f"- reading the file's bytes: {child['bytes']}\n"
        f"- streaming: {child['steps']} steps in {child['seconds']:.2g} s, residual "
        f"{child['residual']:.6e} (without a cap {free[1]:.6e})"
    )


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="a small site, for the tests")
    parser.add_argument("--only", choices=("passes", "cap"))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--blocks", type=int, nargs="+", default=BLOCKS)
    parser.add_argument("--headroom", type=float, default=0.9, help="as a share of the file")
    parser.add_argument("--folder", help="where to write the file; by default a temporary folder")
    options = parser.parse_args(arguments)
    site = casite.load("ca-n40")
    chain = casite.build(site.replace(channels=20) if options.tiny else site)
    print(machine(), end="\n\n")
    with tempfile.TemporaryDirectory(dir=options.folder) as folder:
        path = Path(folder).resolve() / "p.chunks"
        seconds, _ = timed(partial(casite.save_matrix, chain, path))
        print(
            f"{chain.size:,} states; {path.stat().st_size / 1e6:.0f} MB written in {seconds:.2g} s",
            end="\n\n",
        )
        if options.only != "cap":
            blocks = (1, 4) if options.tiny else options.blocks
            print(pass_times(chain, path, blocks, options.repeats), end="\n\n", flush=True)
        if options.only != "passes" and sys.platform == "linux":
            print(under_a_cap(path, 5 if options.tiny else 100, options.headroom))


if __name__ == "__main__":
    main()
