"""How far a vector with a small residual may be from π.

The error can be as large as residual/(1 − |λ₂|), and no count of steps reveals an eigenmode that is
slow enough. So where the chain's entries are at hand, the error is measured against the default
solver, which costs far less than the run did. For an operator it is bounded from the slowest
eigenmode that can be found.
"""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Floats
from casite.errors import TooLargeError
from casite.matrix.orthonormal import basis
from casite.solvers.auto import Auto
from casite.solvers.multilevel.stopping import relative_change
from casite.solvers.power.extraction import slowest_rate
from casite.solvers.power.loop import Check, State, subspace
from casite.solvers.power.steppers import Stepper
from casite.solvers.problem import Problem

_SAFETY = 3.0  # the rate is measured in the 2-norm, and the error in the 1-norm
_ROUNDING = 2e-16  # of one step
_AVERAGINGS = 3  # each damps rotations further
_HOLDS, _MOST_ROUNDS = 0.8, 20  # a rate that keeps this share of itself over a round has settled


def measured_error(problem: Problem, x: Floats) -> tuple[float, float] | None:
    """The L1 error, and the worst relative one of the watched values; None if it will not fit."""
    try:
        reference = Auto().run(problem)
    except TooLargeError:
        return None
    if reference.failure:
        return 2.0, 0.0
    watch = problem.watch
    watched = 0.0 if watch is None else relative_change(watch(x), watch(reference.x))
    return float(np.abs(x - reference.x).sum()) + reference.error_estimate, watched


def bounded_error(stepper: Stepper, state: State, best: Check) -> float:
    """The residual over the slowest rate that the block and its probe can find."""
    if stepper.size == 1:
        return 0.0
    # Eigenmodes that died out during the run are now unseen: allow for one that slow.
    rate = min(_settled_rate(stepper, state), 10 / state.step, 1.0)
    residual = np.abs(stepper.advance(best.pi[:, None], 1)[:, 0] - best.pi).sum()
    state.extraction_matvecs += 1
    return float(_SAFETY * (residual + _ROUNDING) / max(rate, _ROUNDING))


def _settled_rate(stepper: Stepper, state: State) -> float:
    """The slowest decay rate. Traces of faster eigenmodes inflate it, so step on until it holds.

    The sliding window is kept as long as in the run, so that it cancels the same ones.
    """
    blocks, steps, rate = state.blocks, max(state.step // 15, 10), np.inf
    for _ in range(_MOST_ROUNDS):
        before, rate = rate, _rate_within(stepper, blocks, state)
        if rate > _HOLDS * before or rate == np.inf:
            return min(rate, before)
        if rate < _ROUNDING:
            break
        block = basis(blocks[-1:])
        for _ in range(_AVERAGINGS):
            block = _averaged(stepper, block, steps)
        blocks = [block]
        while len(blocks) < len(state.blocks):
            blocks.append(stepper.advance(blocks[-1], 1))
        state.extraction_matvecs += (_AVERAGINGS * steps + len(blocks) - 1) * block.shape[1]
    return 0.0


def _rate_within(stepper: Stepper, blocks: list[Floats], state: State) -> float:
    u, z = subspace(stepper, blocks)
    state.extraction_matvecs += u.shape[1]
    return slowest_rate(u, z)


def _averaged(stepper: Stepper, block: Floats, steps: int) -> Floats:
    """The mean of the next iterates. It damps rotations, which steps alone would let last."""
    total = np.zeros_like(block)
    for _ in range(steps):
        block = stepper.advance(block, 1)
        total += block
    return total / steps
