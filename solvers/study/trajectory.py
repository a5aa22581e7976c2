"""One seeded trajectory, read by every cell that it can serve.

A window changes only the extraction. A narrower block starts as the first columns of a wider one,
and a QR keeps their span. So the widest block's steps serve all block sizes and all windows.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from casite.core.arrays import Floats
from casite.matrix.orthonormal import orthonormalised
from casite.solvers import BlockPower
from casite.solvers.power.loop import State, check, starting_state
from casite.solvers.power.steppers import Stepper
from solvers.study.plan import EXTRACT, SEED, TOL
from solvers.study.records import Reading, Run

_CHECKS_A_DOUBLING = 32
_ORTHONORMALISE_EVERY = 8192
_LATEST_FIRST_CHECK = 4096

# A cell's steps are to cost about this many times its extractions, until it nears the tolerance.
_STEPS_TO_EXTRACTIONS = 40

# The share of its projected distance from the tolerance that a cell goes before its next check.
_APPROACH = 0.85


def _power_of_two(least: float) -> int:
    return 1 << max(math.ceil(least) - 1, 0).bit_length()


def _method(block: int) -> BlockPower:
    return BlockPower(block=block, seed=SEED, extract=EXTRACT)


def _steps_left(readings: Sequence[Reading]) -> float:
    """At the latest rate or the mean one, whichever is the quicker."""
    if len(readings) < 2:
        return math.inf
    last = readings[-1]
    rate = max(
        math.log(earlier.residual / last.residual) / (last.step - earlier.step)
        for earlier in (readings[len(readings) // 2 - 1], readings[-2])
    )
    return math.log(last.residual / TOL) / rate if rate > 0 else math.inf


@dataclass(frozen=True)
class Trajectory:
    """`truth` is the default solver's π, and `longest` the longest window."""

    stepper: Stepper
    truth: Floats
    nonzeros: int
    longest: int

    def start(self, block: int) -> Floats:
        return starting_state(self.stepper.size, _method(block)).blocks[0]

    def next_check(self, block: int, window: int, readings: Sequence[Reading]) -> int:
        """It depends on the cell's own readings alone, and lies on a grid that all cells share."""
        step, width, size = readings[-1].step if readings else 0, block * window, self.stepper.size
        # In a step's multiply-adds, fitted to timings. On a tiny chain it is not worth saving.
        extraction = size * (width + 50) * (width + 100) if size > 1000 else 0
        affordable = _STEPS_TO_EXTRACTIONS * extraction / (self.nonzeros * block)
        gap = min(affordable, max(step, _LATEST_FIRST_CHECK), _APPROACH * _steps_left(readings))
        grid = _power_of_two(max(self.longest, gap / 3, (step + 1) / (2 * _CHECKS_A_DOUBLING)))
        return max(int(step + gap) // grid, step // grid + 1) * grid

    def onward(self, runs: Mapping[int, Run], block: Floats) -> Floats:
        """Take `runs`, which are at one step, to the next stop, and add the readings due there."""
        step = next(iter(runs.values())).step
        checks = {
            (size, window): self.next_check(size, window, readings)
            for size, run in runs.items()
            for window, readings in run.readings.items()
            if not run.finished(window, TOL)
        }
        goal = min(*checks.values(), (step // _ORTHONORMALISE_EVERY + 1) * _ORTHONORMALISE_EVERY)
        due = [cell for cell, when in checks.items() if when == goal]
        singly = max((window for _, window in due), default=1) - 1
        block = self.stepper.advance(block, goal - step - singly)
        # Each iterate is kept only as wide as the cells that reach back to it.
        iterates = []
        for back in range(singly, -1, -1):
            needed = max((size for size, window in due if window > back), default=0)
            iterates.append(np.ascontiguousarray(block[:, :needed]))
            block = self.stepper.advance(block, 1) if back else block
        for size, window in due:
            state = State([iterate[:, :size] for iterate in iterates[-window:]], step=goal)
            found = check(self.stepper, state, _method(size))
            error = np.abs(found.pi - self.truth).sum()
            reading = Reading(goal, float(f"{found.residual:.4g}"), float(f"{error:.3g}"))
            runs[size].readings[window].append(reading)
        for run in runs.values():
            run.step = goal
        return orthonormalised(block)
