"""A network's weighted sums over channels, as fields that each event brings up to date."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from casite.analysis.simulation.program import Program, Register, padded
from casite.analysis.simulation.state import share
from casite.core.arrays import Floats, Ints
from casite.core.memory import require_memory
from casite.errors import InputError
from casite.model.network.parts import Pool, Sum
from casite.model.network.reporting import OVERFLOW
from casite.model.network.values import Values

# The entries of a table of rates. Those that a path meets then stay in the processor's cache.
_LARGEST_TABLE = 2**14


class Field(NamedTuple):
    """Channel j `sees` Σ_i weights_ij·(the load of channel i). The count `key` stands for it.

    `factors` has the load of a subunit in each gating state, and under None that of being open.
    """

    pool: int
    factors: Mapping[int | None, int]
    weights: Floats
    sees: Register
    key: int

    def loads(self, pool: Pool, subunits: Ints) -> Ints:
        """For each row of subunits."""
        terms = [factor * share(pool, subunits, state) for state, factor in self.factors.items()]
        return np.array(terms, np.int64).sum(axis=0)

    def loads_by_state(self, pool: Pool) -> list[int]:
        """That of a channel whose subunits are all in each gating state."""
        return list(self.loads(pool, pool.subunits * np.eye(len(pool.states), dtype=np.int64)))


class Fields:
    """The `kept` fields, made as sums ask for them. `new_key` adds a count and gives its number."""

    def __init__(self, constants: Values, program: Program, new_key: Callable[[], int]) -> None:
        self.kept: list[Field] = []
        self._constants, self._program, self._new_key = constants, program, new_key
        self._seen: dict[tuple[int, str], dict[int | None, Register]] = {}

    def register(self, each: Sum) -> Register:
        """That of any sum but a total."""
        if (key := (each.pool, each.weights)) not in self._seen:
            self._seen[key] = self._add(*key)
        seen = self._seen[key][each.state]
        if each.view in ("own", "local"):
            return seen
        return self._program.moments(seen)[each.view == "variance"]

    def _add(self, number: int, weights: str) -> dict[int | None, Register]:
        """What each channel sees of each state, for all the sums with these weights."""
        network = self._constants.network
        pool = network.pools[number]
        sums = [s for s in network.sums.values() if (s.pool, s.weights) == (number, weights)]
        states = list(dict.fromkeys(each.state for each in sums if each.view != "total"))
        require_memory(32 * pool.channels**2, f"Simulating {pool.channels:,} coupled channels")
        matrix = self._constants[weights] if weights else np.eye(pool.channels)
        largest = pool.subunits * float(np.abs(matrix).sum(axis=0).max())
        # Weights are rounded to the last bit of the largest sum. A closing then takes away
        # exactly what its opening added, and no rounding builds up along the path.
        unit = 2 * math.ulp(largest)
        if not math.isfinite(unit):
            raise InputError(OVERFLOW)
        matrix = np.rint(matrix / unit) * unit
        rows = np.pad(matrix, [(0, 0), (0, padded(pool.channels) - pool.channels)])

        def field(factors: Mapping[int | None, int]) -> Register:
            key = self._new_key()
            sees = self._program.register(np.zeros(pool.channels), [key])
            self.kept.append(Field(number, factors, rows, sees, key))
            return sees

        # Small whole sums, such as counts of neighbours, are the digits of one index into tables.
        # An even base keeps the steps of its key odd, which spreads them over a cache.
        base = int(largest) // 2 * 2 + 2
        entries = base ** len(states)
        if entries > _LARGEST_TABLE or pool.channels == 1 or (matrix != np.abs(matrix) // 1).any():
            return {state: field({state: 1}) for state in states}
        places = {state: base**k for k, state in enumerate(states)}
        index = field(places)
        return {
            state: self._program.lookup(index, np.arange(entries) // place % base * 1.0)
            for state, place in places.items()
        }

    def tell_who_is_in(self, state: int, number: int, inputs: frozenset[int]) -> bool:
        """Whether the keys among `inputs` settle which channels of a pool are in a gating state."""
        pool = self._constants.network.pools[number]
        read = [each for each in self.kept if each.pool == number and each.key in inputs]
        loads = list(zip(*(each.loads_by_state(pool) for each in read), strict=True))
        return pool.subunits == 1 and bool(loads) and loads.count(loads[state]) == 1

    def changing_with(self, inputs: frozenset[int]) -> set[int]:
        """The keys of the fields that change at just the same events as one among `inputs`."""

        def kind(field: Field) -> object:
            pool = self._constants.network.pools[field.pool]
            loads = field.loads_by_state(pool)
            return (field.pool, *map(loads.index, loads)) if pool.subunits == 1 else field.key

        kinds = {kind(each) for each in self.kept if each.key in inputs}
        return {each.key for each in self.kept if kinds and kind(each) in kinds}
