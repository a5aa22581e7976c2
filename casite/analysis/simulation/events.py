"""A site as a list of events, each a change of counts with the program of its rate."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import sympy

from casite.analysis.simulation.field import MeanField, SpatialField
from casite.analysis.simulation.machine import (
    CYTOSOL,
    GATING,
    LARGEST_RATE,
    LUMEN,
    MULTIPLY,
    N_OPEN,
    Tables,
    execute,
)
from casite.analysis.simulation.program import Program
from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.errors import InputError
from casite.model.chain.moves import bad_rate
from casite.model.spec.gating import Transition
from casite.model.spec.site import Site
from casite.model.transport import DOMAINS, OVERFLOW, Transport, count_change, counted_domains

_IONS = dict(zip(DOMAINS, (LUMEN, CYTOSOL), strict=True))


@dataclass(frozen=True)
class State:
    """The channels in each gating state, and the ions in each counted domain.

    Where channels are told apart, `arrangement` is the gating state of each.
    """

    channels: Mapping[str, int]
    ions: Mapping[str, int]
    arrangement: tuple[str, ...] = ()


@dataclass(frozen=True)
class Event:
    """Adds `change` to registers of the state, at the product of registers `many` and `each`."""

    change: Mapping[int, int]
    many: int
    each: int
    transition: Transition | None = None
    ca: int = 0  # the register of what the channel senses


class Events:
    """Everything that can happen at a site. Its size does not depend on the number of states."""

    def __init__(self, site: Site) -> None:
        self.site = site
        gating = site.gating
        self._slots = {state: GATING + i for i, state in enumerate(gating.states)}
        apart = site.channels if site.cytosol.mode == "spatial" else 0
        require_memory(
            200 * apart**2 * len(gating.transitions),
            f"Simulating {apart:,} channels in space",
            "Use its mean-field site, with --set cytosol.mode=mean-field (site.mean_field()).",
        )
        couplings = range(GATING + len(self._slots), GATING + len(self._slots) + apart)
        fresh = itertools.count(couplings.stop)
        self._own_slots = [{state: next(fresh) for state in gating.states} for _ in couplings]
        self._width = next(fresh)
        self._program = program = Program(self._width)
        self._field = SpatialField(site, program, couplings) if apart else MeanField(site, program)
        self._inputs = {"n_open": N_OPEN, **_IONS}
        self._inputs |= {"coupling": self._field.mean, "variance": self._field.variance}
        symbols = {name: sympy.Symbol(name, nonnegative=True) for name in self._inputs}
        self._transport = transport = Transport(
            site, symbols["n_open"], symbols, None, symbols["coupling"], symbols["variance"]
        )
        watched = transport.ca_lumen, transport.ca, transport.flux, transport.ca_variance
        self._observed = [N_OPEN, *map(self._physical, watched)]
        self._names = {
            **{name: program.constant(value) for name, value in gating.parameters.items()},
            **{f"count({state})": slot for state, slot in self._slots.items()},
            "channels": program.constant(site.channels),
            "n_open": N_OPEN,
            "ca_lumen": self._observed[1],
        }
        # Ions move most often, so the search for an event meets them first.
        self._events = [
            Event(dict(zip(_IONS.values(), change, strict=True)), program.one, self._physical(rate))
            for change, rate in transport.events()
        ]
        for channel in range(apart) or [None]:
            self._events += [self._gating_event(step, channel) for step in gating.transitions]
        self.tables = self._tabulate()

    def _physical(self, expression: object, **inputs: int) -> int:
        return self._program.compile(expression, self._inputs | inputs)

    def _gating_event(self, transition: Transition, channel: int | None) -> Event:
        source, target, opened = transition.source, transition.target, self.site.gating.open
        coupling = self._field.coupling(channel, source in opened)
        ca = self._physical(self._transport.ca, coupling=coupling)
        rate = self._program.compile(transition.rate.expression, self._names | {"ca": ca})
        factor = self._physical(self._transport.binding_factor(transition.binds), coupling=coupling)
        each = self._program.apply(MULTIPLY, rate, factor)

        change = dict(zip(_IONS.values(), count_change(self.site, transition), strict=True))
        movers = self._slots if channel is None else self._own_slots[channel]
        for slots in (self._slots, movers):
            change |= {slots[source]: -1, slots[target]: 1}
        if opening := (target in opened) - (source in opened):
            raised = {N_OPEN: 1, **self._field.raised_by(channel)}
            change |= {slot: opening * amount for slot, amount in raised.items()}
        return Event(change, movers[source], each, transition, ca)

    def _tabulate(self) -> Tables:
        used, changes, spans = self._program.used(), list[tuple[int, int]](), []
        code = [np.empty((0, 4), np.int32)]
        # Events that change the same inputs share their code, as the openings in space do.
        places: dict[frozenset[int], tuple[int, int]] = {}
        for event in self._events:
            change = {slot: amount for slot, amount in event.change.items() if amount}
            if (inputs := used.intersection(change)) not in places:
                begin = sum(map(len, code))
                code.append(self._program.code(inputs))
                places[inputs] = begin, begin + len(code[-1])
            spans.append((len(changes), len(changes) + len(change), *places[inputs]))
            changes += change.items()
        limits = np.full(self._width, np.inf)
        for name in counted_domains(self.site):
            if (cap := getattr(self.site, name).max_ions) is not None:
                limits[_IONS[name]] = min(cap, 2**53)
        factors = [(event.many, event.each) for event in self._events]
        return Tables(
            np.array(factors, np.int32).reshape(-1, 2),
            np.array(spans, np.int64).reshape(-1, 4),
            np.array(changes, np.int64).reshape(-1, 2),
            np.concatenate(code),
            limits,
            np.array(self._observed, np.int32),
        )

    def registers(self, state: State) -> Floats:
        """Every register in this state."""
        registers = np.array(self._program.values)
        for name, count in state.channels.items():
            registers[self._slots[name]] = count
            registers[N_OPEN] += count * (name in self.site.gating.open)
        for name, count in state.ions.items():
            registers[_IONS[name]] = count
        for channel, (slots, name) in enumerate(
            zip(self._own_slots, state.arrangement, strict=True)
        ):
            registers[slots[name]] = 1
            if name in self.site.gating.open:
                raised = self._field.raised_by(channel)
                registers[list(raised)] += list(raised.values())
        code = self._program.code(range(self._width))
        with np.errstate(all="ignore"):
            execute(code, 0, len(code), registers)
        return registers

    def state(self, registers: Floats) -> State:
        return State(
            {name: int(registers[slot]) for name, slot in self._slots.items()},
            {name: int(registers[_IONS[name]]) for name in counted_domains(self.site)},
            tuple(name for own in self._own_slots for name in own if registers[own[name]]),
        )

    def channel_rates(self, registers: Floats) -> list[tuple[Transition, float]]:
        """Each transition, with its rate for one channel."""
        return [(e.transition, float(registers[e.each])) for e in self._events if e.transition]

    def fault(self, registers: Floats) -> InputError:
        """The error for a state in which some rate is negative, infinite or undefined."""
        state = self.state(registers)
        words = [f"{name}={count}" for name, count in state.channels.items()]
        words += [f"{name}_ions={count}" for name, count in state.ions.items()]
        values = {name: registers[register] for name, register in self._names.items()}
        if np.isfinite(registers[self._observed]).all():
            for event in self._events:
                rate = float(registers[event.each])
                if event.transition and registers[event.many] and not 0 <= rate < LARGEST_RATE:
                    values["ca"] = registers[event.ca]
                    return bad_rate(event.transition, rate, words, values)
        return InputError(OVERFLOW)
