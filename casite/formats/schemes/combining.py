"""Independent gates as one scheme: their product, with copies of a gate counted together."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations_with_replacement, product

from casite.errors import InputError
from casite.formats.schemes.finding import Scheme

# Published channels have under a hundred. A larger product is a misreading, and slow to write.
_MOST_STATES = 1000

# For each gate, the states of its copies.
Members = tuple[tuple[str, ...], ...]


@dataclass
class Gate:
    """`copies` of a scheme, which let ions pass while `needed` of them are in `opened` states.

    `labels` has the site's name for each state that is kept.
    """

    scheme: Scheme
    opened: list[str]
    copies: int
    needed: int
    labels: dict[str, str]

    @property
    def is_variable(self) -> bool:
        """Whether the file has it as one variable, as Hodgkin and Huxley's m."""
        return len(self.scheme.explicit) == 1 and self.scheme.explicit[0] in self.labels

    def name(self, members: tuple[str, ...]) -> str:
        if self.is_variable:
            (state,) = self.scheme.explicit
            return f"{self.labels[state]}={members.count(state)}"
        return "+".join(self.labels[state] for state in members)


class Channel:
    """Has the `states` and `open` states of one of its `subunits`, and `opens_with`."""

    def __init__(self, gates: Sequence[Gate]) -> None:
        self.gates, self.opens_with = gates, None
        self.subunits = math.gcd(*(gate.copies for gate in gates))
        if any(gate.needed < gate.copies for gate in gates):
            if gates[1:]:
                self.subunits = 1
            else:
                self.opens_with = gates[0].needed
        shares = [(gate, gate.copies // self.subunits) for gate in gates]
        size = math.prod(math.comb(len(gate.labels) + n - 1, n) for gate, n in shares)
        if gates[1:] and size > _MOST_STATES:
            raise InputError(
                f"the product of these gates has {size:,} states, and the limit is "
                f"{_MOST_STATES:,}. Leave some gates out of --open."
            )
        each = [combinations_with_replacement(gate.labels, n) for gate, n in shares]
        self.states: dict[Members, str] = {state: self._name(state) for state in product(*each)}
        self.open = [name for state, name in self.states.items() if self._is_open(state)]

    def _name(self, state: Members) -> str:
        if not state[1:]:
            return self.gates[0].labels[state[0][0]]
        return " ".join(gate.name(members) for gate, members in zip(self.gates, state, strict=True))

    def _is_open(self, state: Members) -> bool:
        return all(
            sum(each in gate.opened for each in members) >= gate.needed / self.subunits
            for gate, members in zip(self.gates, state, strict=True)
        )

    def moves(self) -> Iterator[tuple[str, str, tuple[int, str, str], int]]:
        """Each way for one copy of one gate to change its state.

        That is: the channel's states before and after; the gate's index, with its states before
        and after; and the number of copies that can make the move.
        """
        for state, name in self.states.items():
            for index, members in enumerate(state):
                order = list(self.gates[index].labels)
                for (source, copies), target in product(Counter(members).items(), order):
                    if target != source:
                        after = [*members, target]
                        after.remove(source)
                        moved = tuple(sorted(after, key=order.index))
                        reached = self.states[(*state[:index], moved, *state[index + 1 :])]
                        yield name, reached, (index, source, target), copies
