"""The one loop: advance a block of s columns, keep the last t iterates, and extract."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from casite.core.arrays import Floats
from casite.core.kernels import clock
from casite.core.progress import Progress
from casite.errors import InputError
from casite.matrix.orthonormal import basis, orthonormalised
from casite.solvers.power.extraction import extract
from casite.solvers.power.settings import Settings
from casite.solvers.power.steppers import LazyStepper, Stepper

_LONGEST_INTERVAL = 10_000  # steps between extractions in the paper
# A residual that keeps this share of itself, after this many steps, has stopped falling.
_STUCK, _FEWEST_STEPS = 0.999, 200
# Steps go in batches of about this many seconds, so that progress shows between extractions.
_BATCH = 0.5


@dataclass(eq=False)
class State:
    """All that a run needs to go on: its last iterates, oldest first, as they were at `step`.

    A `probe` is one more column, which sums to 0 and so decays to the slowest eigenmode.
    """

    blocks: list[Floats]
    probe: bool = False
    step: int = 0
    lazy: bool = False
    extraction_matvecs: int = 0
    history: list[tuple[int, float, float]] = field(default_factory=list)  # step, residual, seconds

    @property
    def width(self) -> int:
        return self.blocks[-1].shape[1] - self.probe


@dataclass(frozen=True, eq=False)
class Check:
    """One extraction: the unit vector v and its residual."""

    step: int
    residual: float
    vector: Floats

    @cached_property
    def pi(self) -> Floats:
        """v scaled to sum to 1, with negative entries set to 0."""
        positive = np.maximum(self.vector if self.vector.sum() >= 0 else -self.vector, 0)
        return positive / positive.sum()

    @property
    def negative_mass(self) -> float:
        """The total of the negative entries, once v sums to 1."""
        total = abs(self.vector.sum())
        return float((np.abs(self.vector).sum() - total) / (2 * total)) if total else np.inf


def starting_state(size: int, method: Settings, probe: bool = False) -> State:
    rng = np.random.default_rng(method.seed)
    if method.start is None:
        # Drawn a column at a time, so that a wider block begins with the narrower one.
        block = rng.random((min(method.block, size), size)).T
    elif len(method.start) != size:
        raise InputError(f"start has {len(method.start):,} rows, and the chain {size:,} states.")
    else:
        block = method.start[:, :size]
    block = block / np.abs(block).sum(axis=0)
    # A wider block has columns to spare: their differences are probes.
    probe = probe and size > 1 and (block.shape[1] == 1 or method.start is not None)
    if probe:
        column = rng.random(size)
        block = np.column_stack([block, column - column.mean()])
    return State([np.ascontiguousarray(block)], probe)


def next_check(step: int, every: int | None) -> int:
    """By default extractions thin out, from every 100 steps to the paper's 10,000."""
    return step + (every or min(_LONGEST_INTERVAL, max(100, step // 400 * 100)))


def subspace(stepper: Stepper, blocks: list[Floats]) -> tuple[Floats, Floats]:
    """An orthonormal basis U of the blocks, and (Pᵀ − I)·U."""
    u = basis(blocks)
    z = stepper.advance(u, 1)
    z -= u
    return u, z


def check(stepper: Stepper, state: State, method: Settings) -> Check:
    u, z = subspace(stepper, [block[:, : state.width] for block in state.blocks])
    state.extraction_matvecs += u.shape[1]
    vector, residual = extract(u, z, method.extract)
    return Check(state.step, residual, vector)


def iterate(
    stepper: Stepper, method: Settings, state: State | None = None, bar: Progress | None = None
) -> Iterator[Check]:
    """Extractions up to `max_steps`. `state` is updated in place, and is whole at each of them."""
    state = state or starting_state(stepper.size, method)
    bar = bar or Progress(None)
    began = clock() - (state.history[-1][2] if state.history else 0.0)
    batch = 1
    while state.step < method.max_steps:
        goal = min(next_check(state.step, method.check_every), method.max_steps)
        block = _renewed(state.blocks[-1], state.width) if state.step else state.blocks[-1]
        state.lazy = state.lazy or _rotates(state.history)
        mover = LazyStepper(stepper) if state.lazy else stepper
        while state.step < goal:
            steps = 1 if method.qr else max(1, min(goal - method.window + 1 - state.step, batch))
            since = clock()
            block = mover.advance(block, steps)
            if method.qr:
                block = _renewed(block, state.width)
            state.step += steps
            if state.step > goal - method.window:
                state.blocks = [*state.blocks, block][-method.window :]
            batch = max(batch, int(min(8 * steps, steps * _BATCH / (clock() - since + 1e-9))))
            state.extraction_matvecs += steps * state.probe
            bar.advance(steps)
        if not np.isfinite(block.sum()):
            raise InputError("The products gave NaN or infinity, so this is not a Markov chain.")
        found = check(stepper, state, method)
        state.history.append((state.step, found.residual, clock() - began))
        yield found


def _renewed(block: Floats, width: int) -> Floats:
    """The same span with orthonormal columns, which would otherwise merge as they converge."""
    if block.shape[1] == width:
        return orthonormalised(block)
    probe = block[:, -1]
    return np.column_stack([orthonormalised(block[:, :-1]), probe / (np.abs(probe).max() or 1.0)])


def _rotates(history: list[tuple[int, float, float]]) -> bool:
    """Whether the iterates go round a period that the subspace is too narrow to average out.

    A slow eigenmode leaves a residual below 1/steps. A larger one that stays is a rotation.
    """
    count = len(history)
    if count < 4 or (count > 64 and count % 64):  # a long history is read only now and then
        return False
    earlier, later = (min(row[1] for row in half) for half in (history[: count // 2], history))
    steps = history[-1][0]
    return steps >= _FEWEST_STEPS and later * steps > 10 and later > _STUCK * earlier
