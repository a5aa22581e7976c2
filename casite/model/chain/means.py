"""A network's means and flows, as sums over a chain's states that are no larger than a table."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.model.chain.base import BaseChain
from casite.model.chain.moves import Move
from casite.model.chain.settings import Settings, inputs_at
from casite.model.network.parts import Flow, Mean, Phase
from casite.model.network.values import Values

# A vector over the states for each phase that is needed: π under None, and its parts.
Parts = Mapping[Phase, Floats]


class _Term(NamedTuple):
    """Observable `number` gains Σ table·(the totals of x in these `rows` of the settings)."""

    number: int
    table: Floats
    move: Move | None  # for a flow


class _Batch(NamedTuple):
    """Terms that share one pass over a vector."""

    settings: Settings
    phase: Phase
    rows: Ints | slice
    gather: sparse.csr_array
    terms: list[_Term]


def origins_at(chain: BaseChain, x: Floats) -> dict[str, float]:
    """The network's origins, from the likeliest state. There a constant has exactly no variance."""
    space, network = chain.space, chain.space.network
    sums = network.inputs(network.origins.values()).intersection(network.sums)
    values = Values(network, inputs_at(space, np.unravel_index(np.argmax(x), space.shape), sums))
    return {origin: float(values[name]) for origin, name in network.origins.items()}


def moves_in(chain: BaseChain, flow: Flow) -> list[tuple[Move, Ints | slice]]:
    """The moves that make up a flow, each with those of its settings that take part."""
    n_open = chain.space.total(chain.space.network.pools[flow.pool].n_open)
    moves = [move for move in chain.moves if (move.pool, move.opening) == (flow.pool, flow.step)]
    if flow.start is None:
        return [(move, slice(None)) for move in moves]
    return [(move, np.flatnonzero(n_open[move.settings.examples] == flow.start)) for move in moves]


class Means:
    """Some observables of a chain, as linear functions of a vector over its states.

    With `absolute`, each quantity is replaced by its size.
    """

    def __init__(
        self,
        chain: BaseChain,
        observables: Iterable[Mean | Flow],
        origins: Mapping[str, float] = {},
        absolute: bool = False,
    ) -> None:
        self._chain, self._space, self._origins = chain, chain.space, origins
        self._by_configuration: list[tuple[int, Flow, Floats]] = []
        self._observables, self._batches = list(observables), list[_Batch]()
        shared: dict[tuple[Settings, Phase], tuple[Values, _Batch]] = {}
        for number, each in enumerate(self._observables):
            if isinstance(each, Flow) and (rates := chain.flow_rates(each)) is not None:
                self._by_configuration.append((number, each, rates))
                continue
            if isinstance(each, Flow):
                for move, rows in moves_in(chain, each):
                    gather = move.settings.gather
                    gather = gather if isinstance(rows, slice) else gather[rows]
                    term = _Term(number, move.rates[rows], move)
                    self._batches.append(_Batch(move.settings, each.phase, rows, gather, [term]))
                continue
            settings = chain.groupings.of([each.quantity])
            if (settings, each.phase) not in shared:
                self._batches.append(_Batch(settings, each.phase, slice(None), settings.gather, []))
                shared[settings, each.phase] = settings.values(origins), self._batches[-1]
            values, batch = shared[settings, each.phase]
            table = np.array(values[each.quantity], ndmin=3)
            batch.terms.append(_Term(number, np.abs(table) if absolute else table, None))

    def __call__(self, parts: Parts, exact_sum: bool = False) -> Floats:
        """The value of each observable.

        With `exact_sum`, π is taken to sum to exactly 1: each mean is measured from its likeliest
        value, so that what never varies has exactly that mean.
        """
        space, found = self._space, np.zeros(len(self._observables))
        for number, flow, rates in self._by_configuration:
            found[number] = np.einsum("c,c", rates, parts[flow.phase])
        marginals: dict[Phase, Floats] = {}
        for batch in self._batches:
            x = parts[batch.phase].reshape(space.shape[0], -1)
            if all(term.table.shape[1:] == (1, 1) for term in batch.terms):
                if batch.phase not in marginals:  # one pass serves all that ignore the counts
                    marginals[batch.phase] = np.einsum("cm->c", x)
                totals = (batch.gather @ marginals[batch.phase]).reshape(-1, 1, 1)
            else:
                totals = (batch.gather @ x).reshape(-1, *space.counts_shape)
            for term in batch.terms:
                table = term.table
                if exact_sum and batch.phase is None and term.move is None:
                    found[term.number] = np.broadcast_to(table, totals.shape).flat[totals.argmax()]
                    table = table - found[term.number]
                found[term.number] += np.einsum("slc,slc", totals, table)
        return found

    def by_state(self, weights: Floats, phase: Phase = None) -> Floats:
        """The derivative of Σ weights·observables with respect to each state's probability."""
        space = self._space
        found = np.zeros((space.shape[0], space.size // space.shape[0]))
        for number, flow, rates in self._by_configuration:
            found[:, 0] += weights[number] * (flow.phase == phase) * rates
        for batch in self._batches:
            if batch.phase == phase:
                table = np.zeros((batch.gather.shape[0], *space.counts_shape))
                for term in batch.terms:
                    table += weights[term.number] * term.table
                found += batch.gather.T @ table.reshape(len(table), found.shape[1])
        return found.ravel()

    def by_parameter(self, weights: Floats, parts: Parts) -> Floats:
        """The derivative of Σ weights·observables with respect to each parameter, at fixed x."""
        found = np.zeros(len(self._space.network.parameters))
        for number, flow, _ in self._by_configuration:
            for each_move, rows in moves_in(self._chain, flow):
                totals = np.zeros(each_move.rates.shape)
                totals[rows] = each_move.settings.totals(parts[flow.phase])[rows]
                found += each_move.gradient(weights[number] * totals)
        for settings, phase, rows, _, terms in self._batches:
            totals = np.zeros((settings.count, *self._space.counts_shape))
            totals[rows] = settings.totals(parts[phase])[rows]
            for number, _, move in terms:
                each = self._observables[number]
                if move is not None:
                    found += move.gradient(weights[number] * totals)
                elif isinstance(each, Mean):
                    seeds = {each.quantity: weights[number] * totals}
                    found += settings.gradient(settings.values(self._origins), seeds)
        return found
