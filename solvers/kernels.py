"""The default solver's kernels beside the memory bandwidth, and the cost of starting.

Run it as `python -m solvers.kernels`. A kernel's bytes are the least that it must move: each of
its vectors once, read or written. Rate tables at the top level stay in the cache.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

import casite
from casite.solvers.levels.lines import LineLevel
from casite.solvers.multilevel.anderson import Anderson
from casite.solvers.multilevel.hierarchy import Stage
from solvers.bandwidth import memory_bandwidth
from solvers.timing import best_of, machine, markdown_table, timed

_DEPTH = 5
_IMPORTS = "import numba, scipy.sparse, pandas, sympy"


def kernels(channels: int, bandwidth: float) -> str:
    level = LineLevel(casite.build(casite.load("ca-n40").replace(channels=channels)).lines)
    x = np.random.default_rng(0).uniform(1, 2, level.size)
    level.smooth(x)
    coarsening = Stage(level, x, 3, 0.0).coarsening
    coarse, image, anderson = coarsening.coarse, x * 1.01, Anderson(level.size, _DEPTH)
    assert isinstance(coarse, LineLevel)
    for _ in range(_DEPTH):
        anderson.observe(x, image)
        anderson.advance(x, image)
    ones, tables = np.ones(coarse.size), coarse.chain.table.nbytes / level.size

    def factor() -> object:
        level.rates_changed()
        return level.pivots

    jobs: dict[str, tuple[Callable[[], object], float]] = {
        "relax forward": (partial(level.relax, x, False), 24),
        "relax backward": (partial(level.relax, x, True), 24),
        "factor the lines": (factor, 8),
        "flows between lines": (partial(level.inflows, x), 8),
        "restrict": (partial(coarsening.restrict, x), 8 + tables),
        "correct": (partial(coarsening.correct, x, ones), 16),
        "Anderson, observe": (partial(anderson.observe, x, image), 16 + 4 * _DEPTH),
        "Anderson, advance": (partial(anderson.advance, x, image), 28 + 8 * _DEPTH),
    }
    rows = []
    for name, (job, size) in jobs.items():
        each = best_of(6, job)[0] / level.size
        rows.append([name, each * 1e9, float(size), size / each / 1e9, size / each / bandwidth])
    header = [f"{level.size:,} states", "ns a state", "bytes a state", "GB/s", "share of bandwidth"]
    return markdown_table(header, rows)


def starting(names: Sequence[str], repeats: int) -> str:
    """Whole processes. A first run has an empty cache of kernels."""

    def run(*arguments: str, **variables: str) -> None:
        command = [sys.executable, *arguments]
        subprocess.run(command, check=True, capture_output=True, env=os.environ | variables)

    imports = best_of(repeats, partial(run, "-c", _IMPORTS))[0]
    rows: list[list[object]] = [[f'`python -c "{_IMPORTS}"`', "", imports, 1]]
    for name in names:
        with tempfile.TemporaryDirectory() as cache:
            solve = partial(run, "-m", "casite", "solve", name, NUMBA_CACHE_DIR=cache)
            first, later = timed(solve)[0], best_of(repeats, solve)[0]
        rows.append([f"`casite solve {name}`", first, later, later / imports])
    return markdown_table(["command", "first run, s", "later runs, s", "ratio"], rows)


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m solvers.kernels", description=__doc__)
    parser.add_argument("--channels", type=int, default=88, help="of Ca-N40, for the kernels")
    parser.add_argument("--start", nargs="*", default=["ca-n2", "ca-n40"], metavar="SITE")
    parser.add_argument("--repeats", type=int, default=5, help="runs to take the best of")
    options = parser.parse_args(arguments)
    bandwidth = memory_bandwidth()
    print(f"{machine()}\nMemory bandwidth: {bandwidth / 1e9:.1f} GB/s.")
    print(f"\n{kernels(options.channels, bandwidth)}\n\n{starting(options.start, options.repeats)}")


if __name__ == "__main__":
    main()
