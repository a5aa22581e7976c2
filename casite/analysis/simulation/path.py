"""One path, followed in short compiled stretches so that it can be watched and interrupted."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from casite.analysis.simulation import machine
from casite.analysis.simulation.events import Events
from casite.analysis.simulation.jumps import Jumps, pays_after
from casite.analysis.simulation.state import State, fault
from casite.analysis.simulation.switches import Switch
from casite.core.arrays import Floats
from casite.core.progress import progress
from casite.errors import InputError
from casite.model.network.parts import Flow, Mean, Network

# Random numbers are drawn for this many events at once. One of many paths may well be short, so
# it begins with few, and doubles them.
_DRAWS, _FEW_DRAWS = 2**15, 2**9
# Years of computing, and about where a wait is lost in the rounding of the time.
_MOST_EVENTS = 1e16
_TICKS = 10_000


class Path:
    """Starts in `state` at time 0. `samples` has a row for each of `columns`, at `times`.

    The network's varying parameters change at each of the `switches`. `events` are the tables for
    this network, observables and columns, where many paths use them in turn.
    """

    def __init__(
        self,
        network: Network,
        state: State,
        random: np.random.Generator,
        threshold: int | None = None,
        inside: bool = False,
        observables: Sequence[Mean | Flow] = (),
        columns: Sequence[str] = (),
        times: Floats | None = None,
        switches: Sequence[Switch] = (),
        events: Events | None = None,
    ) -> None:
        self._events = events or Events(network, state, observables, columns)
        self._events.begin(state)
        self._random, self._shortcut_after = random, pays_after(network)
        self._jumps: Jumps | None = None
        self._threshold = threshold or network.pools[0].channels + 1
        self._draws, self._observed = np.empty((2, 0)), len(observables)
        self._next_draws = _FEW_DRAWS if events else _DRAWS
        self._times = np.empty(0) if times is None else times
        self.samples = np.empty((len(columns), len(self._times)))
        self._switches = list(reversed(switches))
        self._place, counts = self._events.memory[:2]
        self._place[machine.DUE] = -1
        counts[machine.INSIDE] = counts[machine.N_OPEN] >= (1 if inside else self._threshold)

    @property
    def happened(self) -> int:
        """The events so far."""
        return int(self._place[machine.HAPPENED])

    @property
    def now(self) -> float:
        return float(self._place[machine.NOW])

    @property
    def inside(self) -> bool:
        """Whether a spark is under way."""
        return bool(self._events.memory.counts[machine.INSIDE])

    @property
    def state(self) -> State:
        return self._events.state()

    def follow(self, title: str, duration: float, batches: int, budget: float = math.inf) -> Floats:
        """Each observable's integral or count, in equal batches of time, within `budget` draws."""
        sums = np.zeros((batches, self._observed + 1))
        stops = np.linspace(0, duration, batches + 1)[1:]
        batch = shown = drawn = 0
        with progress(title, "ms", _TICKS) as bar:
            while batch < batches:
                if self._advance(stops[batch], sums[batch]):
                    batch += 1
                    continue
                if drawn >= budget:
                    break
                if drawn > 100 * _DRAWS and budget > _MOST_EVENTS:
                    self._check_pace(drawn, duration)
                drawn += self._draw()
                if not self._jumps and self.happened >= self._shortcut_after:
                    self._run(self.now, sums[batch], self._times)  # completes the sums so far
                    self._jumps = Jumps(self._events)
                done = int(_TICKS * max(self.now / duration if duration else 1, drawn / budget))
                bar.advance(min(done, _TICKS) - shown)
                shown = min(done, _TICKS)
        return sums[:, :-1]

    def _draw(self) -> int:
        """Renew the random numbers, and return for how many events they last."""
        count, self._next_draws = self._next_draws, min(2 * self._next_draws, _DRAWS)
        if self._draws.shape[1] != count:
            self._draws = np.empty((2, count))
        self._random.standard_exponential(out=self._draws[0])
        self._random.random(out=self._draws[1])
        self._place[machine.DRAWN] = 0
        return count

    def _check_pace(self, drawn: int, duration: float) -> None:
        if drawn * duration > _MOST_EVENTS * self.now:
            raise InputError(
                f"The first {self.now:.3g} ms took {drawn:,} events, so {duration:g} ms would take "
                "years. Shorten the duration, or slow the fastest rates; a domain that is fast "
                "instead of counted has no events."
            )

    def _advance(self, stop: float, sums: Floats) -> bool:
        """Whether the path reached `stop` with the random numbers at hand."""
        while self._switches and (switch := self._switches[-1]).time <= stop:
            if not self._run(switch.time, sums, self._times[: switch.outputs_before]):
                return False
            self._events.enter(switch.stage, switch.values)
            self._switches.pop()
            # The wait that was drawn is known to be long, so it must not be used again.
            self._place[machine.DUE] = -1
            self._place[machine.DRAWN] += 1
        return self._run(stop, sums, self._times)

    def _run(self, stop: float, sums: Floats, times: Floats) -> bool:
        events, stretch = self._events, (self._draws, stop, self._threshold, sums, times)
        if self._jumps:
            status = self._jumps.advance(*stretch, self.samples)
        else:
            status = machine.advance(
                events.tables, events.memory, events.course, *stretch, self.samples
            )
        if status == machine.BAD_RATE:
            raise fault(self._events.network, self.state)
        return status == machine.ARRIVED
