"""Sparks: excursions of the number n of open channels from 0 to a threshold, and back to 0.

π splits into the part w that is inside a spark and the part that is not. Between 0 and the
threshold each is the time spent there by what flows in from its own side. Both are solved for:
either can be so small that π minus the other would be rounding error.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any

import numpy as np

from casite.analysis.equations import System, equations_of
from casite.analysis.refinement import Reading
from casite.analysis.statistics import NET_FLUX_FLOOR, Measurement
from casite.core.arrays import Flags, Floats
from casite.core.checks import is_whole_number
from casite.errors import InputError, NoAnswerError
from casite.model.chain.base import BaseChain
from casite.model.chain.means import Means, Parts, moves_in
from casite.model.network.parts import Flow, Mean
from casite.model.network.reporting import nested
from casite.model.spec.schema import shown
from casite.model.spec.site import Site

# Solvers resolve probabilities down to 1e-240, and a flux needs some room above that.
_RAREST = 1e-220
TOO_RARE = f"Sparks begin less than {_RAREST:g} times a ms: too rarely for double precision."
# Sparks must begin and end at the same rate, to this part of it.
BALANCE = 1e-6


def check_threshold(site: Site, threshold: Any) -> int:
    """The threshold as an int, if it is a whole number from 1 to the number of channels."""
    if is_whole_number(threshold, 1, site.channels):
        return int(threshold)
    raise InputError(
        f"The threshold must be a whole number of open channels from 1 to {site.channels}, "
        f"the channels of this site, not {shown(threshold)}."
    )


class Openings:
    """A chain's closed class, seen by its number of open channels."""

    def __init__(self, chain: BaseChain) -> None:
        self.chain, self.equations = chain, equations_of(chain)
        self.recurrent = self.equations.recurrent
        visited = chain.space.n_open[self._rows(self.recurrent).any(axis=1)]
        self.fewest, self.most = int(visited.min()), int(visited.max())

    def _rows(self, x: Floats | Flags) -> Floats:
        return np.reshape(x, (self.chain.space.shape[0], -1))

    def between(self, low: int, high: int) -> Flags:
        """The recurrent states with `low` to `high` channels open."""
        n_open = self.chain.space.n_open
        chosen = (low <= n_open) & (n_open <= high)
        return np.logical_and(self._rows(self.recurrent), chosen[:, None]).ravel()

    def flow(self, x: Floats, before: int, after: int) -> Floats:
        """The flux of x from the states with `before` open channels into each with `after`."""
        shape = self.chain.space.shape
        flow = np.zeros(shape)
        for move, _ in moves_in(self.chain, Flow(0, after - before)):
            each = move.settings
            at = np.flatnonzero(self.chain.space.n_open[each.sources] == before)
            rates = move.rates[each.setting[at]] * each.weight[at, None, None]
            moved = move.shifted(x.reshape(shape)[each.sources[at]] * rates)
            np.add.at(flow, move.targets[at], moved)
        return flow.ravel()

    def flux(self, before: int, after: int) -> Callable[[Floats], float]:
        """The sum of `flow`, as a function of x."""
        means = Means(self.chain, [Flow(0, after - before, before)])
        return lambda x: float(means({None: x})[0])

    def occupation(self, system: System, feed: Floats, top: int) -> Floats:
        """The time spent with 1 to `top` channels open, right in its means and at both exits."""
        observables = self.chain.space.network.observables.values()
        means = [Mean(e.quantity) for e in observables if isinstance(e, Mean) and e.phase]
        watched: list[Mean | Flow] = [*means, Flow(0, -1, 1), Flow(0, 1, top)]
        # Elimination watches nothing, so the tables are made only if they are needed.
        tables = cache(lambda absolute: Means(self.chain, watched, absolute=absolute))

        def watch(x: Floats) -> Floats:
            return np.abs(tables(False)({None: x})) + NET_FLUX_FLOOR * tables(True)({None: x})

        return system.occupation(feed, watch)


@dataclass(frozen=True, eq=False)
class Split:
    """π as `inside` a spark plus `outside` one, each with an entry for every state.

    `rate` is the number of sparks a ms. If it is 0, `reason` says why. `imbalance` is the relative
    difference between the flux into sparks and the flux out of them. `system` is that of the
    states between 0 and the threshold, if there are any and it was kept for adjoints.
    """

    openings: Openings
    threshold: int
    inside: Floats
    outside: Floats
    rate: float = 0.0
    imbalance: float = 0.0
    reason: str | None = None
    system: System | None = None

    @cached_property
    def begins(self) -> Floats:
        """The flux of beginning sparks into each state, per ms."""
        return self.openings.flow(self.outside, self.threshold - 1, self.threshold)

    @cached_property
    def ends(self) -> Floats:
        """The flux of ending sparks into each state, per ms."""
        return self.openings.flow(self.inside, 1, 0)

    @property
    def parts(self) -> Parts:
        return {"inside": self.inside, "outside": self.outside}

    def reading(self) -> Reading:
        """The statistics of sparks, as they must settle on points."""
        network, found = self.openings.chain.space.network, self.statistics()
        return Reading(np.array([found[e.path[-1]] for e in network.spark_statistics], float))

    def statistics(self) -> dict[str, float | None]:
        """The network's statistics of sparks; None if undefined."""
        chain = self.openings.chain
        wanted = chain.space.network.spark_statistics
        measured = Measurement(chain, self.parts, (each.name for each in wanted))
        for name in measured.names if self.reason == TOO_RARE else ():
            each = chain.space.network.observables[name]
            measured.values[name] *= not (isinstance(each, Flow) and each.phase == "inside")
        return dict(nested(wanted, measured.values)["sparks"])


def split(
    chain: BaseChain, pi: Floats, threshold: int, balance: float = BALANCE, adjoints: int = 0
) -> Split:
    """Divide π. Raises `NoAnswerError` unless sparks begin and end at one rate, to `balance`.

    `adjoints` is the number of further solves that are coming on the states below the threshold.
    """
    openings = Openings(chain)
    pi = openings.equations.cleaned(pi)
    if openings.most < threshold:
        reason = f"There are no sparks: at most {openings.most} of the channels are ever open."
        reason = reason if openings.most else "There are no sparks: the channels never open."
        return Split(openings, threshold, np.zeros(chain.size), pi, reason=reason)
    if openings.fewest > 0:
        reason = "A spark never ends: the channels are never all closed again."
        return Split(openings, threshold, pi, np.zeros(chain.size), reason=reason)

    inside, outside = pi * openings.between(threshold, openings.most), pi * openings.between(0, 0)
    kept = None
    if top := threshold - 1:
        system = openings.equations.system(pi, openings.between(1, top), uses=2 + adjoints)
        kept = system if adjoints else None
        outside += openings.occupation(system, openings.flow(pi, 0, 1), top)
        inside += openings.occupation(system, openings.flow(pi, threshold, top), top)
    begun, ended = openings.flux(top, threshold)(outside), openings.flux(1, 0)(inside)
    if max(abs(begun), abs(ended)) < _RAREST:
        return Split(openings, threshold, inside, outside, reason=TOO_RARE, system=kept)
    imbalance = abs(begun - ended) / max(abs(begun), abs(ended))
    if not imbalance <= balance:
        raise NoAnswerError(
            f"Sparks begin at {1000 * begun:.8g} and end at {1000 * ended:.8g} per second. The two "
            "must be equal, so pi is not accurate enough for this threshold. Solve with the "
            "method auto or gth, or with a smaller tol."
        )
    return Split(openings, threshold, inside, outside, begun, imbalance, system=kept)
