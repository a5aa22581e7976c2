"""A guide for many lines: π of a true chain that hops between the points."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.matrix.lines import LineChain
from casite.solvers.collocation.level import BlockLevel
from casite.solvers.levels.level import FLOOR
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.problem import Problem

_TOL, _MOST_CYCLES = 1e-2, 8  # the hops themselves are no truer than this
_VECTORS = 16  # the memory of the solve, in vectors over all points
_AGAINST = 1e-6  # of a line's greatest speed, both ways, so that every point can be reached


def upwind_weights(level: BlockLevel) -> Floats:
    """Positive weights of a closed level. Hops keep each block's drift, and links their point."""
    chain, kinds = level.chain, len(level.chain.blocks)
    require_memory(8 * _VECTORS * chain.size, f"Solving for {chain.size:,} unknowns")
    speeds, gaps = chain.blocks @ (chain.points - chain.points[0]), np.diff(chain.points)
    least = _AGAINST * np.abs(speeds).max(axis=1, keepdims=True)
    up, down = np.zeros((2, kinds, level.length))
    up[:, :-1] = (np.maximum(speeds[:, :-1], 0) + least) / gaps
    down[:, 1:] = (np.maximum(-speeds[:, 1:], 0) + least) / gaps
    rows = chain.kind + np.int32(len(chain.table))
    lines = LineChain(
        np.concatenate([chain.table, up, down]), rows, rows + np.int32(kinds),
        chain.starts, chain.target, np.zeros_like(chain.target), chain.row, chain.weight,
    )  # fmt: skip
    problem = Problem(lines)
    x = problem.expand(Multilevel(_TOL, _MOST_CYCLES).run(problem).x)
    return np.asarray(x.reshape(level.shape) / x.sum() + FLOOR)
