"""The states of a site: a configuration, a luminal count and a cytosolic count, in that order."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.memory import ALWAYS_THERE, amount, require_memory
from casite.model.chain.configurations import Configurations
from casite.model.chain.labels import refined
from casite.model.network.compiling import network_of
from casite.model.spec.site import Site


class StateSpace:
    """Sizes are known without allocating anything; arrays are made when first asked for.

    A configuration is one of each pool, the first running slowest. Arrays over the states have the
    three axes of `shape`, and a domain without counts has an axis of length 1.
    """

    def __init__(self, site: Site, caps: Mapping[str, int]) -> None:
        self.site, self.caps, self.network = site, caps, network_of(site)
        self.pools = [Configurations(pool) for pool in self.network.pools]
        lumen, cytosol = (caps.get(name, 0) + 1 for name in self.network.domains)
        self.counts_shape = lumen, cytosol
        self.shape = math.prod(pool.size for pool in self.pools), lumen, cytosol
        self.size = self.states = math.prod(self.shape)
        # A line runs along the last counted domain.
        self.line_axis = int(self.network.domains[1] in caps)
        self.length = self.counts_shape[self.line_axis]
        self.lines = self.size // self.length
        self._totals: dict[str, Ints] = {}
        self._labels: dict[tuple[str, ...], tuple[Ints, int]] = {}

    @property
    def is_spatial(self) -> bool:
        """Whether the site's own channels are told apart."""
        return self.network.pools[0].followed

    @property
    def hidden_parameters(self) -> frozenset[str]:
        """Those whose effect the derivatives of the rates in these states do not give."""
        return frozenset()

    @property
    def links(self) -> int:
        """An upper bound on the links between lines."""
        pools = [self.pools[e.pool] for e in self.network.events if e.pool is not None]
        gating = sum(pool.moves_per_transition * (self.lines // pool.size) for pool in pools)
        return gating + (4 * self.lines if len(self.caps) == 2 else 0)

    def require(self, size: float) -> None:
        """Refuse the site unless `size` bytes are available, and say what would shrink it."""
        if size < ALWAYS_THERE:
            return
        factors, ways = [], ["fewer channels or gating states"]
        for each in self.pools:
            pool = each.pool
            what = f" of {pool.prefix[:-1]}" * bool(pool.prefix)
            if pool.subunits > 1:
                what += f", since {pool.subunits} subunits give each of {pool.channels:,} "
                what += f"channels {amount(each.channel_states)} states"
            factors.append(f"{amount(each.size)} configurations{what}")
        factors += [f"{amount(cap + 1)} {name} counts" for name, cap in self.caps.items()]
        if self.is_spatial:
            size_then = StateSpace(self.site.mean_field(), self.caps).size
            key = "layout.mean_field=true" if self.site.layout else "cytosol.mode=mean-field"
            ways.insert(
                0,
                f"its mean-field site of {amount(size_then)} states, with "
                f"--set {key} (site.mean_field())",
            )
        ways += [
            f"a smaller {name}.volume and {name}.max_ions, or {name}.mode=fast"
            for name in self.caps
        ]
        also = ", and `casite ignition` needs only its first few openings" * self.is_spatial
        require_memory(
            size,
            f"This site has {amount(self.size)} states ({' × '.join(factors)}), and",
            f"To shrink it, use {'; or '.join(ways)}. It can still be simulated as it is{also}.",
        )

    def _around(self, pool: int) -> tuple[int, int]:
        """The number of configurations of all earlier pools, and of all later ones."""
        sizes = [each.size for each in self.pools]
        return math.prod(sizes[:pool]), math.prod(sizes[pool + 1 :])

    def combined(self, pool: int, ranks: Ints) -> Ints:
        """Every configuration in which this pool has one of these ranks."""
        earlier, later = self._around(pool)
        found = ranks.ravel()
        if earlier > 1:
            firsts = np.arange(earlier, dtype=found.dtype) * self.pools[pool].size
            found = np.add.outer(firsts, found).ravel()
        if later > 1:
            found = np.add.outer(found * later, np.arange(later, dtype=found.dtype)).ravel()
        return found

    def repeated(self, pool: int, values: Ints) -> Ints:
        """Values that go with a pool's ranks, repeated to go with `combined`."""
        earlier, later = self._around(pool)
        return np.broadcast_to(values.reshape(-1, 1), (earlier, values.size, later)).reshape(-1)

    def ranks(self, pool: int, configurations: Ints) -> Ints:
        """This pool's rank in each of these configurations."""
        if len(self.pools) == 1:
            return configurations
        return configurations // self._around(pool)[1] % self.pools[pool].size

    def total(self, name: str) -> Ints:
        """One of the network's plain sums, for each configuration."""
        if name not in self._totals:
            wanted = self.network.sums[name]
            pool = self.pools[wanted.pool]
            self._totals[name] = self.repeated(wanted.pool, pool.totals(pool.share(wanted.state)))
        return self._totals[name]

    def labels(self, sums: tuple[str, ...]) -> tuple[Ints, int]:
        """For each configuration, the rank of its values of these plain sums; and their number."""
        if sums not in self._labels:
            self._labels[sums] = (
                refined(*self.labels(sums[:-1]), self.total(sums[-1]))
                if sums
                else (np.zeros(self.shape[0], np.int32), 1)
            )
        return self._labels[sums]

    @property
    def n_open(self) -> Ints:
        """The site's own open channels, for each configuration."""
        return self.total(self.network.pools[0].n_open)

    @property
    def counts(self) -> Ints:
        """For each configuration, the subunits in each gating state of each pool."""
        names = [f"{p.prefix}count({state})" for p in self.network.pools for state in p.states]
        return np.column_stack([self.total(name) for name in names])

    @cached_property
    def ions(self) -> dict[str, Ints]:
        """The count of each domain, shaped to broadcast over the states."""
        lumen, cytosol = self.counts_shape
        axes = np.arange(lumen).reshape(1, -1, 1), np.arange(cytosol).reshape(1, 1, -1)
        return dict(zip(self.network.domains, axes, strict=True))

    @cached_property
    def amounts(self) -> dict[str, Any]:
        """The network's inputs that vary along the counts' axes, and the caps."""
        inputs: dict[str, Any] = {}
        for name, each in self.network.amounts.items():
            inputs |= {each.ions: self.ions[name] * 1.0, each.cap: float(self.caps[name])}
        return inputs

    def within_caps(self, rate: Floats, change: tuple[int, int]) -> Floats:
        """The rate, but 0 wherever this change would take a count below 0 or above its cap."""
        for ions, step, size in zip(self.ions.values(), change, self.counts_shape, strict=True):
            if step:
                rate = np.where((ions + step >= 0) & (ions + step < size), rate, 0.0)
        return rate
