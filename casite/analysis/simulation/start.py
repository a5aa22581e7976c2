"""Where a path begins: at rest, or in a state drawn from π."""

from __future__ import annotations

import math

import numpy as np

from casite.analysis.simulation.events import Events, State
from casite.analysis.simulation.machine import LARGEST_RATE
from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.chain.configurations import Arrangements
from casite.model.chain.space import StateSpace
from casite.model.spec.domain import Domain
from casite.model.spec.site import Site
from casite.model.transport import Transport, counted_domains, largest_steady_counts

# Registers are doubles, which count exactly up to 9e15.
_LARGEST_COUNT = 1e15
# Above this a buffered count is as good as normal, and its likely values are too many to list.
_LARGEST_LISTED = 1e9


def check_countable(site: Site) -> None:
    counts = {f"ions in the {name}": n for name, n in largest_steady_counts(site).items()}
    for what, count in {"channels": site.channels, **counts}.items():
        if not count < _LARGEST_COUNT:
            raise InputError(f"There are too many {what} to count: the limit is 1e15.")


class Rest:
    """A site whose channels gate independently at the bulk concentrations.

    `slowest` is its longest relaxation time in ms. Coupling can make the real site's much longer.
    """

    def __init__(self, site: Site) -> None:
        self._site = site
        states = site.gating.states
        first = next((state for state in states if state not in site.gating.open), states[0])
        generator = _one_channel(site, first)
        decays = -np.linalg.eigvals(generator).real
        decays = decays[decays > 1e-12 * np.abs(generator).max()]
        gating = 1 / max(float(decays.min()), 1e-200) if len(decays) else 0.0
        # Where a channel is after a long random wait. Unlike π, that exists for any scheme.
        identity = np.eye(len(states))
        shares = np.linalg.solve(
            identity - 100 * gating * generator.T, identity[states.index(first)]
        )
        self._shares = shares.clip(0) / shares.clip(0).sum()
        times = {name: _refill_time(getattr(site, name)) for name in counted_domains(site)}
        if "cytosol" in times and site.gating.holds_ions:
            # The channels are then a buffer too, and a slow one.
            times["cytosol"] *= 1 + _held_capacity(site, self._shares)
            times["cytosol"] += gating
        self.slowest = max([gating, *times.values()])

    def draw(self, random: np.random.Generator) -> State:
        site = self._site
        channels = random.multinomial(site.channels, self._shares).tolist()
        ions = {}
        for name, mean in largest_steady_counts(site.replace(permeability=0)).items():
            domain = getattr(site, name)
            count = _buffered_count(site, random) if domain.is_buffered else random.poisson(mean)
            ions[name] = int(count if domain.max_ions is None else min(count, domain.max_ions))
        states, arrangement = site.gating.states, []
        if site.cytosol.mode == "spatial":
            order = random.permutation(np.repeat(range(len(states)), channels))
            arrangement = [states[k] for k in order]
        return State(dict(zip(states, channels, strict=True)), ions, tuple(arrangement))


def _refill_time(domain: Domain) -> float:
    """tau, times the ions for each free one. No relaxation below `bulk` is slower than that."""
    assert domain.tau is not None
    buffer = domain.buffer
    return domain.tau * (1 + (buffer.total / (buffer.kd + domain.bulk) if buffer else 0))


def _held_capacity(site: Site, shares: Floats) -> float:
    """The ions that the channels take up for each free one added: the ratio of their variances."""
    gating = site.gating
    identity = dict(zip(gating.states, np.eye(len(shares)), strict=True))
    steps = [identity[step.target] - identity[step.source] for step in gating.transitions]
    taken = [gating.ions_taken(step) for step in gating.transitions]
    held = np.linalg.lstsq(np.reshape(steps, (-1, len(shares))), np.array(taken), rcond=None)[0]
    free = site.cytosol.ions_at(site.cytosol.bulk)
    return float(site.channels * shares @ (held - shares @ held) ** 2 / free) if free else 0.0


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
    free = Transport(site, 0, {"lumen": counts[1:], "cytosol": 0}).ca_lumen
    logs = np.append(0, np.cumsum(np.log(lumen.bulk / free)))
    return int(counts[_choose(np.exp(logs - logs.max()), random)])


def _choose(weights: Floats, random: np.random.Generator) -> int:
    weights = weights.clip(0)
    return int(random.choice(len(weights), p=weights / weights.sum()))


def _one_channel(site: Site, others: str) -> Floats:
    """The generator of one channel at the bulk concentrations, with the rest in state `others`."""
    events = Events(site.replace({"lumen.mode": "clamped", "cytosol.mode": "clamped"}))
    states = site.gating.states
    generator = np.zeros((len(states), len(states)))
    for row, source in enumerate(states):
        channels = {others: site.channels - 1}
        channels[source] = channels.get(source, 0) + 1
        for transition, rate in events.channel_rates(events.registers(State(channels, {}))):
            # A bad rate is an error only in a state that the path reaches.
            if transition.source == source and 0 < rate < LARGEST_RATE:
                generator[row, states.index(transition.target)] += rate
                generator[row, row] -= rate
    return generator


def stationary_state(space: StateSpace, pi: Floats, random: np.random.Generator) -> State:
    """One state drawn from π, by its configuration first so that π is not copied."""
    table = pi.reshape(space.shape[0], -1)
    configuration = _choose(table.sum(axis=1), random)
    counts = np.unravel_index(_choose(table[configuration], random), space.counts_shape)
    states, configurations = space.site.gating.states, space.configurations
    each = configurations.states[configuration] if isinstance(configurations, Arrangements) else []
    return State(
        dict(zip(states, configurations.counts[configuration].tolist(), strict=True)),
        {name: int(n) for name, n in zip(space.ions, counts, strict=True) if name in space.caps},
        tuple(states[k] for k in each),
    )
