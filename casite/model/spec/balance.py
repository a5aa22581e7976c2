"""Detailed balance of a gating scheme, by Kolmogorov's criterion.

Around each cycle, the product of the forward rates over that of the backward ones must be 1.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import networkx
import numpy as np

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.spec.schema import BadKeyError, real_number
from casite.model.spec.transition import Transition

_TOLERANCE = 1e-3
# Pairs (ca, ca_lumen) in µM at which a ratio is tried, to see whether it depends on calcium.
_PROBES = tuple(itertools.product((0.0013, 0.047, 0.61, 7.9, 230.0), (17.0, 430.0, 2900.0)))
# Finding the shortest cycles costs about cycles × states × steps. This many take about a second.
_MAX_WORK = 500_000


class Cycle(NamedTuple):
    """`ratio` is forward over backward, where forward is the order of `states`.

    It is 0 or infinite if the cycle runs one way, and NaN if it runs neither way or a rate has
    no value.
    """

    states: tuple[str, ...]
    ratio: float
    depends_on_calcium: bool

    @property
    def one_way(self) -> bool:
        return self.ratio in (0, math.inf)

    def __str__(self) -> str:
        text = "undefined" if math.isnan(self.ratio) else f"{self.ratio:.7g}"
        text += " (one way)" * self.one_way + " (depends on calcium)" * self.depends_on_calcium
        return f"{' -> '.join((*self.states, self.states[0]))}: {text}"


@dataclass(frozen=True, repr=False)
class Balance:
    """The independent `cycles` `of` one channel or subunit alone, at `ca` and `ca_lumen` in µM.

    `voltage` is in mV, and None if no rate names it.
    """

    ca: float
    ca_lumen: float
    cycles: tuple[Cycle, ...]
    voltage: float | None = None
    of: str = "channel"

    @property
    def balanced(self) -> bool:
        """Whether every ratio is within 1e-3 of 1."""
        return all(abs(cycle.ratio - 1) <= _TOLERANCE for cycle in self.cycles)

    def to_dict(self) -> dict[str, Any]:
        """What `casite show --json` prints under `balance`."""
        cycles = [{**cycle._asdict(), "one_way": cycle.one_way} for cycle in self.cycles]
        held = {"ca": self.ca, "ca_lumen": self.ca_lumen}
        held |= {} if self.voltage is None else {"voltage": self.voltage}
        return {**held, "cycles": cycles, "balanced": self.balanced}

    def __repr__(self) -> str:
        if not self.cycles:
            return "The scheme is balanced: it has no cycles."
        if self.balanced:
            here = " at this calcium" * any(cycle.depends_on_calcium for cycle in self.cycles)
            if self.voltage is not None:
                here += " and voltage" if here else " at this voltage"
            verdict = f"The scheme is balanced{here}: every ratio is within {_TOLERANCE} of 1."
        elif any(abs(cycle.ratio - 1) > _TOLERANCE for cycle in self.cycles):
            verdict = "The scheme is not balanced. That is no error: many published ones are not."
        else:
            verdict = "Balance cannot be judged: a cycle runs neither way, or a rate has no value."
        voltage = "" if self.voltage is None else f", {self.voltage:g} mV"
        title = (
            f"Forward over backward rates around each cycle, for one {self.of} "
            f"at {self.ca:g} µM, lumen {self.ca_lumen:g} µM{voltage}:"
        )
        return "\n".join([title, *(f"  {cycle}" for cycle in self.cycles), verdict])


class _Step(NamedTuple):
    """The rate exp(`log`)·ca^`binds`. Kept apart, the powers cancel even where ca is 0."""

    log: Floats
    binds: int


def balance(
    scheme: networkx.DiGraph,
    seen_from: Callable[[str, Mapping[str, Floats]], Mapping[str, Any]],
    ca: float,
    ca_lumen: float,
) -> Balance:
    """See `Gating.cycles`. `seen_from` gives what rates see from a state, at some calcium."""
    point = _micromolar("ca", ca), _micromolar("ca_lumen", ca_lumen)
    cytosol, lumen = np.array([point, *_PROBES]).T
    with np.errstate(all="ignore"):
        steps = {
            (source, target): _step(twins, seen_from(source, {"ca": cytosol, "ca_lumen": lumen}))
            for source, target, twins in scheme.edges(data="transitions")
        }
        # A step that its constants switch off closes no cycle.
        steps = {ends: step for ends, step in steps.items() if not np.isneginf(step.log).all()}
        cycles = [_cycle(states, steps, cytosol) for states in _basis(tuple(scheme), steps)]
    return Balance(*point, tuple(cycles))


def _micromolar(name: str, value: object) -> float:
    try:
        if (number := real_number(value)) >= 0:
            return number
    except InputError as error:
        raise BadKeyError(name, str(error)) from None
    raise BadKeyError(name, f"must be at least 0 µM, not {number:g}.")


def _step(twins: tuple[Transition, ...], values: Mapping[str, Any]) -> _Step:
    binds = min(twin.binds for twin in twins)
    rate = sum(twin.rate.evaluate(values) * values["ca"] ** (twin.binds - binds) for twin in twins)
    return _Step(np.where(np.isfinite(rate), np.log(rate), np.nan), binds)


def _basis(states: tuple[str, ...], steps: Iterable[tuple[str, str]]) -> list[tuple[str, ...]]:
    """Independent cycles, each from its earliest state towards the earlier of its neighbours."""
    # With numbers for nodes, NetworkX makes the same choice in every run.
    number = {state: i for i, state in enumerate(states)}
    graph = networkx.Graph(sorted((number[source], number[target]) for source, target in steps))
    cycles = networkx.cycle_basis(graph)
    if len(cycles) * len(graph) * graph.size() <= _MAX_WORK:
        cycles = networkx.minimum_cycle_basis(graph)
    turned = []
    for cycle in cycles:
        start = cycle.index(min(cycle))
        rest = cycle[start + 1 :] + cycle[:start]
        turned.append([cycle[start], *min(rest, rest[::-1])])
    return [tuple(states[i] for i in cycle) for cycle in sorted(turned)]


def _cycle(states: tuple[str, ...], steps: Mapping[tuple[str, str], _Step], ca: Floats) -> Cycle:
    absent = _Step(np.full(len(ca), -np.inf), 0)
    log, binds = np.zeros(len(ca)), 0
    for source, target in itertools.pairwise((*states, states[0])):
        forward, backward = steps.get((source, target), absent), steps.get((target, source), absent)
        log += forward.log - backward.log
        binds += forward.binds - backward.binds
    if binds:
        log += binds * np.log(ca)
    known = log[~np.isnan(log)]
    varies = not np.allclose(known, known[:1], rtol=0, atol=1e-9)
    return Cycle(states, float(np.exp(log[0])), varies)
