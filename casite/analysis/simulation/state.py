"""The state of a path, and the network's quantities there."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from casite.core.arrays import Ints
from casite.errors import InputError
from casite.model.network.parts import Network, Pool
from casite.model.network.reporting import LARGEST_RATE, OVERFLOW, bad_rate
from casite.model.network.values import Values


@dataclass(frozen=True)
class State:
    """Each pool's subunits, with a column for each gating state, and each counted domain's ions.

    A pool has a row for each channel if it `is_listed`, and otherwise one row of totals.
    `concentrations` has the free calcium of a continuous domain, in µM. Both are by domain.
    """

    pools: Sequence[Ints]
    ions: Mapping[str, int]
    concentrations: Mapping[str, float] = field(default_factory=dict)


def is_listed(pool: Pool) -> bool:
    """Whether a path keeps each channel. With subunits, counts would take too many states."""
    return pool.followed or pool.subunits > 1


def share(pool: Pool, subunits: Ints, state: int | None) -> Ints:
    """For each row: its subunits in a gating state, or if None its open channels."""
    if state is not None:
        return subunits[:, state]
    active = subunits[:, list(pool.active)].sum(axis=1)
    return active if pool.subunits == 1 else (active >= pool.opens_with).astype(np.int64)


def inputs_in(network: Network, state: State, source: int = 0) -> dict[str, Any]:
    """The domains and sums. What a channel in `source` sees has an entry for each row."""
    domains = {each.ions: float(state.ions[name]) for name, each in network.amounts.items()}
    domains |= {each.free: state.concentrations[name] for name, each in network.drifts.items()}
    found = Values(network, domains)
    for name, each in network.sums.items():
        pool, subunits = network.pools[each.pool], state.pools[each.pool]
        if each.view == "own" and not is_listed(pool):
            subunits = np.arange(len(pool.states))[None] == source
        seen = share(pool, subunits, each.state) * 1.0
        with np.errstate(all="ignore"):
            seen = seen @ found[each.weights] if each.weights else seen
            reduced = {"total": seen.sum, "mean": seen.mean, "variance": seen.var}
            found[name] = reduced[each.view]() if each.view in reduced else seen
    return {name: found[name] for name in (*network.sums, *domains)}


def fault(network: Network, state: State) -> InputError:
    """The error for a state in which some rate is negative, infinite or undefined."""
    for event in network.events:
        inputs = inputs_in(network, state, event.source)
        rates = np.atleast_1d(Values(network, inputs)[event.rate])
        able = True if event.pool is None else state.pools[event.pool][:, event.source] > 0
        for row in np.flatnonzero(able & ~((rates >= 0) & (rates < LARGEST_RATE))):
            seen = {name: np.take(each, row, mode="clip") for name, each in inputs.items()}
            return bad_rate(network, event, seen)
    return InputError(OVERFLOW)
