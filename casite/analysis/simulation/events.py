"""A network as the tables that the compiled loop reads. They do not grow with the states."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casite.analysis.simulation import machine
from casite.analysis.simulation.course import course_of
from casite.analysis.simulation.machine import INSIDE, ONE, Memory
from casite.analysis.simulation.panels import Course
from casite.analysis.simulation.program import ADD, AVERAGE, CHECK, MULTIPLY, Program, Register
from casite.analysis.simulation.state import State, inputs_in, is_listed, share
from casite.analysis.simulation.tables import COUNT, FIELD_KEY, GROUP, HEADER, MOVERS, START, Tables
from casite.core.arrays import Floats, Ints
from casite.core.memory import require_memory
from casite.errors import InputError
from casite.model.network.parts import Event, Flow, Mean, Network, Sum
from casite.model.network.reporting import OVERFLOW
from casite.model.network.values import Values

# A cache has at most 2¹⁴ entries and about 2¹⁸ numbers, so that the processor's own can hold it.
_ENTRY_BITS, _CACHE_BITS = 14, 18
_NO_LIMIT = 2**62

# The rows of each table, while they are gathered.
Rows = dict[str, list[Any]]
# For the counts that a group depends on, its registers: under k for observable k, and then under
# ~e (that is, -1 - e) for the rate of event e.
Groups = dict[frozenset[int], dict[int, Register]]


class Events:
    """The `tables` of a network, and the `memory` of a path that begins in `state`.

    The path integrates the means among `observables`, counts the flows, and samples `columns`.
    `course` is that of the continuous domain, if there is one.
    """

    def __init__(
        self,
        network: Network,
        state: State,
        observables: Sequence[Mean | Flow] = (),
        columns: Sequence[str] = (),
    ) -> None:
        self.network, self._observables = network, observables
        start = Values(network, inputs_in(network, state))
        origins = {origin: start[name] for origin, name in network.origins.items()}
        self._constants = Values(network, origins)
        self._program = program = Program(self._constants)
        # Each count's number, under a domain or (pool, gating state or None for open channels).
        self._numbers: dict[object, int] = {"one": ONE, "inside": INSIDE}
        self._counts, self._lists = [1, 0], [np.zeros(1, np.int64)]
        self._list_starts: dict[tuple[int, int | None], int] = {}
        for number, subunits in enumerate(state.pools):
            self._add_pool(number, subunits)
        self._fields: dict[tuple[int, int | None, str], tuple[Register, tuple[int, ...]]] = {}
        self._weights: list[Floats] = [np.zeros(0)]
        self._names = {name: self._sum(each, state) for name, each in network.sums.items()}
        # A concentration is a register. What depends on it has a count of its moves as an input.
        self._moves = {self._count(name, 0) for name in network.drifts}
        for name, drift in network.drifts.items():
            self._names[drift.free] = program.register(state.concentrations[name], self._moves)
        for name, amount in network.amounts.items():
            self._names[amount.ions] = program.count(self._count(name, state.ions[name]))
        # A protocol's parameters are registers, and the number of its stage is part of the keys.
        stage = [self._count("stage", 0)] if network.varying else []
        for key in sorted(network.varying):
            self._names[key] = program.register(network.parameters[key], stage)

        # Ions move most often, so the search for an event meets them first.
        ordered = sorted(network.events, key=lambda event: event.pool is not None)
        self._events = [(event, self._rate(event)) for event in ordered]
        self._tabulate([program.compile(name, self._names) for name in columns])

    def enter(self, stage: int, values: Mapping[str, float]) -> None:
        """Give the varying parameters the values of this stage of a protocol."""
        self.network = self.network.with_parameters(values)
        self.memory.counts[self._numbers["stage"]] = stage
        for key, value in values.items():
            self.memory.registers[self._names[key].start] = value

    def _count(self, key: object, value: int) -> int:
        """Add a count that starts at `value`, and return its number."""
        self._counts.append(int(value))
        return self._numbers.setdefault(key, len(self._numbers))

    def _add_pool(self, number: int, subunits: Ints) -> None:
        """Its counts, and its lists if its channels are kept one by one."""
        pool = self.network.pools[number]
        for state in (None, *range(len(pool.states))):
            self._count((number, state), share(pool, subunits, state).sum())
            if is_listed(pool):
                self._list_starts[number, state] = sum(map(len, self._lists))
                if state is None:
                    self._lists.append(subunits[:, list(pool.active)].sum(axis=1))
                else:
                    holders = np.repeat(np.arange(pool.channels), subunits[:, state])
                    self._lists.append(np.resize(holders, pool.channels * pool.subunits))

    def _sum(self, each: Sum, state: State) -> Register:
        """A total is a count. Any other sum comes from a field, which events keep up to date."""
        program, pool = self._program, self.network.pools[each.pool]
        if each.view == "total":
            return program.count(self._numbers[each.pool, each.state])
        if each.view == "own" and pool.subunits == 1:
            return program.constant(math.nan)  # `_rate` knows it from the event's source
        if (key := (each.pool, each.state, each.weights)) not in self._fields:
            require_memory(32 * pool.channels**2, f"Simulating {pool.channels:,} coupled channels")
            matrix = self._constants[each.weights] if each.weights else np.eye(pool.channels)
            # Weights are rounded to the last bit of the largest sum. A closing then takes away
            # exactly what its opening added, and no rounding builds up along the path.
            unit = 2 * math.ulp(pool.subunits * float(np.abs(matrix).sum(axis=0).max()))
            if not math.isfinite(unit):
                raise InputError(OVERFLOW)
            matrix, count = np.rint(matrix / unit) * unit, self._count(key, 0)
            shares = share(pool, state.pools[each.pool], each.state)
            seen = program.register(shares @ matrix, [count])
            self._fields[key] = seen, (*seen[:2], sum(map(len, self._weights)), count)
            self._weights.append(matrix.ravel())
        seen = self._fields[key][0]
        if each.view in ("own", "local"):
            return seen
        mean = program.apply(AVERAGE, seen)
        offsets = program.apply(ADD, seen, program.apply(MULTIPLY, mean, program.constant(-1)))
        variance = program.apply(AVERAGE, program.apply(MULTIPLY, offsets, offsets))
        return mean if each.view == "mean" else variance

    def _rate(self, event: Event) -> Register:
        """The rate of one mover, or NaN where that is negative or infinite."""
        names = dict(self._names)
        for name, each in self.network.sums.items():
            pool = self.network.pools[each.pool]
            if each.view == "own" and each.pool == event.pool and pool.subunits == 1:
                alone = np.arange(len(pool.states))[None] == event.source
                names[name] = self._program.constant(share(pool, alone, each.state)[0])
        return self._program.apply(CHECK, self._program.compile(event.rate, names))

    def _mean(self, mean: Mean) -> Register:
        """The quantity, times 0 outside its phase."""
        program = self._program
        value, during = program.compile(mean.quantity, self._names), program.count(INSIDE)
        if mean.phase == "outside":
            opposite = program.apply(MULTIPLY, during, program.constant(-1))
            during = program.apply(ADD, opposite, program.constant(1))
        return program.apply(MULTIPLY, value, during) if mean.phase else value

    def _tabulate(self, columns: list[Register]) -> None:
        means = {k: self._mean(m) for k, m in enumerate(self._observables) if isinstance(m, Mean)}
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
        count_means = np.full(len(self._counts), len(self._observables))
        for number in gating:  # the mean of a count needs no group
            if same := [k for k, each in means.items() if each == self._program.count(number)]:
                count_means[number] = same[0]
                del means[same[0]]
        groups: Groups = {}
        for k, each in (means | {~e: rate for e, (_, rate) in enumerate(self._events)}).items():
            alone = each.size == 1 and len(each.inputs) < 2 and each.inputs <= gating
            groups.setdefault(each.inputs if alone else each.inputs | common, {})[k] = each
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
            *offsets, width = itertools.accumulate((r.size for r in registers), initial=HEADER)
            places |= {k: (group, offset) for k, offset in zip(outputs, offsets, strict=False)}
            useful = sum(count_bits.get(number, _ENTRY_BITS) + 1 for number in inputs)
            bits = max(min(_ENTRY_BITS, _CACHE_BITS + 1 - width.bit_length(), useful), 0)
            if self._moves.intersection(inputs):
                bits = 0  # a concentration does not come again
            starts = (len(rows[name]) for name in ("inputs", "code", "outputs", "means"))
            rows["groups"].append((*starts, size, width, 2**bits - 1))
            rows["inputs"] += inputs
            rows["code"] += self._program.code(registers)
            rows["outputs"] += [(each.start, each.size) for each in registers]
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
        widths = {"events": 10, "changes": 3, "fields": 5, "flows": 4, "code": 5, "outputs": 2}
        arrays: dict[str, Any] = {name: np.array(each, np.int64) for name, each in rows.items()}
        arrays |= {name: arrays[name].reshape(-1, width) for name, width in widths.items()}
        salts = len(self._counts) + max((seen.size for seen, _ in self._fields.values()), default=0)
        arrays["salts"] = np.random.default_rng(0).integers(-(2**63), 2**63, salts) | 1
        # The last count is an amount if there is any. Its values get neighbouring entries.
        arrays["salts"][len(self._counts) - 1] &= -(2**_ENTRY_BITS) + 1
        arrays |= {"count_means": count_means, "weights": np.concatenate(self._weights)}
        self.tables = Tables(**arrays)
        cache, entries = np.zeros(cache_size), arrays["groups"][:, START].copy()
        self.memory = Memory(
            place=np.zeros(machine.HAPPENED + 1),
            counts=np.array(self._counts, np.int64),
            lists=np.concatenate(self._lists),
            registers=np.array(self._program.values, float),
            cache=cache,
            keys=cache.view(np.int64),
            entries=entries,
            since=np.zeros(len(entries)),
            changed=np.zeros(len(self._counts)),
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
        fields = [
            (*row, steps[state])
            for (pool, state, _), (_, row) in self._fields.items()
            if pool == event.pool and steps.get(state)
        ]
        n_open, excluded = self._numbers[event.pool, None], {"inside": 0, "outside": 1, None: -1}
        flows: list[tuple[int, ...]] = [
            (k, n_open, -1 if flow.start is None else flow.start, excluded[flow.phase])
            for k, flow in enumerate(self._observables)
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
