"""Compiling on two cores.

Numba compiles one kernel at a time. So while a first multilevel run compiles those that it needs
first, a second process compiles those that it needs last, and leaves them in the cache.
"""

from __future__ import annotations

import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from casite.core.kernel_cache import cache_has_failed
from casite.core.kernels import has_compiled
from casite.core.threads import cores
from casite.matrix.lines import LineChain
from casite.solvers.levels import line_kernels
from casite.solvers.levels.level import Level
from casite.solvers.levels.lines import LineLevel
from casite.solvers.multilevel.anderson import Anderson
from casite.solvers.multilevel.basins import Basins


@contextmanager
def compiling_ahead(level: Level) -> Iterator[None]:
    """Around a run on this level. It does nothing once the kernels are cached."""
    child = None
    first = has_compiled() and not getattr(line_kernels.restrict, "signatures", True)
    can_help = cores() > 1 and not hasattr(sys, "frozen") and not cache_has_failed()
    if first and can_help and isinstance(level, LineLevel):
        path = os.pathsep.join(map(os.path.abspath, sys.path))
        quiet = subprocess.DEVNULL
        with suppress(OSError):  # then this process compiles them all
            child = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__],
                stdin=quiet,
                stdout=quiet,
                stderr=quiet,
                env=os.environ | {"PYTHONPATH": path},
            )
    try:
        yield
    finally:
        if child is not None:
            child.kill()
            child.wait()


def compile_late_kernels() -> None:
    """Run them on two lines with a peak each."""
    zeros, other = np.zeros(2, np.int32), np.array([1, 0], np.int32)
    table = np.array([[1.0, 1.0, 0.0], [0.0, 1.0, 1.0], [1.0, 1.0, 1.0]])
    chain = LineChain(table, zeros, zeros + 1, np.arange(3), other, zeros, zeros + 2, np.ones(2))
    level, x = LineLevel(chain), np.array([3.0, 1.0, 2.0, 1.0, 1.0, 1.0])
    anderson = Anderson(len(x), 2)
    anderson.observe(x, x.copy())
    anderson.advance(x.copy(), x.copy())
    coarsening = level.coarsening(zeros)
    coarsening.correct(x.copy(), coarsening.restrict(x))
    Basins(level, x).flows(x)
    level.net_flow(x)
    level.largest_exit_rate()


if __name__ == "__main__":
    compile_late_kernels()
