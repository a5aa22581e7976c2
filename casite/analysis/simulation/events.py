"""A network as the tables that the compiled loop reads. They do not grow with the states."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casite.analysis.simulation import machine
from casite.analysis.simulation.course import course_of
from casite.analysis.simulation.fields import Fields
from casite.analysis.simulation.interpreter import ADD, CHECK, MULTIPLY
from casite.analysis.simulation.machine import INSIDE, ONE, Memory
from casite.analysis.simulation.panels import Course
from casite.analysis.simulation.program import Program, Register, padded
from casite.analysis.simulation.state import State, inputs_in, is_listed, share
from casite.analysis.simulation.tables import COUNT, FIELD_KEY, GROUP, HEADER, MOVERS, START, Tables
from casite.core.arrays import Floats, Ints
from casite.core.simd import aligned_zeros
from casite.model.network.parts import Event, Flow, Mean, Network, Sum
from casite.model.network.values import Values

# A cache has at most 2¹⁴ entries and about 2¹⁸ numbers, so that the processor's own can hold it.
_ENTRY_BITS, _CACHE_BITS = 14, 18
# With a rate for each channel most visits overwrite an entry, which is quicker in a smaller cache.
_CHANNEL_CACHE_BITS = 16
_NO_LIMIT = 2**62

# The rows of each table, while they are gathered.
Rows = dict[str, list[Any]]
# For the counts that a group depends on, its registers: under k for observable k, and then under
# ~e (that is, -1 - e) for the rate of event e.
Groups = dict[frozenset[int], dict[int, Register]]


class Events:
    """The `tables` of a network, and the `memory` of one path at a time, from `begin` on.

    The path integrates the means among `observables`, counts the flows, and samples `columns`.
    `course` is that of the continuous domain, if there is one. Variances are taken about the
    values in the `typical` state.
    """

    def __init__(
        self,
        network: Network,
        typical: State,
        observables: Sequence[Mean | Flow] = (),
        columns: Sequence[str] = (),
    ) -> None:
        self.network = self._first_network = network
        self.observables, self.columns = observables, columns
        start = Values(network, inputs_in(network, typical))
        self.origins = {origin: start[name] for origin, name in network.origins.items()}
        self._constants = Values(network, self.origins)
        self._program = program = Program(self._constants)
        # Each count's number, under a domain or (pool, gating state or None for open channels).
        self._numbers: dict[object, int] = {"one": ONE, "inside": INSIDE}
        self._list_starts: dict[tuple[int, int | None], int] = {}
        self._listed = 1  # the length of the lists
        for number in range(len(network.pools)):
            self._add_pool(number)
        self._fields = Fields(self._constants, program, lambda: self._count(object()))
        self._names = {name: self._sum(each) for name, each in network.sums.items()}
        # A concentration is a register. What depends on it has a count of its moves as an input.
        self._moves = {self._count(name) for name in network.drifts}
        for drift in network.drifts.values():
            self._names[drift.free] = program.register(0.0, self._moves)
        for name, amount in network.amounts.items():
            self._names[amount.ions] = program.count(self._count(name))
        # A protocol's parameters are registers, and the number of its stage is part of the keys.
        stage = [self._count("stage")] if network.varying else []
        for key in sorted(network.varying):
            self._names[key] = program.register(network.parameters[key], stage)

        # Ions move most often, so the search for an event meets them first.
        self.in_order = sorted(network.events, key=lambda event: event.pool is not None)
        self._events = [(event, self._rate(event)) for event in self.in_order]
        self._tabulate([program.compile(name, self._names) for name in columns])

    def begin(self, state: State) -> None:
        """Start a path at time 0. The caches keep what earlier paths found, which alters no bit."""
        memory, network = self.memory, self._first_network
        counts, salts = memory.counts, self.tables.salts[len(self._numbers) :]
        for clock in (memory.place, memory.since, memory.changed):
            clock[:] = 0
        counts[ONE] = 1
        for number, (pool, subunits) in enumerate(zip(network.pools, state.pools, strict=True)):
            for each in (None, *range(len(pool.states))):
                counts[self._numbers[number, each]] = share(pool, subunits, each).sum()
                if is_listed(pool):
                    listed = subunits[:, list(pool.active)].sum(axis=1)
                    if each is not None:
                        listed = np.repeat(np.arange(pool.channels), subunits[:, each])
                    memory.lists[self._list_starts[number, each] :][: len(listed)] = listed
        for field in self._fields.kept:
            loads = field.loads(network.pools[field.pool], state.pools[field.pool])
            memory.registers[field.sees.start :][: padded(len(loads))] = loads @ field.weights
            counts[field.key] = loads @ salts[: len(loads)]
        for name in network.amounts:
            counts[self._numbers[name]] = state.ions[name]
        for name, drift in network.drifts.items():
            memory.registers[self._names[drift.free].start] = state.concentrations[name]
            counts[self._numbers[name]] += 1
        if network.varying:
            self.enter(0, {key: network.parameters[key] for key in network.varying})

    def enter(self, stage: int, values: Mapping[str, float]) -> None:
        """Give the varying parameters the values of this stage of a protocol."""
        self.network = self.network.with_parameters(values)
        self.memory.counts[self._numbers["stage"]] = stage
        for key, value in values.items():
            self.memory.registers[self._names[key].start] = value

    def number_of(self, key: tuple[int, int | None]) -> int:
        """Which count has a pool's subunits in a gating state, or if None its open channels."""
        return self._numbers[key]

    def _count(self, key: object) -> int:
        """Add a count, and return its number."""
        return self._numbers.setdefault(key, len(self._numbers))

    def _add_pool(self, number: int) -> None:
        """Its counts, and its lists if its channels are kept one by one."""
        pool = self.network.pools[number]
        for state in (None, *range(len(pool.states))):
            self._count((number, state))
            if is_listed(pool):
                self._list_starts[number, state] = self._listed
                self._listed += pool.channels * (1 if state is None else pool.subunits)

    def _sum(self, each: Sum) -> Register:
        """A total is a count. Any other sum comes from a field, which events keep up to date."""
        pool = self.network.pools[each.pool]
        if each.view == "total":
            count = self._program.count(self._numbers[each.pool, each.state])
            if pool.followed and each.state is None:  # few states recur, so formulas become tables
                return self._program.lookup(count, np.arange(pool.channels + 1.0))
            return count
        if each.view == "own" and pool.subunits == 1:
            return self._program.constant(math.nan)  # `_rate` knows it from the event's source
        return self._fields.register(each)

    def _rate(self, event: Event) -> Register:
        """The rate of one mover, or NaN where that is negative or infinite."""
        program, names = self._program, dict(self._names)
        for name, each in self.network.sums.items():
            pool = self.network.pools[each.pool]
            if each.view == "own" and each.pool == event.pool and pool.subunits == 1:
                alone = np.arange(len(pool.states))[None] == event.source
                names[name] = program.constant(share(pool, alone, each.state)[0])
        rate = program.apply(CHECK, program.compile(event.rate, dict(names)))
        if event.pool is None or rate.size == 1 or not program.is_costly(rate):
            return rate
        # A costly rate is worked out for the movers alone, if its entry in a cache is theirs alone.
        if not self._fields.tell_who_is_in(event.source, event.pool, rate.inputs):
            return rate
        key = event.pool, event.source
        movers, start = self._numbers[key], self._list_starts[key]
        names |= {
            n: program.pack(each, movers, start) for n, each in names.items() if each.size > 1
        }
        return program.unpack(program.compile(event.rate, names), start)

    def _mean(self, mean: Mean) -> Register:
        """The quantity, times 0 outside its phase."""
        program = self._program
        value, during = program.compile(mean.quantity, self._names), program.count(INSIDE)
        if mean.phase == "outside":
            opposite = program.apply(MULTIPLY, during, program.constant(-1))
            during = program.apply(ADD, opposite, program.constant(1))
        return program.apply(MULTIPLY, value, during) if mean.phase else value

    def _tabulate(self, columns: list[Register]) -> None:
        means = {k: self._mean(m) for k, m in enumerate(self.observables) if isinstance(m, Mean)}
        self.course: Course | None = None
        if self._moves:  # means that vary between events are integrated along the course
            drifting = {k: means.pop(k) for k in list(means) if means[k].inputs & self._moves}
            rates = [rate for _, rate in self._events]
            self.course = course_of(self.network, self._program, self._names, rates, drifting)
        groups, count_means = self._group(means)
        rows: Rows = {name: [] for name in Tables._fields}
        cache_size = self._add_groups(rows, groups, columns)
        self._add_outcomes(rows, groups)
        self._allocate(rows, count_means, cache_size)

    def _group(self, means: dict[int, Register]) -> tuple[Groups, Ints]:
        """Sort the means and rates into groups, but for the table of `count_means`."""
        # Openings change nearly everything. With them in most keys, there are fewer groups.
        common = {INSIDE, *(self._numbers[k, None] for k in range(len(self.network.pools)))}
        common |= {self._numbers["stage"]} if self.network.varying else set()
        gating = {n for key, n in self._numbers.items() if isinstance(key, tuple)} - common
        count_means = np.full(len(self._numbers), len(self.observables))
        for number in gating:  # the mean of a count needs no group
            if same := [k for k, each in means.items() if each == self._program.count(number)]:
                count_means[number] = same[0]
                del means[same[0]]
        groups: Groups = {}
        for k, each in (means | {~e: rate for e, (_, rate) in enumerate(self._events)}).items():
            alone = each.size == 1 and len(each.inputs) < 2 and each.inputs <= gating
            inputs = each.inputs | common | self._fields.changing_with(each.inputs)
            groups.setdefault(each.inputs if alone else inputs, {})[k] = each
        return groups, count_means

    def _add_groups(self, rows: Rows, groups: Groups, columns: list[Register]) -> int:
        """The rows of the groups, and of the events. Returns the size of the cache."""
        count_bits = {INSIDE: 1} | {  # the bits that a count takes, where that is known
            self._numbers[k, state]: (pool.channels * pool.subunits).bit_length()
            for k, pool in enumerate(self.network.pools)
            for state in (None, *range(len(pool.states)))
        }
        places, size = dict[int, tuple[int, int]](), 0
        # After the real groups come the one that gives the samples, and the end mark.
        for group, (inputs, outputs) in enumerate([*groups.items(), ((), {}), ((), {})]):
            registers = columns if group == len(groups) else list(outputs.values())
            sizes = [padded(each.size) if each.size > 1 else 1 for each in registers]
            *offsets, width = itertools.accumulate(sizes, initial=HEADER)
            places |= {k: (group, offset) for k, offset in zip(outputs, offsets, strict=False)}
            useful = sum(count_bits.get(number, _ENTRY_BITS) + 1 for number in inputs)
            room = _CHANNEL_CACHE_BITS if max(sizes, default=1) > 1 else _CACHE_BITS
            bits = max(min(_ENTRY_BITS, room + 1 - width.bit_length(), useful), 0)
            if self._moves.intersection(inputs):
                bits = 0  # a concentration does not come again
            starts = (len(rows[name]) for name in ("inputs", "code", "outputs", "means"))
            rows["groups"].append((*starts, size, width, 2**bits - 1))
            rows["inputs"] += inputs
            rows["code"] += self._program.code(registers)
            rows["outputs"] += zip((each.start for each in registers), sizes, strict=True)
            rows["means"] += [k for k in outputs if k >= 0]
            size += width << bits
        for e, (event, rate) in enumerate(self._events):
            rows["events"].append(self._event_row(event, *places[~e], rate.size > 1))
        return size

    def _add_outcomes(self, rows: Rows, groups: Groups) -> None:
        """What each outcome changes, and the groups and rates that must then be looked up again."""
        outcomes = [self._outcome(e, opening) for e, _ in self._events for opening in (-1, 0, 1)]
        # After those of events come an outcome that changes nothing, the start, and the end mark.
        for number, (changes, fields, flows) in enumerate([*outcomes, *[([], [], [])] * 3]):
            changed = {row[COUNT] for row in changes} | {row[FIELD_KEY] for row in fields}
            changed |= self._moves
            is_start = number == len(outcomes) + 1
            touched = [k for k, inputs in enumerate(groups) if is_start or inputs & changed]
            affected = [
                e + 1
                for e, row in enumerate(rows["events"])
                if row[GROUP] in touched or row[MOVERS] in changed
            ]
            parts: Rows = {"changes": changes, "fields": fields, "touched": touched, "flows": flows}
            rows["outcomes"].append((*(len(rows[n]) for n in parts), max(affected, default=0)))
            for name, part in parts.items():
                rows[name] += part

    def _allocate(self, rows: Rows, count_means: Ints, cache_size: int) -> None:
        """Make `tables` and `memory`."""
        widths = {"events": 10, "changes": 3, "fields": 5, "flows": 4, "code": 6, "outputs": 2}
        arrays: dict[str, Any] = {name: np.array(each, np.int64) for name, each in rows.items()}
        arrays |= {name: arrays[name].reshape(-1, width) for name, width in widths.items()}
        salts = len(self._numbers) + max((each.sees.size for each in self._fields.kept), default=0)
        arrays["salts"] = np.random.default_rng(0).integers(-(2**63), 2**63, salts) | 1
        # The last count is an amount if there is any. Its values get neighbouring entries.
        arrays["salts"][len(self._numbers) - 1] &= -(2**_ENTRY_BITS) + 1
        weights = _aligned(np.concatenate([[], *(each.weights.flat for each in self._fields.kept)]))
        arrays |= {"count_means": count_means, "weights": weights}
        self.tables = Tables(**arrays)
        cache, entries = np.zeros(cache_size), arrays["groups"][:, START].copy()
        self.memory = Memory(
            place=np.zeros(machine.HAPPENED + 1),
            counts=np.zeros(len(self._numbers), np.int64),
            lists=np.zeros(self._listed, np.int64),
            registers=_aligned(self._program.values),
            cache=cache,
            keys=cache.view(np.int64),
            entries=entries,
            since=np.zeros(len(entries)),
            changed=np.zeros(len(self._numbers)),
            tails=np.zeros(len(self._events) + 1),
        )

    def _event_row(self, event: Event, *place: int) -> tuple[int, ...]:
        """Its row of `events`. `place` is the columns GROUP, OFFSET and PER_CHANNEL."""
        if event.pool is None:
            return ONE, ONE, *place, 0, 0, 0, 0, 0
        pool = self.network.pools[event.pool]
        keys = [(event.pool, state) for state in (event.source, event.target, None)]
        return (
            *(self._numbers[key] for key in keys[:2]),
            *place,
            pool.active[event.target] - pool.active[event.source],
            pool.opens_with * is_listed(pool),
            *(self._list_starts.get(key, 0) for key in keys),
        )

    def _outcome(self, event: Event, opening: int) -> tuple[list[tuple[int, ...]], ...]:
        """Its rows of `changes`, `fields` and `flows`."""
        caps = {name: self._constants[each.cap] for name, each in self.network.amounts.items()}
        changes: list[tuple[int, ...]] = [
            (self._numbers[name], n, int(min(caps[name], _NO_LIMIT)))
            for name, n in event.change.items()
        ]
        if event.pool is None:
            return changes, [], []
        steps: Mapping[int | None, int] = {event.source: -1, event.target: 1, None: opening}
        changes += [(self._numbers[event.pool, s], n, _NO_LIMIT) for s, n in steps.items() if n]
        fields, start = list[tuple[int, ...]](), 0
        for field in self._fields.kept:
            gain = sum(factor * steps.get(state, 0) for state, factor in field.factors.items())
            if field.pool == event.pool and gain:
                fields.append((field.sees.start, padded(field.sees.size), start, field.key, gain))
            start += field.weights.size
        n_open, excluded = self._numbers[event.pool, None], {"inside": 0, "outside": 1, None: -1}
        flows: list[tuple[int, ...]] = [
            (k, n_open, -1 if flow.start is None else flow.start, excluded[flow.phase])
            for k, flow in enumerate(self.observables)
            if isinstance(flow, Flow) and (flow.pool, flow.step) == (event.pool, opening)
        ]
        return changes, fields, flows

    def state(self) -> State:
        """Where the path now is."""
        counts, pools = self.memory.counts, []
        for number, pool in enumerate(self.network.pools):
            keys = [(number, state) for state in range(len(pool.states))]
            subunits = counts[[self._numbers[key] for key in keys]][None]
            if is_listed(pool):
                lists = [self.memory.lists[self._list_starts[key] :] for key in keys]
                held = [each[:n] for each, n in zip(lists, subunits[0], strict=True)]
                subunits = np.transpose([np.bincount(h, minlength=pool.channels) for h in held])
            pools.append(subunits)
        ions = {name: int(counts[self._numbers[name]]) for name in self.network.amounts}
        concentrations = {
            name: float(self.memory.registers[self._names[drift.free].start])
            for name, drift in self.network.drifts.items()
        }
        return State(pools, ions, concentrations)


def _aligned(numbers: Floats | list[float]) -> Floats:
    array = aligned_zeros(len(numbers))
    array[:] = numbers
    return array
