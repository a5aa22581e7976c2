"""Quantities on a small grid, in place of in every state.

A quantity depends on a configuration only through a few sums. Configurations that agree in those
form one *setting*, and the quantity is evaluated once for each setting and each ion count.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.model.chain.labels import first_places, refined
from casite.model.chain.shares import FEW, Shares, whole_weights
from casite.model.chain.space import StateSpace
from casite.model.network.parts import Sum
from casite.model.network.values import Values


class Mover(NamedTuple):
    """The channel that moves in each configuration: its state, and its number if followed."""

    states: Ints
    channel: int | None


class Settings:
    """The configurations `sources`, each counted `weight` times, grouped by the values of `sums`.

    `setting[i]` is the group of `sources[i]`. Tables have the axes (setting, lumen, cytosol).
    """

    def __init__(
        self,
        space: StateSpace,
        sums: Iterable[str],
        sources: Ints | None = None,
        weight: Ints | None = None,
        mover: Mover | None = None,
    ) -> None:
        self.space, self.sums = space, {name: space.network.sums[name] for name in sorted(sums)}
        self.sources = np.arange(space.shape[0], dtype=np.int32) if sources is None else sources
        self.weight = np.ones(len(self.sources), np.int32) if weight is None else weight
        self._gather: list[sparse.csr_array] = []  # made when needed, and shared with copies
        self._channel = mover and mover.channel
        self._seen: dict[str, Floats] = {}  # the sums over all channels, which are dear
        if self._are_all_different():
            self.count, self.examples, self.mover = len(self.sources), self.sources, mover
            self.setting = np.arange(self.count, dtype=np.int32)
            return
        # The plain sums are told apart once for all configurations, and for all moves.
        plain = tuple(name for name, each in self.sums.items() if each.view == "total")
        labels, span = space.labels(plain)
        self.setting, self.count = (labels if sources is None else labels.take(sources)), span
        labelled = set()
        for each in self.sums.values():
            pool = space.pools[each.pool]
            if each.view == "own":
                assert mover is not None, "only the rate of a gating event has a moving channel"
                self._refine(pool.share(each.state)[mover.states])
            elif each.view != "total" and (each.pool, each.state) not in labelled:
                if (weights := whole_weights(space.network, each)) is not None:
                    seen = self._shares(each, self.sources).times(weights[:, self._channel])
                    self._refine(seen.astype(np.int32))
                    continue
                labelled.add((each.pool, each.state))
                ranks = space.ranks(each.pool, self.sources)
                self._refine(pool.patterns(pool.share(each.state))[ranks])
        examples = first_places(self.setting, self.count)
        if (examples < 0).any():  # some values of the sums do not occur among these sources
            self.setting = (np.cumsum(examples >= 0, dtype=np.int32) - 1).take(self.setting)
            examples = examples[examples >= 0]
            self.count = len(examples)
        self.examples = self.sources[examples]  # the first configuration of each setting
        self.mover = mover and Mover(mover.states[examples], mover.channel)

    def _are_all_different(self) -> bool:
        """Whether there are many sources, and a weighted sum tells them all apart."""
        network, (pool, *others) = self.space.network, self.space.pools
        return (len(self.sources) > FEW and not others) and any(
            each.weights
            and whole_weights(network, each) is None
            and len(np.unique(pool.share(each.state))) == pool.channel_states
            for each in self.sums.values()
        )

    def _refine(self, labels: Ints) -> None:
        """Split the settings by these labels, which are not negative."""
        self.setting, self.count = refined(self.setting, self.count, labels)

    def within(self, space: StateSpace) -> Settings:
        """The same settings, for a space that differs only in the network's numbers."""
        other = copy(self)
        other.space, other._seen = space, {}
        return other

    @property
    def gather(self) -> sparse.csr_array:
        """The matrix that sums a vector over the configurations of each setting, with weights."""
        if not self._gather:
            entries = self.weight * 1.0, (self.setting, self.sources)
            self._gather.append(sparse.csr_array(entries, (self.count, self.space.shape[0])))
        return self._gather[0]

    def totals(self, x: Floats) -> Floats:
        """The weight that a vector over the states gives to each entry of a table."""
        gathered = self.gather @ x.reshape(self.space.shape[0], -1)
        return np.reshape(gathered, (self.count, *self.space.counts_shape))

    def _shares(self, each: Sum, configurations: Ints) -> Shares:
        ranks = self.space.ranks(each.pool, configurations)
        return Shares(self.space.pools[each.pool], each.state, ranks)

    def values(self, inputs: Mapping[str, Any] = {}) -> Values:
        """Every quantity that depends on no other sums, shaped to broadcast over a table."""
        space = self.space
        values = Values(space.network, {**space.amounts, **inputs})
        for name, each in self.sums.items():
            if each.view == "total":
                found: Any = space.total(name)[self.examples]
            elif each.view == "own":
                assert self.mover is not None
                found = space.pools[each.pool].share(each.state)[self.mover.states]
            elif each.view == "local":
                found = self._shares(each, self.examples).times(
                    values[each.weights][:, self._channel]
                )
            elif (found := self._seen.get(name)) is None:
                shares = self._shares(each, self.examples)
                over_channels = shares.mean if each.view == "mean" else shares.variance
                found = self._seen[name] = over_channels(values[each.weights])
            values[name] = found.reshape(-1, 1, 1).astype(float, copy=False)
        return values

    def gradient(
        self, values: Values, weights: Mapping[str, Floats], absolute: bool = False
    ) -> Floats:
        """The derivative of Σ weights[name]·values[name] with respect to each parameter."""
        found = values.gradient(weights, absolute)
        for name, each in self.sums.items():
            if not each.weights or name not in found or each.weights in values.network.constants:
                continue
            shares, outer = self._shares(each, self.examples), found[name].ravel()
            weights = values[each.weights]
            if each.view == "variance":
                of_matrix = shares.variance_gradient(weights, outer, absolute)
            else:
                every = np.eye(len(weights))
                inner = every[self._channel] if each.view == "local" else every.mean(axis=0)
                of_matrix = np.outer(shares.weighted(outer), inner)
            for used, term in values.gradient({each.weights: of_matrix}, absolute).items():
                found[used] = found.get(used, 0.0) + term
        return np.array([found.get(key, 0.0) for key in self.space.network.parameters], float)


