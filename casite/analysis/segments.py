"""A segment of a time course: a chain followed while its site does not change."""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from casite.analysis.equations import Carrier, equations_of
from casite.analysis.statistics import NET_FLUX_FLOOR
from casite.core.arrays import Flags, Floats
from casite.model.chain.base import BaseChain
from casite.model.chain.means import Means, origins_at
from casite.model.network.values import Values
from casite.solvers.levels.classes import reachable

# The probability at a cap is needed only to the tolerance times this.
_CAP_SCALE = 3e-3


class Followed(NamedTuple):
    """Columns at each time asked for; and at the last, integrals from 0 and the vector."""

    columns: dict[str, Floats]
    integrals: dict[str, float]
    end: Floats


class ChainSegment:
    """Follows vectors over a chain's states or points. `pi` is its stationary state, if known.

    `held` is raised to the largest probability that each cap has in any answer.
    """

    def __init__(self, chain: BaseChain, held: dict[str, float], pi: Floats | None = None) -> None:
        self._chain, self._held, self._pi = chain, held, pi
        self._network = network = chain.space.network
        self._equations = equations_of(chain)
        at_caps = network.observables_of(f"{name}.cap_probability" for name in held)
        self._at_caps = [network.observables[name] for name in at_caps]
        self._wanted = [each for each in network.statistics if each.in_course]
        self._names = network.observables_of(each.name for each in self._wanted)
        self._observables = [network.observables[name] for name in self._names]
        self._propagators: dict[int | None, Carrier] = {}
        self._leaving: dict[int, Floats] = {}

    @cached_property
    def _weights(self) -> Floats:
        return self._equations.guide() if self._pi is None else self._pi

    def _propagator(self, threshold: int | None) -> Carrier:
        if threshold not in self._propagators:
            keep = None if threshold is None else self._below(threshold)
            self._propagators[threshold] = self._equations.carrier(lambda: self._weights, keep)
        return self._propagators[threshold]

    def _hold(self, at_caps: Floats) -> None:
        for name, values in zip(self._held, np.atleast_2d(at_caps).T, strict=True):
            self._held[name] = float(values.max(initial=self._held[name]))

    def _watch(self, times: Floats, values: Floats, integrals: Floats) -> None:
        """The last columns are the caps. A peak may fall between two times, so means count too."""
        first, later = values.shape[1] - len(self._held), times > 0
        self._hold(values[:, first:])
        self._hold(integrals[later, first:] / times[later, None])

    def _floors(self, sizes: Floats, length: float) -> tuple[Floats, Floats]:
        floors = np.append(sizes, [_CAP_SCALE] * len(self._held))
        return floors, floors * length

    def means(self, start: Floats, times: Floats, onward: bool) -> Followed:
        """The network's statistics that are columns of a course, and the integrals of some."""
        chain, network, length = self._chain, self._network, float(times[-1])
        has_variances = network.inputs(each.name for each in self._wanted) & {*network.origins}
        origins = origins_at(chain, start) if has_variances else {}
        means = Means(chain, self._observables + self._at_caps, origins)

        def floors() -> tuple[Floats, Floats]:
            sizes = Means(chain, self._observables, origins, absolute=True)({None: start})
            return self._floors(NET_FLUX_FLOOR * np.abs(sizes), length)

        if start is self._pi:
            found = np.tile(means({None: start}), (len(times), 1))
            integrals, end = found * times[:, None], start
        else:
            found, integrals, end = self._propagator(None).follow(
                start, times, lambda x: means({None: x}), floors, onward
            )
            self._watch(times, found, integrals)
        # The last row is the mean over the whole segment.
        found = np.vstack([found, integrals[-1] / (length or 1)])
        values = Values(network, {**origins, **dict(zip(self._names, found.T, strict=False))})
        rows = {each: values[each.name] + np.zeros(len(found)) for each in self._wanted}
        return Followed(
            {each.name: row[:-1].clip(each.least, each.largest) for each, row in rows.items()},
            {each.integral: float(row[-1] * length) for each, row in rows.items() if each.integral},
            end,
        )

    def _below(self, threshold: int) -> Flags:
        space = self._chain.space
        return np.repeat(space.n_open < threshold, space.size // space.shape[0])

    def waiting(self, start: Floats, times: Floats, threshold: int, onward: bool) -> Followed:
        """Follows what has not yet reached the threshold.

        The column "reached" is the summed flux out, since 1 − survival would cancel. The integral
        "waited" is that of the survival, and is accurate if the vector is to go `onward`.
        """
        below, at_caps = self._below(threshold), Means(self._chain, self._at_caps)
        if threshold not in self._leaving:
            self._leaving[threshold] = self._equations.rate_into(~below)
        leaving = self._leaving[threshold]

        def floors() -> tuple[Floats, Floats]:
            of_values, of_integrals = self._floors(np.zeros(2), times[-1])
            of_values[:2] = math.inf
            return of_values, of_integrals

        def observe(x: Floats) -> Floats:
            return np.append([np.einsum("i,i", x, leaving), x.sum()], at_caps({None: x}))

        found, integrals, end = self._propagator(threshold).follow(
            start, times, observe, floors, onward
        )
        self._watch(times, found, integrals)
        reached = start[~below].sum() + integrals[:, 0].clip(0)
        return Followed({"reached": reached}, {"waited": float(integrals[-1, 1])}, end)

    def wait(self, start: Floats, threshold: int) -> float:
        """The integral of the survival over all time, in ms: infinite if it need not end."""
        below, start = self._below(threshold), self._equations.clipped(start)
        if not start[below].any():
            return 0.0
        visited = self._visited(start, below)
        if visited is None:
            return math.inf
        mass = float(np.abs(start).sum())
        system = self._equations.system(start / mass + self._weights, visited)
        spent = system.occupation(start / mass, lambda x: np.array([x.sum()]))
        self._hold(Means(self._chain, self._at_caps)({None: spent}) / spent.sum())
        return mass * float(spent.sum())

    def _visited(self, start: Floats, below: Flags) -> Flags | None:
        """The states on the way out of `below`, or None if one of them has no way out."""
        backward = self._equations.sources()
        lines = np.arange(backward.shape[0])
        states = self._equations.problem.states_of(lines).reshape(len(lines), -1)
        waiting = below[states[:, 0]]
        inner = np.flatnonzero(waiting)
        fed = np.flatnonzero(start[states[inner]].any(axis=1))
        forward = backward[inner][:, inner].T.tocsr()
        visited = inner[reachable(forward, fed)]
        if not reachable(backward, np.flatnonzero(~waiting))[visited].all():
            return None
        keep = np.zeros(len(start), bool)
        keep[states[visited]] = True
        return keep
