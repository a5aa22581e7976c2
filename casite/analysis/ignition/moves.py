"""A network's gating events, in pieces of a tier that are small enough to stay in the cache.

Arrays have the axes (configuration, point, mover). Without a continuous domain there is one point.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from casite.analysis.ignition.points import Points
from casite.analysis.ignition.tiers import Counted, Followed, Rows
from casite.core.arrays import Floats, Ints
from casite.core.threads import spread
from casite.errors import InputError
from casite.model.chain.configurations import Configurations
from casite.model.network.parts import Event, Network
from casite.model.network.reporting import LARGEST_RATE, OVERFLOW, bad_rate
from casite.model.network.values import Values

Value = TypeVar("Value")

# The rates in a piece. Fewer would spend their time in Python, and more would leave the cache.
_PIECE = 2**16
_WORK_OF_A_RATE = 10  # in numbers streamed


class Step(NamedTuple):
    """An event, by one of so many `subunits`, between two open states or None for closed."""

    event: Event
    before: int | None
    after: int | None
    subunits: int

    @property
    def opening(self) -> int:
        return (self.before is None) - (self.after is None)


class Shares(NamedTuple):
    """A closed channel's share of a sum, and how much more an open one has in each state.

    With weights, each channel sees `at_rest`, and a row of `table` for each open channel and state.
    """

    base: float
    excess: Ints
    at_rest: Floats
    table: Floats


class Scheme:
    """The site's own channels, which have one closed state, and the steps that they take."""

    def __init__(self, network: Network, points: Points | None = None) -> None:
        self.network, self.points, self.pool = network, points, network.pools[0]
        self.depth = 1 if points is None else len(points.at)
        self.fixed = Values(network)  # for what does not depend on the state
        self._channel = Configurations(replace(self.pool, channels=1))
        is_open = self._channel.share(None)
        self._opened, self._closed = np.flatnonzero(is_open), int(np.argmin(is_open))
        self.kinds = len(self._opened)
        self._rows: type[Rows] = Followed if self.pool.followed else Counted
        number = {state: kind for kind, state in enumerate(self._opened.tolist())}
        self.steps = [
            Step(event, number.get(before), number.get(after), subunits)
            for event in network.events
            for before, after, subunits in zip(
                *(a.tolist() for a in self._channel.channel_steps(event.source, event.target)),
                strict=True,
            )
        ]
        # The sums that rates name, by whether the mover is closed.
        self.sensed = {closed: self._named(closed) for closed in (True, False)}
        self._shares: dict[str, Shares] = {}

    def _named(self, closed: bool) -> set[str]:
        rates = [step.event.rate for step in self.steps if (step.before is None) == closed]
        return {self.pool.n_open, *self.network.inputs(rates).intersection(self.network.sums)}

    def shares(self, name: str) -> Shares:
        if name not in self._shares:
            each = self.network.sums[name]
            share = self._channel.share(each.state)
            base, excess = float(share[self._closed]), share[self._opened] - share[self._closed]
            weights = np.asarray(self.fixed[each.weights] if each.weights else [[0]], float)
            table = (weights[:, None] * excess[:, None]).reshape(-1, len(weights))
            self._shares[name] = Shares(base, excess, base * weights.sum(axis=0), table)
        return self._shares[name]

    def varies(self, quantity: str) -> bool:
        """Whether any parameter changes it."""
        return not self.network.inputs([quantity]).isdisjoint(self.network.parameters)

    def size(self, n_open: int) -> int:
        """The configurations of a tier."""
        return self._rows.size(self.pool.channels, self.kinds, n_open)

    def movers(self, n_open: int, closed: bool) -> int:
        if self.pool.followed:
            return self.pool.channels if closed else n_open
        return 1 if closed else self.kinds * bool(n_open)

    def piece(self, n_open: int, begin: int, end: int) -> Piece:
        rows = self._rows(self.pool.channels, self.kinds, n_open, np.arange(begin, end))
        return Piece(self, rows, slice(begin, end))

    def over(self, n_open: int, job: Callable[[Iterator[Piece]], Value]) -> list[Value]:
        """Give each core's share of a tier's pieces to `job`."""
        width = self.depth * max(self.movers(n_open, True), self.movers(n_open, False))
        size, length = self.size(n_open), max(_PIECE // width, 1)

        def run(begin: int, end: int) -> Value:
            starts = range(begin, end, length)
            return job(self.piece(n_open, at, min(at + length, end)) for at in starts)

        return spread(run, size, _WORK_OF_A_RATE * size * width)


class Piece:
    """The configurations `span` of a tier, and what their movers sense."""

    def __init__(self, scheme: Scheme, rows: Rows, span: slice) -> None:
        self.scheme, self.rows, self.span = scheme, rows, span
        self.steps = [step for step in scheme.steps if rows.n_open or step.before is None]
        self._seen: dict[str, Floats] = {}

    @cached_property
    def _open(self) -> sparse.csr_array:
        """1 for each open channel and its state, in the order of a `Shares.table`."""
        rows = self.rows
        assert isinstance(rows, Followed), "only followed channels have sums with weights"
        columns = (rows.which * rows.kinds + rows.states).ravel()
        starts = np.arange(len(rows.which) + 1) * rows.n_open
        shape = len(rows.which), rows.channels * rows.kinds
        return sparse.csr_array((np.ones(len(columns)), columns, starts), shape)

    def _sum(self, name: str, closed: bool) -> Any:
        scheme, rows = self.scheme, self.rows
        each = scheme.network.sums[name]
        base, excess, at_rest, table = scheme.shares(name)
        if each.view == "own":
            return base if closed else (base + excess.take(rows.states))[:, None]
        if each.view == "total":
            if (excess == excess[0]).all():  # one number, so that what follows from it is one too
                return base * rows.channels + float(excess[0]) * rows.n_open
            return (base * rows.channels + rows.total(excess))[:, None]
        assert each.view == "local", "no rate has another view"
        assert isinstance(rows, Followed)
        if name not in self._seen:
            self._seen[name] = self._open @ table
            if base:
                self._seen[name] += at_rest
        seen = self._seen[name]
        return (seen if closed else np.take_along_axis(seen, rows.which, axis=1))[:, None]

    def _sensed(self, closed: bool) -> Values:
        network, points = self.scheme.network, self.scheme.points
        inputs = {name: self._sum(name, closed) for name in self.scheme.sensed[closed]}
        if points is not None:
            inputs[points.drift.free] = points.at.reshape(1, -1, 1)
        return Values(network, inputs)

    @cached_property
    def _values(self) -> dict[bool, Values]:
        """For the closed movers, and for the open ones."""
        return {closed: self._sensed(closed) for closed in (True, False)}

    def _able(self, step: Step) -> Ints:
        """How many subunits each mover has that can take the step."""
        channels = self.rows.closed if step.before is None else self.rows.holding(step.before)
        return (channels if step.subunits == 1 else channels * step.subunits)[:, None]

    def rates(self, step: Step) -> Floats:
        """Each mover's rate per ms, which is checked wherever the step can be taken."""
        able, each = self._able(step), self._values[step.before is None][step.event.rate]
        rates = np.where(able, each, 0.0)
        if not (rates.min() >= 0 and rates.max() < LARGEST_RATE):
            raise self._fault(step, rates)
        if able.dtype != bool:
            rates *= able
        return np.broadcast_to(rates, (len(able), self.scheme.depth, able.shape[2]))

    def _fault(self, step: Step, rates: Floats) -> InputError:
        network, closed = self.scheme.network, step.before is None
        shape = len(rates), self.scheme.depth, rates.shape[2]
        wrong = np.broadcast_to(~((rates >= 0) & (rates < LARGEST_RATE)), shape)
        where = np.unravel_index(np.argmax(wrong), shape)
        views = ("total", "own", "local")
        state = {n: self._sum(n, closed) for n, each in network.sums.items() if each.view in views}
        state |= {each.free: self._values[closed][each.free] for each in network.drifts.values()}
        state = {name: np.broadcast_to(value, shape)[where] for name, value in state.items()}
        return bad_rate(network, step.event, state)

    def targets(self, step: Step) -> Ints:
        """The state after each mover's step, in its own tier; any state where it cannot move."""
        if step.before is None:
            ranks = self.rows.opened(step.after or 0)
        elif step.after is None:
            ranks = self.rows.shut(step.before)
        else:
            ranks = self.rows.changed(step.before, step.after)
        ranks, depth = np.where(self._able(step), ranks[:, None], 0), self.scheme.depth
        return ranks if depth == 1 else ranks * depth + np.arange(depth)[:, None]

    def speeds(self, points: Points) -> Floats:
        """The drift at each point, in µM per ms."""
        speeds = np.broadcast_to(self._values[True][points.drift.speed], (1, len(points.at), 1))
        if not np.isfinite(speeds).all():
            raise InputError(OVERFLOW)
        return np.ravel(speeds)

    def gradient(
        self, weights: Callable[[Step], Floats], of_speed: Floats | None = None
    ) -> dict[str, Any]:
        """The derivative of Σ weights·rates + Σ of_speed·speeds with respect to each input.

        That to a sum's matrix of weights is under the matrix's name.
        """
        network, points, found = self.scheme.network, self.scheme.points, dict[str, Any]()
        for closed, values in self._values.items():
            seeds: dict[str, Any] = {}
            for step in self.steps:
                if (step.before is None) == closed:
                    add(seeds, {step.event.rate: weights(step) * self._able(step)})
            if closed and points is not None and of_speed is not None:
                seeds[points.drift.speed] = of_speed[..., None]
            for name, term in values.gradient(seeds).items():
                if name not in network.sums:
                    add(found, {name: term})
                elif (each := network.sums[name]).weights and self.scheme.varies(each.weights):
                    add(found, {each.weights: self._of_weights(name, term[:, 0], closed)})
        return found

    def _of_weights(self, name: str, terms: Floats, closed: bool) -> Floats:
        assert isinstance(self.rows, Followed)
        if not closed:
            terms, of_open = np.zeros(self.rows.closed.shape), terms
            np.put_along_axis(terms, self.rows.which, of_open, axis=1)
        shares, rows = self.scheme.shares(name), self.rows
        by_state = (self._open.T @ terms).reshape(rows.channels, rows.kinds, rows.channels)
        return np.asarray(shares.excess @ by_state + shares.base * terms.sum(axis=0))


def add(totals: dict[str, Any], terms: dict[str, Any]) -> None:
    for name, term in terms.items():
        totals[name] = totals[name] + term if name in totals else term
