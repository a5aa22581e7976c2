"""A `BlockChain` as the solvers see it, and its stationary weights."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from casite.core.arrays import Flags, Floats, Ints
from casite.matrix.blocks import BlockChain
from casite.solvers.collocation.accuracy import Errors
from casite.solvers.collocation.band import Band, BlockFactors
from casite.solvers.collocation.choice import elimination_pays, patience, within_reach
from casite.solvers.collocation.iteration import Iteration
from casite.solvers.collocation.level import NOTHING, BlockLevel
from casite.solvers.collocation.tails import likely_lines, omission
from casite.solvers.collocation.tasks import Measure
from casite.solvers.collocation.upwind import upwind_weights
from casite.solvers.levels.classes import closed_classes
from casite.solvers.levels.level import FLOOR
from casite.solvers.method import Outcome
from casite.solvers.problem import Watch
from casite.solvers.report import NotUniqueError

# Among this many lines, the tails of signed weights are too wild to shape a cycle, or to balance.
_MANY_LINES = 50_000


class BlockProblem:
    """A chain of dense lines, as `Problem` is a true chain.

    `name` describes an unknown in messages. `watch` gives values of the weights that must settle
    relative to themselves. `guess` holds weights to start from, on any number of points a line.
    """

    def __init__(
        self,
        chain: BlockChain,
        name: Callable[[int], str] = str,
        guess: Floats | None = None,
        watch: Watch | None = None,
    ) -> None:
        self.chain, self.name, self.size = chain, name, chain.size
        self._guess, self._watch = guess, watch
        self.whole = BlockLevel.of(chain)

    @cached_property
    def classes(self) -> list[Ints]:
        """The lines of each closed class."""
        return closed_classes(self.whole.graph)

    def states_of(self, lines: Ints) -> Ints:
        """The numbers of the unknowns of these lines."""
        length = self.chain.length
        return (lines[:, None].astype(np.int64) * length + np.arange(length)).ravel()

    @cached_property
    def closed(self) -> Flags:
        """Which lines are in the closed class. Raises `NotUniqueError` if there are several."""
        if len(self.classes) > 1:
            raise NotUniqueError([self.states_of(lines) for lines in self.classes], self.name)
        closed = np.zeros(self.chain.lines, bool)
        closed[self.classes[0]] = True
        return closed

    @cached_property
    def level(self) -> BlockLevel:
        """The closed class."""
        return self.whole.part(self.closed, closed=True)

    def expand(self, x: Floats, lines: Flags) -> Floats:
        """From these lines to all unknowns, with 0 on the others."""
        if len(x) == len(lines):
            return x.ravel()
        whole = np.zeros(self.whole.shape)
        whole[lines] = x
        return whole.ravel()

    def rate_into(self, values: Floats) -> Floats:
        """Σ rates·values over the links to other lines: for flags, the rate into those lines."""
        return self.whole.across(values, adjoint=True).ravel()

    def flow_into(self, x: Floats) -> Floats:
        """The flow that the weights x send into each unknown from other lines."""
        return self.whole.across(x, adjoint=False).ravel()

    def watching(self, watch: Watch | None, lines: Flags) -> Watch | None:
        """A watch on all unknowns, as one on these lines."""
        return None if watch is None else lambda x: watch(self.expand(x, lines))

    def stationary(self, tol: float = 1e-10, max_steps: int | None = None) -> Outcome:
        """The weights of all unknowns, which sum to 1.

        `tol` bounds the sum of their errors, relative to the sum of their sizes. Watched values are
        right to 1000·`tol` of themselves, and at least to 1e-7. Iteration that has not converged
        after about `max_steps` cycles gives way to elimination, if that is within reach.
        """
        level, watch = self.level, self.watching(self._watch, self.closed)
        band = Band.narrowest(level)
        if not elimination_pays(band, eliminations=2):
            many = level.lines >= _MANY_LINES and level.length > 1
            outcome = (self._guided if many else self._iterated)(tol, patience(band, max_steps))
            if not (outcome.failure and within_reach(band)):
                return outcome
            return self._outcome("elimination", *_eliminated(band, watch), tol, outcome.steps)
        return self._outcome("elimination", *_eliminated(band, watch), tol)

    def _outcome(
        self, method: str, x: Floats, errors: Errors, tol: float, steps: int = 0
    ) -> Outcome:
        failure = errors.shortfall(tol)
        failure = failure and f"The {method} on {x.shape[1]} points a line failed: {failure}."
        error = errors.whole if math.isfinite(errors.whole) else math.inf
        return Outcome(method, self.expand(x, self.closed), error, steps, steps, steps, failure)

    def _iterated(self, tol: float, most: int) -> Outcome:
        level, start = self.level, self._start()
        iteration = Iteration(level, np.ones(level.shape) if start is None else start)
        task = Measure(level, NOTHING, self.watching(self._watch, self.closed))
        x = iteration.solve(task, tol, most)
        return self._outcome("iteration", x, iteration.errors, tol, iteration.steps)

    def _guided(self, tol: float, most: int) -> Outcome:
        """For very many lines. Those too rare to matter keep the weights of the upwind chain."""
        x, watch = upwind_weights(self.level), self.watching(self._watch, self.closed)
        kept = likely_lines(self.level, x, tol, watch)
        found, errors, steps = self._on_lines(kept, x[kept], tol, most)
        omitted = omission(self.level, x, kept, found, watch)
        x[kept] = found * x[kept].sum()
        outcome = self._outcome("iteration", x, errors, tol, steps)
        if outcome.failure:
            return outcome
        return replace(outcome, error_estimate=outcome.error_estimate + omitted)

    def _on_lines(
        self, kept: Flags, guide: Floats, tol: float, most: int
    ) -> tuple[Floats, Errors, int]:
        """The weights of these lines of the closed class alone, their errors, and the cycles."""
        level, start = self.level.part(kept, closed=True), self._start()
        start = None if start is None else start[kept]
        lines = self.closed.copy()
        lines[self.closed] = kept
        iteration = Iteration(level, guide, guide=True)
        task = Measure(level, NOTHING, self.watching(self._watch, lines))
        return iteration.solve(task, tol, most, start), iteration.errors, iteration.steps

    def _start(self) -> Floats | None:
        """The guess on the closed class. Other points are taken to be spread as these are."""
        lines, length = self.whole.shape
        guess = self._guess
        if guess is None or len(guess) % lines or not 0 < np.abs(guess).sum() < math.inf:
            return None
        x = np.asarray(guess, float).reshape(lines, -1)[self.closed]
        if x.shape[1] != length:
            gaps = np.linspace(0, length - 1, x.shape[1])[:, None] - np.arange(length)
            x = x @ np.maximum(1 - np.abs(gaps), 0)
        return x + FLOOR


def _eliminated(band: Band, watch: Watch | None) -> tuple[Floats, Errors]:
    """Signed sums can cancel, so the error is measured: by eliminating from the other end too."""
    x, other = (BlockFactors.null_vector(way) for way in (band, band.reversed()))
    with np.errstate(all="ignore"):
        errors = Errors.of_measure(x, other - x, np.ones(len(x)), watch)
    return x, errors._replace(whole=errors.whole + np.finfo(float).eps)
