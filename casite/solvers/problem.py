"""A chain as the methods see it: its one closed class, in an order that suits them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.errors import InputError
from casite.matrix.lines import LineChain, uniformisation_rate
from casite.solvers.levels.band import Ordering, narrowest_ordering
from casite.solvers.levels.classes import breadth_first_order, closed_classes, lines_are_connected
from casite.solvers.levels.discovery import find_lines
from casite.solvers.levels.level import MANY_LINKS, Level
from casite.solvers.levels.lines import LineLevel
from casite.solvers.levels.points import PointLevel
from casite.solvers.report import NotUniqueError

Watch = Callable[[Floats], Floats]
_CACHED_NODES = 2000  # so few stay in the cache in any order


class Problem:
    """A checked chain: a `LineChain`, a sparse P or Q by rows, or a `LinearOperator` for P.

    `name` describes a state in messages. `guess` is a vector to start from. `watch` gives values
    of a distribution that must settle relative to themselves. `groups` may give a number to each
    state, such that states with the same number mix quickly.
    """

    def __init__(
        self,
        chain: Any,
        kind: str = "ctmc",
        *,
        name: Callable[[int], str] = str,
        guess: Floats | None = None,
        watch: Watch | None = None,
        groups: Callable[[], Ints | None] = lambda: None,
    ) -> None:
        self.chain, self.kind, self.name = chain, kind, name
        self.size = chain.size if isinstance(chain, LineChain) else chain.shape[0]
        self._guess, self._watch, self._groups = guess, watch, groups
        self.adaptive_cycle: Any = None  # the multilevel set-up, kept for a neighbour to inherit

    def inherit(self, other: Problem) -> bool:
        """Take over the set-up of a chain with the same pattern, which can then solve no more."""
        level, chain = other.whole, self.chain
        if not (isinstance(chain, LineChain) and isinstance(level, LineLevel)):
            self.adaptive_cycle = other.adaptive_cycle if self.size == other.size else None
            return self.size == other.size
        if not (chain.same_pattern(level.chain) and lines_are_connected(chain)):
            return False
        if other.level is level:
            level.chain = chain
            level.rates_changed()
            vars(self).update(_whole=(level, None), classes=other.classes, ordering=other.ordering)
        self.adaptive_cycle = other.adaptive_cycle
        return True

    @property
    def iterates(self) -> bool:
        """Whether the multilevel method has run on this chain, or on the one it inherited from."""
        return self.adaptive_cycle is not None

    def start_from(self, guess: Floats) -> None:
        self._guess = guess

    @property
    def has_entries(self) -> bool:
        """False for an operator, which offers only products."""
        return isinstance(self.chain, LineChain) or sparse.issparse(self.chain)

    def transition_matrix(self) -> Any:
        """P, in compressed rows or as an operator."""
        chain = self.chain
        if isinstance(chain, LineChain):
            return chain.matrix(self.rate)
        if not self.has_entries or self.kind == "dtmc":
            return chain
        return sparse.csr_array(generator_of(chain) / self.rate + sparse.eye_array(self.size))

    @cached_property
    def _whole(self) -> tuple[Level, Ints | None]:
        """Every state; and the chain's number for each, if the order is not the chain's own."""
        chain = self.chain
        if not self.has_entries:
            raise InputError(
                "This needs the entries of the matrix, and an operator or a matrix on disk gives "
                "only products. Use the method power, block or window."
            )
        if isinstance(chain, LineChain):
            if chain.length > 1 and lines_are_connected(chain):
                return LineLevel(chain), None
            return PointLevel.of_lines(chain), None
        if (found := find_lines(chain)) and lines_are_connected(found[0]):
            return LineLevel(found[0]), found[1]
        return PointLevel.of(chain), None

    @property
    def whole(self) -> Level:
        return self._whole[0]

    def states_of(self, nodes: Ints) -> Ints:
        """The chain's numbers for the states of these nodes of `whole`."""
        level, numbers = self._whole
        return level.states_of(nodes) if numbers is None else numbers[level.states_of(nodes)]

    @cached_property
    def rate(self) -> float:
        """Λ, in P = I + Q/Λ."""
        return 1.0 if self.kind == "dtmc" else uniformisation_rate(self.whole.largest_exit_rate())

    @cached_property
    def classes(self) -> list[Ints]:
        """The nodes of each closed class of `whole`."""
        return closed_classes(self.whole)

    @cached_property
    def _closed(self) -> tuple[Level, Ints | None]:
        level = self.whole
        if len(self.classes) > 1:
            raise NotUniqueError([self.states_of(nodes) for nodes in self.classes], self.name)
        nodes = self.classes[0]
        if len(nodes) < level.nodes:
            level = level.subset(nodes)
        elif level.length > 1 or not self._is_scattered(level):
            return level, self._whole[1]
        if level.length == 1 and self._is_scattered(level):
            order = breadth_first_order(level)
            level, nodes = level.subset(order), nodes[order]
        return level, self.states_of(nodes)

    def _is_scattered(self, level: Level) -> bool:
        """Whether linked states lie too far apart for a relaxation to use the cache and threads.

        A site's links may be long, but they run side by side, which the cache follows as well.
        """
        if isinstance(self.chain, LineChain) and self.chain.length == 1:
            return False
        return level.nodes > _CACHED_NODES and level.reach > level.nodes // 4

    @property
    def level(self) -> Level:
        """The closed class. Raises `NotUniqueError` if there are several."""
        return self._closed[0]

    @cached_property
    def ordering(self) -> Ordering:
        return narrowest_ordering(self.level)

    def expand(self, x: Floats) -> Floats:
        """From the states of `level` to all states, with 0 on those that cannot be returned to."""
        states = self._closed[1] if self.has_entries else None
        if states is None:
            return x
        whole = np.zeros(self.size)
        whole[states] = x
        return whole

    def reduce(self, x: Floats) -> Floats:
        """From all states to those of `level`."""
        states = self._closed[1] if self.has_entries else None
        return x if states is None else x[states]

    @property
    def guess(self) -> Floats | None:
        return None if self._guess is None else self.reduce(self._guess)

    def quick_groups(self) -> Ints | None:
        """For a large `level` of single states, any groups that are known to mix quickly."""
        level = self.level
        if level.length > 1 or len(level.sources) < MANY_LINKS:
            return None
        groups, states = self._groups(), self._closed[1]
        if groups is None or states is None:
            return groups
        kept = np.unique(groups[states], return_inverse=True)[1].astype(np.int32)
        return kept if kept.any() else None

    @property
    def watch(self) -> Watch | None:
        watch = self._watch
        return None if watch is None else lambda x: watch(self.expand(x))

    def residual(self, x: Floats) -> float:
        """‖Pᵀv − v‖₂ for v = x/‖x‖₂, on the states of `level`."""
        flow = self.level.net_flow(x)
        flow *= 1 / self.rate
        return float(np.sqrt(np.einsum("i,i", flow, flow) / np.einsum("i,i", x, x)))


def generator_of(matrix: sparse.csr_array) -> sparse.csr_array:
    """The same rates, with minus their sums on the diagonal."""
    rates = matrix - sparse.diags_array(matrix.diagonal())
    return sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))
