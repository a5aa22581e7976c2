"""A shortcut for long paths among few states: one table with every state's rates and successors.

The loop only notes the time spent in each state and the jumps made from it. It uses the random
numbers as `machine` does, and takes a path over from it, so the path is the same up to rounding.
"""

from __future__ import annotations

import itertools
import math
from typing import Any

import numpy as np

from casite.analysis.simulation.events import Events
from casite.analysis.simulation.interpreter import LANES
from casite.analysis.simulation.machine import (
    ARRIVED,
    BAD_RATE,
    DRAWN,
    DUE,
    HAPPENED,
    INSIDE,
    NOW,
    OUT_OF_DRAWS,
    SAMPLED,
)
from casite.analysis.simulation.program import padded
from casite.analysis.simulation.state import is_listed, share
from casite.core import simd
from casite.core.arrays import Floats, Ints
from casite.core.kernels import strict_kernel, unsigned
from casite.model.network.parts import Flow, Network
from casite.model.network.reporting import LARGEST_RATE
from casite.model.network.values import Values

# States times events. A larger table would not stay in the processor's cache.
_LARGEST_TABLE = 2**18
# Making and reading the table costs as much as it saves over this many events for each of its
# entries, and over this many in any case.
_EVENTS_AN_ENTRY, _FEWEST_EVENTS = 8, 2**17
_PHASES = {None: [0, 1], "outside": [0], "inside": [1]}


def pays_after(network: Network) -> float:
    """The events after which a path should turn to the table, if ever."""
    if network.amounts or network.drifts or network.varying or any(map(is_listed, network.pools)):
        return math.inf
    ways = (math.comb(p.channels + len(p.states) - 1, len(p.states) - 1) for p in network.pools)
    entries = math.prod(ways) * len(network.events)
    return _EVENTS_AN_ENTRY * entries + _FEWEST_EVENTS if entries <= _LARGEST_TABLE else math.inf


def _ways(channels: int, states: int) -> Ints:
    """Every way to share channels among gating states, a row for each."""
    places = channels + states - 1
    bars = np.array([(-1, *c, places) for c in itertools.combinations(range(places), states - 1)])
    return np.diff(bars, axis=1) - 1


class Jumps:
    """Follows the path that is in the memory of `events`, and keeps its counts up to date there."""

    def __init__(self, events: Events) -> None:
        self._events, network = events, events.network
        ways = [_ways(pool.channels, len(pool.states)) for pool in network.pools]
        ranks = np.indices([len(each) for each in ways]).reshape(len(ways), -1)
        pools = [each[rank] for each, rank in zip(ways, ranks, strict=True)]
        size = len(pools[0])
        totals = {
            (k, state): share(pool, pools[k], state)
            for k, pool in enumerate(network.pools)
            for state in (None, *range(len(pool.states)))
        }
        self._numbers = [events.number_of(key) for key in totals]
        self._counts = np.transpose(list(totals.values()))
        self._rows = {tuple(counts): row for row, counts in enumerate(self._counts.tolist())}
        self._open = [totals[k, None] for k in range(len(pools))]

        def values(source: int = 0) -> Values:
            """In every state, as a channel in the gating state `source` sees it."""
            inputs: dict[str, Any] = dict(events.origins)
            for name, each in network.sums.items():
                pool = network.pools[each.pool]
                own = share(pool, np.arange(len(pool.states))[None] == source, each.state)
                inputs[name] = 1.0 * (
                    totals[each.pool, each.state] if each.view == "total" else own
                )
            return Values(network, inputs)

        self._values, self._columns = values(), dict[str, Floats]()
        rates = np.zeros((size, padded(len(events.in_order))))
        self._successors = np.zeros(rates.shape, np.int64)
        self._steps: list[tuple[int, int]] = []  # each event's pool, and the channels that it opens
        for e, event in enumerate(events.in_order):
            assert event.pool is not None  # nothing else is counted
            pool, movers = network.pools[event.pool], totals[event.pool, event.source]
            rate = values(event.source)[event.rate]
            rate = np.where((rate >= 0) & (rate < LARGEST_RATE), rate, np.nan)
            rates[:, e] = np.where(movers > 0, movers * rate, 0)
            # A move keeps the order of the rows, so the k-th that can make it leads to the k-th
            # that can undo it.
            self._successors[movers > 0, e] = np.flatnonzero(totals[event.pool, event.target])
            self._steps.append((event.pool, pool.active[event.target] - pool.active[event.source]))
        tails = np.cumsum(rates[:, ::-1], axis=1)[:, ::-1]
        self._totals = tails[:, 0].copy()
        with np.errstate(invalid="ignore"):  # no jump is made from a state without a rate
            self._shares = np.ascontiguousarray(tails / tails[:, :1])
        # Both are kept apart for outside and inside a spark.
        self._stays, self._made = np.zeros((2, size)), np.zeros((2, *rates.shape))

    def advance(
        self,
        draws: Floats,
        stop: float,
        threshold: int,
        sums: Floats,
        times: Floats,
        samples: Floats,
    ) -> int:
        """As `machine.advance`."""
        place, counts = self._events.memory[:2]
        row, first = self._rows[tuple(counts[self._numbers].tolist())], int(place[SAMPLED])
        sampled = np.empty(np.searchsorted(times, stop, "right") - first, np.int64)
        table = self._totals, self._shares, self._successors, self._open[0], self._stays, self._made
        status, row, counts[INSIDE] = _jump(
            *table, place, row, counts[INSIDE], draws, stop, threshold, times, sampled
        )
        counts[self._numbers], last = self._counts[row], int(place[SAMPLED])
        for k, name in enumerate(self._events.columns if last > first else ()):
            samples[k, first:last] = self._at(name, sampled[: last - first])
        if status == ARRIVED:
            self._settle(sums)
        return status

    def _at(self, name: str, rows: Ints) -> Floats:
        if name not in self._columns:
            self._columns[name] = np.broadcast_to(self._values[name], len(self._counts))
        return self._columns[name][rows]

    def _settle(self, sums: Floats) -> None:
        """Turn the times and jumps noted so far into each observable's integral or count."""
        rows = np.flatnonzero(self._stays.any(axis=0))
        stays = {phase: self._stays[:, rows][kept].sum(axis=0) for phase, kept in _PHASES.items()}
        for k, each in enumerate(self._events.observables):
            if isinstance(each, Flow):
                kinds = [e for e, step in enumerate(self._steps) if step == (each.pool, each.step)]
                starts = slice(None) if each.start is None else self._open[each.pool] == each.start
                sums[k] += sum(
                    self._made[p, starts, e].sum() for p in _PHASES[each.phase] for e in kinds
                )
            else:
                with np.errstate(all="ignore"):  # an overflow is reported with the averages
                    sums[k] += (stays[each.phase] * self._at(each.quantity, rows)).sum()
        self._stays[:], self._made[:] = 0, 0


