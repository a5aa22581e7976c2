"""The mean time course of a site, and the wait for a spark."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from casite.analysis.statistics import NET_FLUX_FLOOR
from casite.core.arrays import Flags, Floats
from casite.errors import NoAnswerError
from casite.model.chain.chain import Chain
from casite.model.chain.means import Means, origins_at
from casite.model.network.values import Values
from casite.solvers.driver import choose_method, solve_problem
from casite.solvers.exponential.propagation import propagate
from casite.solvers.levels.classes import reachable
from casite.solvers.linear.system import LinearSystem, rate_into
from casite.solvers.problem import Problem

# The probability at a cap is needed only to the tolerance times this.
_CAP_SCALE = 3e-3

Observer = Callable[[Floats], Floats]


class Course:
    """A chain followed over `times`, in ms from 0. `pi` is its stationary state, if that is known.

    `held` is the largest probability that each cap has had in the answers given so far.
    """

    def __init__(self, chain: Chain, times: Floats, pi: Floats | None = None) -> None:
        self._chain, self._times, self._pi = chain, times, pi
        self._problem = Problem(chain.lines, name=chain.describe_state)
        self.held = dict.fromkeys(chain.caps, 0.0)
        self._network = network = chain.space.network
        at_caps = network.observables_of(f"{name}.cap_probability" for name in self.held)
        self._at_caps = Means(chain, [network.observables[name] for name in at_caps])

    @cached_property
    def _weights(self) -> Floats:
        """Where the chain ends up. This only guides the solvers, so a failure is not fatal."""
        if self._pi is not None:
            return self._pi
        try:
            return solve_problem(Problem(self._chain.lines), choose_method(None, tol=1e-5)).pi
        except NoAnswerError:
            return np.full(self._chain.size, 1 / self._chain.size)

    def _hold(self, at_caps: Floats) -> None:
        for name, values in zip(self.held, np.atleast_2d(at_caps).T, strict=True):
            self.held[name] = max(self.held[name], float(values.max()))

    def _follow(
        self, start: Floats, observe: Observer, floors: Floats, keep: Flags | None = None
    ) -> tuple[Floats, Floats]:
        """Linear functions at each time, and their integrals from 0. It also watches the caps."""
        times, count = self._times, len(floors)
        floors = np.append(floors, [_CAP_SCALE] * len(self.held))
        found = propagate(
            self._problem,
            start,
            times,
            lambda x: np.tile(np.append(observe(x), self._at_caps({None: x})), 2),
            self._weights,
            keep,
            integrated=np.repeat([False, True], len(floors)),
            floors=np.append(
                floors if keep is None else [math.inf, *floors[1:]], floors * times[-1]
            ),
        )
        values, integrals = np.hsplit(found, 2)
        self._hold(values[:, count:])
        self._hold(integrals[1:, count:] / times[1:, None])  # a peak may fall between two times
        return values[:, :count], integrals[:, :count]

    def means(self, start: Floats) -> tuple[dict[str, Floats], dict[str, float]]:
        """The network's statistics that are columns of a course, and the integrals of some."""
        network, times = self._network, self._times
        wanted = [each for each in network.statistics if each.in_course]
        names = network.observables_of(each.name for each in wanted)
        observables = [network.observables[name] for name in names]
        origins = origins_at(self._chain, start)
        means = Means(self._chain, observables, origins)
        if start is self._pi:
            found = np.tile(means({None: start}), (len(times), 1))
            integrals = found * times[:, None]
        else:
            sizes = Means(self._chain, observables, origins, absolute=True)({None: start})
            found, integrals = self._follow(
                start, lambda x: means({None: x}), NET_FLUX_FLOOR * sizes
            )
        values = Values(network, dict(zip(names, found.T, strict=True)))
        mean = Values(network, dict(zip(names, integrals[-1] / times[-1], strict=True)))
        columns = {
            each.name: np.broadcast_to(values[each.name], times.shape).clip(
                each.least, each.largest
            )
            for each in wanted
        }
        return columns, {s.integral: float(mean[s.name] * times[-1]) for s in wanted if s.integral}

    def _below(self, threshold: int) -> Flags:
        space = self._chain.space
        return np.repeat(space.n_open < threshold, space.size // space.shape[0])

    def spark_probability(self, start: Floats, threshold: int) -> Floats:
        """That n has reached the threshold: the summed flux, since 1 − survival would cancel."""
        below = self._below(threshold)
        leaving = rate_into(self._problem, (~below).astype(float))
        left = self._follow(start, lambda x: np.einsum("i,i", x, leaving), np.zeros(1), below)[1]
        begun = start[~below].sum() + left[:, 0].clip(0)
        return np.minimum(np.maximum.accumulate(begun), 1)

    def mean_latency(self, start: Floats, threshold: int) -> float:
        """The mean wait in ms until n reaches the threshold: infinite if it may never do so."""
        below = self._below(threshold)
        if not start[below].any():
            return 0.0
        visited = self._visited(start, below)
        if visited is None:
            return math.inf
        system = LinearSystem(self._problem, start + self._weights, visited)
        spent = system.occupation(start, lambda x: np.array([x.sum()]))
        self._hold(self._at_caps({None: spent}) / spent.sum())
        return float(spent.sum())

    def _visited(self, start: Floats, below: Flags) -> Flags | None:
        """The states on the way out of `below`, or None if one of them has no way out."""
        level = self._problem.whole
        states = self._problem.states_of(np.arange(level.nodes)).reshape(level.nodes, -1)
        waiting, backward = below[states[:, 0]], level.graph()
        inner = np.flatnonzero(waiting)
        fed = np.flatnonzero(start[states[inner]].any(axis=1))
        forward = backward[inner][:, inner].T.tocsr()
        visited = inner[reachable(forward, fed)]
        if not reachable(backward, np.flatnonzero(~waiting))[visited].all():
            return None
        keep = np.zeros(len(start), bool)
        keep[states[visited]] = True
        return keep
