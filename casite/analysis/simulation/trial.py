"""All that the paths of one simulation share, in a form that can be sent to a worker."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casite.analysis.simulation.events import Events
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.start import Rest
from casite.analysis.simulation.state import State
from casite.analysis.simulation.switches import Switch
from casite.core.arrays import Floats
from casite.errors import NoAnswerError, warn
from casite.model.network.compiling import network_of
from casite.model.network.parts import Flow, Mean, Network, Statistic
from casite.model.spec.site import Site

# The default burn-in is this many relaxation times, unless it would take more events than this.
_RELAXATIONS = 5
_BURN_IN_EVENTS = 3e7
# The length of a path is judged by its closings, or by the sparks that end on it.
_CLOSINGS, _SPARKS = Flow(0, -1), Flow(0, -1, 1, "inside")


@dataclass(frozen=True)
class LeadIn:
    """The unrecorded `duration` in ms of a `site`, which may take `budget` events."""

    site: Site
    rest: Rest | None
    duration: float
    budget: float = math.inf

    @classmethod
    def from_rest(cls, site: Site, duration: float | None) -> LeadIn:
        try:
            for group in site.groups().values():
                group.gating.require_one_closed_class()
        except NoAnswerError as error:
            warn(f"The path depends on where its channels start. {error}")
        rest = Rest(site)
        if duration is None:
            return cls(site, rest, _RELAXATIONS * rest.slowest, _BURN_IN_EVENTS)
        return cls(site, rest, duration)

    def run(
        self,
        random: np.random.Generator,
        state: State | None,
        threshold: int | None,
        events: Events | None = None,
    ) -> tuple[State, bool, float]:
        """The last state, whether a spark is under way, and the time that was run."""
        if state is None:
            assert self.rest is not None
            state = self.rest.draw(random)
        if not self.duration and threshold is None:
            return state, False, 0.0
        network = events.network if events else network_of(self.site)
        path = Path(network, state, random, threshold, events=events)
        if self.duration:
            path.follow("Burning in", self.duration, 1, self.budget)
        return path.state, path.inside, path.now

    def warn_if_cut_short(self, reached: float) -> None:
        if reached < self.duration:
            warn(
                f"The burn-in stopped after {self.budget:,.0f} events, at {reached:.3g} of "
                f"{self.duration:.3g} ms, so the path may not start in the stationary state. "
                "Choose its length with --burn-in (burn_in=)."
            )


class Outcome(NamedTuple):
    """One path, or the mean of several.

    `samples` has a row for each column. `means` has one for each batch, with the observables along
    it. `rarest` counts the closings, or with a threshold the sparks. `burn_in` is in ms.
    """

    samples: Floats
    means: Floats
    rarest: int
    events: int
    burn_in: float


@dataclass(frozen=True)
class Trial:
    """After the `lead`, the `network` runs through its `switches`, and is sampled at `times`."""

    lead: LeadIn
    network: Network
    switches: Sequence[Switch]
    times: Floats
    threshold: int | None

    @property
    def statistics(self) -> list[Statistic]:
        return self.network.statistics + (self.network.spark_statistics if self.threshold else [])

    @cached_property
    def observed(self) -> list[str]:
        """The observables that the statistics need."""
        return list(self.network.observables_of(each.name for each in self.statistics))

    @property
    def columns(self) -> list[str]:
        own, *others = (pool.n_open for pool in self.network.pools)
        return [own, *self.network.reported, *others]

    @property
    def _observables(self) -> list[Mean | Flow]:
        observables = [self.network.observables[name] for name in self.observed]
        return [*observables, _SPARKS if self.threshold else _CLOSINGS]

    def tables(self, typical: State) -> tuple[Events, Events]:
        """Those of the lead-in and of the record, for any number of paths, one after another."""
        recorded = Events(self.network, typical, self._observables, self.columns)
        return Events(network_of(self.lead.site), typical), recorded

    def run(
        self,
        random: np.random.Generator,
        start: State | None,
        batches: int,
        tables: tuple[Events, Events] | tuple[None, None] = (None, None),
    ) -> Outcome:
        """One path, from `start` or else from rest."""
        state, inside, burn_in = self.lead.run(random, start, self.threshold, tables[0])
        recording = self._observables, self.columns, self.times, self.switches, tables[1]
        path = Path(self.network, state, random, self.threshold, inside, *recording)
        duration = float(self.times[-1])
        sums = path.follow("Simulating", duration, batches)
        means = sums[:, :-1] / duration * batches
        return Outcome(path.samples, means, int(sums[:, -1].sum()), path.happened, burn_in)
