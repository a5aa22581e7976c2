"""A `BlockChain` as the solvers see it, and its stationary weights."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from casite.core.arrays import Flags, Floats, Ints
from casite.core.memory import require_memory
from casite.matrix.blocks import BlockChain
from casite.solvers.collocation.band import Band, BlockFactors
from casite.solvers.collocation.level import BlockLevel
from casite.solvers.levels.classes import closed_classes
from casite.solvers.method import Outcome
from casite.solvers.problem import Watch
from casite.solvers.report import NotUniqueError


class BlockProblem:
    """`name` describes an unknown in messages. `watch` gives values of the weights that must
    settle relative to themselves.

    `guess` holds weights to start from. It may have another number of points on each line.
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

    def stationary(self, tol: float = 1e-10, max_steps: int | None = None) -> Outcome:
        """The weights of all unknowns, which sum to 1. `tol` bounds the sum of their errors."""
        band = Band.narrowest(self.level)
        require_memory(band.memory, f"Eliminating {self.size:,} unknowns")
        x, other = (BlockFactors.null_vector(way) for way in (band, band.reversed()))
        error = float(np.abs(x - other).sum())
        failure = "" if error <= tol else f"rounding leaves an error of about {error:.0e}"
        return Outcome("elimination", self.expand(x, self.closed), error, failure=failure)