@strict_kernel
def _jump(
    totals: Floats,
    shares: Floats,
    successors: Ints,
    n_open: Ints,
    stays: Floats,
    made: Floats,
    place: Floats,
    row: int,
    inside: int,
    draws: Floats,
    stop: float,
    threshold: int,
    times: Floats,
    sampled: Ints,
) -> tuple[int, int, int]:
    """Returns why it stopped, in which row, and whether in a spark. `sampled` gains rows.

    `shares` has the part of a row's total rate that falls to each event and those after it.
    """
    u = unsigned
    now, due, drawn, first = place[NOW], place[DUE], int(place[DRAWN]), int(place[SAMPLED])
    taken, width = 0, u(shares.shape[1])
    pause = times[first] if len(sampled) else stop  # the next time at which there is more to do
    while True:
        total = totals[u(row)]
        if not total >= 0 or drawn == draws.shape[1]:
            status = OUT_OF_DRAWS if total >= 0 else BAD_RATE
            break
        if due < 0:
            due = now + draws[0, u(drawn)] / total if total > 0 else np.inf
        if due > pause:
            while taken < len(sampled) and times[u(first + taken)] < due:
                sampled[u(taken)] = row
                taken += 1
            pause = times[u(first + taken)] if taken < len(sampled) else stop
            if due > stop:
                stays[u(inside), u(row)] += stop - now
                now, status = stop, ARRIVED
                break
        # The event is found by counting, with no branch to guess wrongly.
        target, at, done = 1 - draws[1, u(drawn)], u(row) * width, u(LANES)
        event = simd.count_at_least(simd.load(shares, at, LANES), target) - 1
        while done < width:
            event += simd.count_at_least(simd.load(shares, at + done, LANES), target)
            done += u(LANES)
        successor = successors[u(row), u(event)]  # first, so that it waits for no store
        stays[u(inside), u(row)] += due - now
        made[u(inside), u(row), u(event)] += 1
        now, due, drawn, row = due, -1.0, drawn + 1, successor
        inside = (inside & (n_open[u(row)] > 0)) | (n_open[u(row)] >= threshold)
    place[HAPPENED] += drawn - place[DRAWN]
    place[NOW], place[DUE], place[DRAWN], place[SAMPLED] = now, due, drawn, first + taken
    return status, row, inside
