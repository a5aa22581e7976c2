"""A generator whose states are strings of bits, and whose every move flips one bit.

No index is stored: a move's target is its source with that bit flipped. A state may stand for a
whole orbit of strings, and the target is then the orbit of the flipped string.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from casite.core.arrays import Floats, Ints
from casite.core.kernels import kernel, unsigned


@dataclass(frozen=True, eq=False, repr=False)
class FlipChain:
    """State k is the string `strings[k]`, and string s belongs to state `state_of[s]`.

    States with n bits set are `layers[n]` up to `layers[n + 1]`. `rates[0]` has the rates of
    clearing a bit and `rates[1]` those of setting one, by state and then from the lowest bit up.
    """

    strings: Ints
    state_of: Ints
    layers: Ints
    rates: tuple[Floats, Floats]

    @classmethod
    def empty(cls, strings: Ints, state_of: Ints, layers: Ints) -> FlipChain:
        """A chain whose rates are all 0, for a `FlipWriter` to fill."""
        sizes = np.diff(layers)
        set_bits = int(sizes @ np.arange(len(sizes)))
        clear_bits = len(strings) * (len(sizes) - 1) - set_bits
        return cls(strings, state_of, layers, (np.zeros(set_bits), np.zeros(clear_bits)))

    @property
    def size(self) -> int:
        return len(self.strings)

    @property
    def bits(self) -> int:
        return len(self.layers) - 2

    def moves(self, rising: bool) -> Ints:
        """For each layer, the moves of one state that set a bit, or that clear one."""
        return np.arange(self.bits + 1)[:: -1 if rising else 1]

    def first_rates(self, rising: bool) -> Ints:
        """Where each state's rates begin."""
        moves = np.repeat(self.moves(rising), np.diff(self.layers))
        return np.cumsum(moves) - moves

    @cached_property
    def exits(self) -> Floats:
        """Each state's total rate of clearing a bit, and in a second row of setting one."""
        found = np.zeros((2, self.size))
        for rising, able in ((False, slice(1, None)), (True, slice(-1))):
            firsts = self.first_rates(rising)[able]
            found[int(rising), able] = np.add.reduceat(self.rates[rising], firsts)
        return found

    def push(self, x: Floats, rising: bool, layer: int, inflow: Floats) -> None:
        """Set `inflow` in the next layer, above or below, to the flow of x out of this one."""
        begin, end = self.layers[layer : layer + 2]
        beyond = layer + 1 if rising else layer - 1
        inflow[self.layers[beyond] : self.layers[beyond + 1]] = 0
        rates = self.rates[rising][self._layer_rates[rising][layer] :]
        mask, moves = (2**self.bits - 1, self.bits - layer) if rising else (0, layer)
        _push(self.strings[begin:end], x[begin:end], mask, moves, rates, self.state_of, inflow)

    @cached_property
    def _layer_rates(self) -> list[Ints]:
        counts = [self.moves(rising) * np.diff(self.layers) for rising in (False, True)]
        return [np.cumsum(each) - each for each in counts]

    def net_flow(self, x: Floats) -> Floats:
        """x·Q."""
        inflows = np.zeros((2, self.size))
        for layer in range(self.bits):
            self.push(x, False, layer + 1, inflows[0])
            self.push(x, True, layer, inflows[1])
        return np.asarray((inflows - x * self.exits).sum(axis=0))


class FlipWriter:
    """Fills the rates of a `FlipChain` in one direction, a bit at a time from the highest down."""

    def __init__(self, chain: FlipChain, rising: bool) -> None:
        self._rates = chain.rates[rising]
        self._ends = np.append(chain.first_rates(rising)[1:], len(self._rates))

    def write(self, states: Ints, rows: Ints, table: Floats) -> None:
        """All the states that can flip the next bit do so at the rates `table[rows]`."""
        _write(states, rows, table, self._ends, self._rates)


@kernel
def _write(states: Ints, rows: Ints, table: Floats, ends: Ints, rates: Floats) -> None:
    for k in range(len(states)):
        state = unsigned(states[k])
        ends[state] -= 1
        rates[unsigned(ends[state])] = table[unsigned(rows[k])]


@kernel
def _push(
    strings: Ints, x: Floats, mask: int, moves: int, rates: Floats, state_of: Ints, inflow: Floats
) -> None:
    """The bits that can flip are those that differ from `mask`."""
    for k in range(len(strings)):
        string, mass = strings[k], x[k]
        left = string ^ mask
        for at in range(k * moves, (k + 1) * moves):
            bit = left & -left
            left ^= bit
            inflow[unsigned(state_of[unsigned(string ^ bit)])] += mass * rates[unsigned(at)]
