"""A chain's equations, as analyses use them. Only this file tells the two kinds of chain apart."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from scipy import sparse

from casite.core.arrays import Flags, Floats, Ints
from casite.errors import NoAnswerError
from casite.model.chain.base import BaseChain
from casite.model.chain.chain import Chain
from casite.model.chain.points import PointChain
from casite.solvers.collocation import BlockProblem, BlockSystem, propagate_blocks
from casite.solvers.driver import choose_method, solve_problem
from casite.solvers.linear.system import LinearSystem, rate_into
from casite.solvers.problem import Problem

System = LinearSystem | BlockSystem
Observe = Callable[[Floats], Floats]
Floors = Callable[[], tuple[Floats, Floats]]

# Weights that only guide a solver need no smaller error.
_GUIDE_TOL = 1e-5


class Carrier(Protocol):
    """Carries vectors through time, as `Propagator` does."""

    def follow(
        self, start: Floats, times: Floats, observe: Observe, floors: Floors, onward: bool
    ) -> tuple[Floats, Floats, Floats]: ...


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

    @abstractmethod
    def carrier(self, weights: Callable[[], Floats], keep: Flags | None) -> Carrier:
        """For many vectors, which are killed on leaving `keep`. `weights` cover where they go."""

    @abstractmethod
    def rate_into(self, chosen: Flags | Floats) -> Floats:
        """Each entry's rate into these lines, with each rate times the value at its target."""

    @abstractmethod
    def sources(self) -> sparse.csr_array:
        """Row i marks the lines that lead to line i."""

    def clipped(self, x: Floats) -> Floats:
        """A vector without the negative entries that can only be a solver's error."""
        return x

    def guide(self) -> Floats:
        """Roughly where the chain ends up. This only guides solvers, so a failure is not fatal."""
        try:
            return self._roughly_stationary()
        except NoAnswerError:
            return np.full(self.problem.size, 1 / self.problem.size)

    @abstractmethod
    def _roughly_stationary(self) -> Floats: ...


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

    def carrier(self, weights: Callable[[], Floats], keep: Flags | None) -> Carrier:
        from casite.solvers.exponential.propagator import Propagator

        return Propagator(self.problem, weights, keep)

    def rate_into(self, chosen: Flags | Floats) -> Floats:
        return rate_into(self.problem, chosen.astype(float))

    def sources(self) -> sparse.csr_array:
        return self.problem.whole.graph()

    def clipped(self, x: Floats) -> Floats:
        return x.clip(0)

    def _roughly_stationary(self) -> Floats:
        return solve_problem(Problem(self.problem.chain), choose_method(None, tol=_GUIDE_TOL)).pi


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

    def carrier(self, weights: Callable[[], Floats], keep: Flags | None) -> Carrier:
        return _BlockCarrier(self.problem, weights, keep)

    def rate_into(self, chosen: Flags | Floats) -> Floats:
        return self.problem.rate_into(chosen.astype(float))

    def sources(self) -> sparse.csr_array:
        return self.problem.whole.graph.graph()

    def _roughly_stationary(self) -> Floats:
        outcome = self.problem.stationary(_GUIDE_TOL)
        if outcome.failure:
            raise NoAnswerError(outcome.failure)
        return outcome.x


@dataclass(frozen=True)
class _BlockCarrier:
    problem: BlockProblem
    weights: Callable[[], Floats]
    keep: Flags | None

    def follow(
        self, start: Floats, times: Floats, observe: Observe, floors: Floors, onward: bool
    ) -> tuple[Floats, Floats, Floats]:
        sizes = floors()
        run = partial(
            propagate_blocks,
            self.problem,
            start,
            times,
            lambda x: np.tile(observe(x), 2),
            self.weights() if times[-1] else start,
            self.keep,
            integrated=np.repeat([False, True], len(sizes[0])),
            floors=np.concatenate(sizes),
        )
        answer: Any = run(final=onward)
        found, end = answer if onward else (answer, start)
        values, integrals = np.hsplit(found, 2)
        return values, integrals, end


def equations_of(chain: BaseChain) -> Equations:
    if isinstance(chain, PointChain):
        return _OnPoints(chain)
    assert isinstance(chain, Chain)
    return _Whole(chain)