class Groupings:
    """The settings of all configurations, made once for each set of sums.

    Most quantities need only the sums that the reported ones need, and share one grouping.
    """

    def __init__(self, space: StateSpace) -> None:
        self._space, self._made = space, dict[frozenset[str], Settings]()
        self._shared = self._sums(
            [*space.network.reported, *(p.n_open for p in space.network.pools)]
        )

    def within(self, space: StateSpace) -> Groupings:
        """The same groupings, for a space that differs only in the network's numbers."""
        other = copy(self)
        other._space = space
        other._made = {sums: each.within(space) for sums, each in self._made.items()}
        return other

    def _sums(self, quantities: Iterable[str]) -> frozenset[str]:
        return self._space.network.inputs(quantities).intersection(self._space.network.sums)

    def of(self, quantities: Iterable[str]) -> Settings:
        sums = self._sums(quantities)
        sums = self._shared if sums <= self._shared else sums
        if sums not in self._made:
            self._made[sums] = Settings(self._space, sums)
        return self._made[sums]


def inputs_at(
    space: StateSpace, state: tuple[Any, ...], sums: Iterable[str], mover: Mover | None = None
) -> dict[str, float]:
    """These sums and the amounts in one state, (configuration, luminal count, cytosolic count)."""
    settings = Settings(space, sums, np.array(state[:1]), None, mover)
    shape, where = (1, *space.counts_shape), (0, *state[1:])
    ions = {name: np.broadcast_to(each, shape)[where] for name, each in space.amounts.items()}
    values = settings.values(ions)
    return {name: float(np.ravel(values[name])[0]) for name in (*settings.sums, *space.amounts)}
