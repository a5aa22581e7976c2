"""Where a path begins: at rest, or in a state drawn from π."""

from __future__ import annotations

import math

import numpy as np

from casite.analysis.simulation.state import State, is_listed, share
from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.errors import InputError
from casite.model.chain.caps import largest_steady_counts
from casite.model.chain.configurations import counts_of
from casite.model.chain.space import StateSpace
from casite.model.network.compiling import network_of
from casite.model.network.parts import Network
from casite.model.network.reporting import LARGEST_RATE
from casite.model.network.values import Values
from casite.model.spec.domain import Domain
from casite.model.spec.site import Site

# Registers are doubles, which count exactly up to 9e15.
_LARGEST_COUNT = 1e15
# Above this a buffered count is as good as normal, and its likely values are too many to list.
_LARGEST_LISTED = 1e9
# A decay rate below this part of the fastest rate is the zero eigenvalue, rounded.
_ROUNDING = 1e-12


def check_countable(site: Site) -> None:
    counts = {f"ions in the {name}": n for name, n in largest_steady_counts(site).items()}
    pools = network_of(site).pools
    counts["channels"] = max(pool.channels * pool.subunits for pool in pools)
    for what, count in counts.items():
        if not count < _LARGEST_COUNT:
            raise InputError(f"There are too many {what} to count: the limit is 1e15.")
    for pool in filter(is_listed, pools):
        size = 48 * pool.channels * pool.subunits * len(pool.states)
        require_memory(size, f"Simulating {pool.channels:,} channels one by one")


