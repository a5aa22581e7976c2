"""A chain's equations, as analyses use them. Only this file tells the two kinds of chain apart."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from casite.core.arrays import Flags, Floats, Ints
from casite.model.chain.base import BaseChain
from casite.model.chain.chain import Chain
from casite.model.chain.points import PointChain
from casite.solvers.collocation import BlockProblem, BlockSystem, propagate_blocks
from casite.solvers.linear.system import LinearSystem
from casite.solvers.problem import Problem

System = LinearSystem | BlockSystem
Observe = Callable[[Floats], Floats]


class Equations(ABC):
    """Vectors have an entry for each state, or for each point; `keep` chooses whole lines."""

    problem: Problem | BlockProblem

    @cached_property
    def recurrent(self) -> Flags:
        """Which entries belong to the closed class."""
        states: Ints = self.problem.states_of(self.problem.classes[0])
        found = np.zeros(self.problem.size, bool)
        found[states] = True
        return found

    @abstractmethod
    def cleaned(self, weights: Floats) -> Floats:
        """Stationary weights without what can only be a solver's error."""

    @abstractmethod
    def system(
        self, weights: Floats, keep: Flags | None = None, shift: float = 0.0, uses: int = 1
    ) -> System:
        """shift·I − Q on `keep`: see `LinearSystem`."""

    @abstractmethod
    def propagate(
        self, start: Floats, times: Floats, observe: Observe, *more: Any, **named: Any
    ) -> Floats:
        """`observe(start·exp(Q·t))` for each time, with the other arguments of `propagate`."""


class _Whole(Equations):
    problem: Problem

    def __init__(self, chain: Chain) -> None:
        self.problem = Problem(chain.lines, name=chain.describe_state)

    def cleaned(self, weights: Floats) -> Floats:
        return np.maximum(weights, 0) * self.recurrent

    def system(
        self, weights: Floats, keep: Flags | None = None, shift: float = 0.0, uses: int = 1
    ) -> System:
        return LinearSystem(self.problem, weights, keep, shift, uses)

    def propagate(
        self, start: Floats, times: Floats, observe: Observe, *more: Any, **named: Any
    ) -> Floats:
        from casite.solvers.exponential.propagation import propagate

        return propagate(self.problem, start, times, observe, *more, **named)


class _OnPoints(Equations):
    problem: BlockProblem

    def __init__(self, chain: PointChain) -> None:
        self.problem = BlockProblem(chain.blocks, chain.describe_state)

    def cleaned(self, weights: Floats) -> Floats:
        return weights * self.recurrent

    def system(
        self, weights: Floats, keep: Flags | None = None, shift: float = 0.0, uses: int = 1
    ) -> System:
        return BlockSystem(self.problem, weights, keep, shift, uses)

    def propagate(
        self, start: Floats, times: Floats, observe: Observe, *more: Any, **named: Any
    ) -> Floats:
        return propagate_blocks(self.problem, start, times, observe, *more, **named)


def equations_of(chain: BaseChain) -> Equations:
    if isinstance(chain, PointChain):
        return _OnPoints(chain)
    assert isinstance(chain, Chain)
    return _Whole(chain)
