"""What the direct and multilevel methods need of a chain, whichever way it is stored.

A level has `nodes`, each of `length` states: single states, or lines that are relaxed as a whole.
State m of node c has the number c·length + m. No level stores a diagonal: exit rates are sums of
rates, so nothing is ever found by subtraction.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints

# Iterates never fall below this, so that ratios stay finite and no number is subnormal.
FLOOR = 1e-280
# Entries below this may be shaped by the floor. They are returned as 0.
RESOLVED = 1e-240
# Stands for a vector of zeros, which kernels then skip.
NONE: Floats = np.zeros(0)
# With fewer links, what a library can do is not worth compiling a quicker kernel for.
MANY_LINKS = 200_000
LEAST_WEIGHT = 1e-60  # added to a weight before dividing by its root, so that nothing overflows
USABLE_MEMORY = 0.8  # of what is free: the rest is left for vectors that no estimate counts


class Level(ABC):
    """The links into node c come from `sources[starts[c]:starts[c + 1]]`.

    An *open* level also loses probability at the rates `loss`, and is fed at the rates `feed`.
    Its equations are x·A = feed, with A = diag(loss) − Q.
    """

    length: int
    starts: Ints
    sources: Ints
    loss: Floats = NONE
    feed: Floats = NONE

    def recycle(self, x: Floats) -> None:
        """Scale the feed to what x loses, so that an open level is iterated like a closed one."""
        if len(self.feed):
            self.feed *= np.einsum("i,i", x, self.loss) / self.feed.sum()

    def net_flow(self, x: Floats) -> Floats:
        """−x·A, which for a closed level is x·Q."""
        return self.product(x, self.exits)

    @property
    def nodes(self) -> int:
        return len(self.starts) - 1

    @property
    def size(self) -> int:
        return self.nodes * self.length

    @cached_property
    def reach(self) -> int:
        """The greatest distance between the numbers of two linked nodes."""
        fed = np.flatnonzero(np.diff(self.starts))
        lowest = np.minimum.reduceat(self.sources, self.starts[fed])
        highest = np.maximum.reduceat(self.sources, self.starts[fed])
        return int(np.maximum(fed - lowest, highest - fed).max(initial=0))

    def graph(self) -> sparse.csr_array:
        """Entry (i, j) is there if node j has a link to node i."""
        starts = self.starts.astype(np.int32) if self.starts[-1] < 2**31 else self.starts
        present = np.broadcast_to(1.0, len(self.sources))
        shape = (self.nodes, self.nodes)
        graph = sparse.csr_array((present, self.sources, starts), shape, copy=self.length > 1)
        if self.length > 1:
            # Links may differ only in their shift, and SciPy's strong components hang on repeats.
            graph.sum_duplicates()
        return graph

    def node_sums(self, x: Floats) -> Floats:
        return x.copy() if self.length == 1 else np.einsum("cm->c", x.reshape(self.nodes, -1))

    def states_of(self, nodes: Ints) -> Ints:
        return (nodes[:, None].astype(np.int64) * self.length + np.arange(self.length)).ravel()

    @abstractmethod
    def subset(self, nodes: Ints) -> Level:
        """The chain on these nodes, in this order, without the links to or from any other."""

    @abstractmethod
    def scale_nodes(self, x: Floats, factors: Floats) -> None:
        """Multiply x by the factor of its node, in place."""

    @property
    @abstractmethod
    def work(self) -> float:
        """Roughly the time of a relaxation, in nanoseconds."""

    @abstractmethod
    def largest_exit_rate(self) -> float: ...

    @property
    @abstractmethod
    def exits(self) -> Floats:
        """The diagonal of A."""

    @abstractmethod
    def rates_changed(self) -> None:
        """To be called after writing to the rates or to `loss`."""

    @abstractmethod
    def product(self, x: Floats, exits: Floats = NONE) -> Floats:
        """The flow into each state, less exits·x."""

    @abstractmethod
    def transposed(self) -> Level:
        """A level for products and relaxations with Aᵀ, as long as this one does not change."""

    @abstractmethod
    def inflows(self, x: Floats) -> Floats:
        """The probability flow along each link, in the order of `sources`."""

    @abstractmethod
    def relax(self, x: Floats, backward: bool, right: Floats = NONE, floor: float = FLOOR) -> None:
        """Gauss-Seidel on x·A = right: solve for each node in turn, in place, and add `floor`."""

    def smooth(self, x: Floats, times: int = 1) -> None:
        """So many relaxations each way on the level's own equations."""
        for backward in (False, True) * times:
            self.relax(x, backward, self.feed)

    @abstractmethod
    def coarsening(self, groups: Ints) -> Coarsening:
        """Set up the level whose nodes are these groups of nodes."""

    @abstractmethod
    def band_width(self, rank: Ints, across: bool) -> int:
        """The half-width of the band that `fill_band` would fill."""

    @abstractmethod
    def fill_band(self, band: Floats, rank: Ints, across: bool) -> None:
        """Add the rate from position i to position j to `band[i, width + j − i]`.

        State m of node c has position m·nodes + rank[c] if `across`, else rank[c]·length + m.
        """


class Coarsening(ABC):
    """A level's nodes merged into groups, in which an iterate gives each state its share."""

    fine: Level
    coarse: Level
    groups: Ints

    def restrict(self, x: Floats) -> Floats:
        """Sum x over each group, and set the coarse rates to the averages weighted by x."""
        sums = self._average_rates(x)
        if len(self.fine.loss):
            self.coarse.loss = self.gather(x * self.fine.loss) / sums
        if len(self.fine.feed):
            self.coarse.feed = self.gather(self.fine.feed)
        self.coarse.rates_changed()
        return sums

    @abstractmethod
    def _average_rates(self, x: Floats) -> Floats: ...

    @cached_property
    def _members(self) -> sparse.csr_array:
        nodes = len(self.groups)
        return sparse.csr_array((np.ones(nodes), (self.groups, np.arange(nodes))))

    def gather(self, values: Floats) -> Floats:
        """The sum over the states that each coarse state stands for."""
        return np.ravel(self._members @ values.reshape(self.fine.nodes, -1))

    def scatter(self, values: Floats) -> Floats:
        """For each state, the value of its coarse state."""
        return values.reshape(self.coarse.nodes, -1).take(self.groups, axis=0).ravel()

    @abstractmethod
    def correct(self, x: Floats, factors: Floats) -> None:
        """Multiply x by the factor of its group, in place."""