class Rest:
    """A site whose subunits gate independently at the bulk concentrations.

    `slowest` is its longest relaxation time in ms. Coupling can make the real site's much longer.
    """

    def __init__(self, site: Site) -> None:
        self._site, self._network = site, network_of(site)
        clamped = network_of(site.replace({f"{n}.mode": "clamped" for n in self._network.domains}))
        pools = range(len(clamped.pools))
        self._shares, gating = zip(*(_one_subunit(clamped, k) for k in pools), strict=True)
        times = list(gating)
        for name in self._network.amounts:
            # Channels that hold its ions are a buffer too, and a slow one.
            domain, holders = getattr(site, name), _holders(self._network, name)
            free = domain.ions_at(domain.bulk) or math.inf
            held = sum(_held_variance(self._network, k, name, self._shares[k]) for k in holders)
            lag = max((gating[k] for k in holders), default=0)
            times.append(_refill_time(domain) * (1 + held / free) + lag)
        times += [_refill_time(getattr(site, name)) for name in self._network.drifts]
        self.slowest: float = max(times)

    def draw(self, random: np.random.Generator) -> State:
        network, pools, ions = self._network, [], {}
        for pool, shares in zip(network.pools, self._shares, strict=True):
            rows = pool.channels if is_listed(pool) else 1
            pools.append(random.multinomial(pool.channels * pool.subunits // rows, shares, rows))
        closed = Values(network, {pool.n_open: 0.0 for pool in network.pools})
        for name, amount in network.amounts.items():
            is_buffered, mean = getattr(self._site, name).is_buffered, closed[amount.steady]
            count = _buffered_count(self._site, random) if is_buffered else random.poisson(mean)
            ions[name] = int(min(count, closed[amount.cap]))
        bulks = {name: float(getattr(self._site, name).bulk) for name in network.drifts}
        return State(pools, ions, bulks)


def _refill_time(domain: Domain) -> float:
    """tau, times the ions for each free one. No relaxation below `bulk` is slower than that."""
    assert domain.tau is not None
    buffer = domain.buffer
    return domain.tau * (1 + (buffer.total / (buffer.kd + domain.bulk) if buffer else 0))


def _holders(network: Network, domain: str) -> set[int]:
    return {e.pool for e in network.events if e.pool is not None and domain in e.change}


def _held_variance(network: Network, number: int, domain: str, shares: Floats) -> float:
    """The variance of the ions that a pool holds. Over that of the free ions, it is a capacity."""
    pool, identity = network.pools[number], np.eye(len(shares))
    events = [event for event in network.events if event.pool == number]
    steps = [identity[event.target] - identity[event.source] for event in events]
    held = np.linalg.lstsq(steps, [-e.change.get(domain, 0) for e in events], rcond=None)[0]
    return float(pool.channels * pool.subunits * shares @ (held - shares @ held) ** 2)


def _buffered_count(site: Site, random: np.random.Generator) -> int:
    """A draw of the resting luminal count m, whose probability is that of m − 1 times bulk/u(m)."""
    lumen = site.lumen
    mean = lumen.ions_at(lumen.bulk)
    if not mean:
        return 0
    if mean > _LARGEST_LISTED:
        variance = (lumen.ions_at(1.0001 * lumen.bulk) - mean) / 0.0001  # bulk·dm/du
        return round(random.normal(mean, math.sqrt(variance)))
    reach = 10 * math.sqrt(mean) + 20  # it is narrower than a Poisson count
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    free = Values(network_of(site), {"lumen.ions": counts[1:] * 1.0})["lumen.free"]
    logs = np.append(0, np.cumsum(np.log(lumen.bulk / free)))
    return int(counts[_choose(np.exp(logs - logs.max()), random)])


def _choose(weights: Floats, random: np.random.Generator) -> int:
    weights = weights.clip(0)
    return int(random.choice(len(weights), p=weights / weights.sum()))


def _one_subunit(network: Network, number: int) -> tuple[Floats, float]:
    """Where a subunit of this pool settles, and its relaxation time, while other channels rest."""
    pool = network.pools[number]
    resting = [int(np.argmin(each.active)) for each in network.pools]  # the first closed state
    identity = np.eye(len(pool.states))
    # Each sum has an entry for each state that the moving channel may be in.
    sums: dict[str, Floats | float] = {}
    for name, each in network.sums.items():
        its, moves = network.pools[each.pool], each.pool == number
        own = share(its, its.subunits * np.eye(len(its.states), dtype=int), each.state) * 1.0
        others = (its.channels - moves) * own[resting[each.pool]] * (each.view == "total")
        if each.view == "local":  # the neighbours of an average channel rest too
            others = Values(network)[each.weights].sum() / its.channels * own[resting[each.pool]]
        sums[name] = others + (own if moves and not each.weights else 0.0)
    values, generator = Values(network, sums), 0 * identity
    for event in (event for event in network.events if event.pool == number):
        rate = np.broadcast_to(values[event.rate], len(identity))[event.source]
        if 0 < rate < LARGEST_RATE:  # a bad rate is an error only in a state that the path reaches
            generator[event.source] += rate * (identity[event.target] - identity[event.source])
    decays = -np.linalg.eigvals(generator).real
    decays = decays[decays > _ROUNDING * np.abs(generator).max()]
    time = 1 / max(float(decays.min()), 1e-200) if len(decays) else 0.0
    # Where it is after a long random wait. Unlike π, that exists for any scheme.
    shares = np.linalg.solve(identity - 100 * time * generator.T, identity[resting[number]]).clip(0)
    return shares / shares.sum(), time


def stationary_state(space: StateSpace, pi: Floats, random: np.random.Generator) -> State:
    """One state drawn from π, by its configuration first so that π is not copied."""
    table = pi.reshape(space.shape[0], -1)
    configuration = _choose(table.sum(axis=1), random)
    counts = np.unravel_index(_choose(table[configuration], random), space.counts_shape)
    pools = []
    for number, each in enumerate(space.pools):
        rank = space.ranks(number, np.array([configuration]))
        if is_listed(each.pool):
            pools.append(each.composition[each.states_at(rank)[0]].astype(np.int64))
        else:
            pools.append(counts_of(each.pool.channels, each.channel_states, rank).astype(np.int64))
    # On cells, a place along the last axis stands for a count or for a concentration.
    places = zip(space.network.domains, counts, strict=True)
    values = {name: space.ions[name].ravel()[place] for name, place in places}
    ions = {name: int(values[name]) for name in space.caps}
    return State(pools, ions, {name: float(values[name]) for name in space.network.drifts})
