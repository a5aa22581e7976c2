"""A site whose channels are followed one by one, solved on the orbits of its layout's symmetry."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, TypeVar

from casite.analysis.refinement import Measure
from casite.analysis.stationary import ROUGHEST_PI, OnWholeChain, Stationary, solvable, solve_memory
from casite.analysis.statistics import watched_statistics
from casite.core.arrays import Floats
from casite.model.chain.chain import Chain, DeferredChain
from casite.model.chain.flipping import OrbitChain, only_flips
from casite.model.chain.orbits import OrbitSpace, orbits_memory
from casite.model.chain.space import StateSpace
from casite.model.chain.symmetry import Symmetry, symmetry_of
from casite.solvers.auto import Auto
from casite.solvers.driver import solve_problem
from casite.solvers.method import Method
from casite.solvers.multilevel.layered import LAYERED_BYTES, solve_by_layers
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.problem import Problem
from casite.solvers.report import NotConvergedError, Report, Solution

T = TypeVar("T")
Solve = Callable[[Problem], Solution]

_FEW_STATES = 1000  # so few are solved before their symmetry is found
_FEW_ORBITS = 500  # so few are eliminated, or given a hierarchy, in less time than layers take
_MOST_CONFIGURATIONS = 2**31 - 1  # ranks have 32 bits
_EVALUATING_BYTES = 340  # for each orbit: the measured peak of the statistics of a field in space


class OnOrbits(Stationary):
    """The weights are the probabilities of the orbits. `given` is the whole chain, if built."""

    chain: OrbitChain

    def __init__(self, chain: OrbitChain, x: Floats, report: Report, given: Chain | None) -> None:
        self.chain, self.weights, self.report, self._given = chain, x, report, given

    @cached_property
    def whole_chain(self) -> Chain:
        return self._given or DeferredChain(StateSpace(self.chain.site, self.chain.caps))

    @cached_property
    def whole(self) -> OnWholeChain:
        pi = self.chain.space.orbits.expanded(self.weights)
        return _Expanded(self.whole_chain, pi, self.report, self.statistics())

    def settled(self, measure: Measure[T], what: str) -> tuple[T, Report]:
        return measure(self.chain, self.weights)[0], self.report

    def changed(self, values: Mapping[str, float]) -> Stationary:
        space = StateSpace(self.chain.site.replace(values), self.chain.caps)
        return solve_on_orbits(space, Auto()) or OnWholeChain.solving(solvable(space))

    def precise(self) -> Stationary:
        return self if self.report.error_estimate <= ROUGHEST_PI else self.changed({})


class _Expanded(OnWholeChain):
    """π, with the statistics that its orbits gave."""

    def __init__(self, chain: Chain, pi: Floats, report: Report, found: dict[str, Any]) -> None:
        super().__init__(chain, pi, report)
        self._found = found

    def statistics(self) -> dict[str, Any]:
        return self._found


def solve_on_orbits(
    space: StateSpace, method: Method, given: Chain | None = None, solve: Solve | None = None
) -> OnOrbits | None:
    """The solution, or None if the site or the method is better served by the whole chain.

    `solve` replaces the method's plain run on a chain with stored links.
    """
    own, by_flips = space.pools[0], only_flips(space)
    if not (space.is_spatial and isinstance(method, Auto | Multilevel)) or space.network.drifts:
        return None
    if space.size < _FEW_STATES or own.size > _MOST_CONFIGURATIONS:
        return None
    symmetry = symmetry_of(space.network, 0)
    if symmetry.order == 1 and not by_flips:
        return None
    # There are a few more orbits than this, so the need is checked again once they are known.
    space.require(orbit_solve_memory(space, symmetry))
    chain = OrbitChain(OrbitSpace(space.site, space.caps, symmetry))
    orbits, watch = chain.space.orbits, partial(watched_statistics, chain)
    if by_flips and chain.size > _FEW_ORBITS:
        space.require(_flips_memory(chain.space))
        flips = chain.flips()
        if found := solve_by_layers(flips, orbits.sizes, method.tol, method.max_steps, watch):
            return OnOrbits(chain, *found, given)
        del flips
    space.require(solve_memory(chain.space))
    problem = Problem(chain.lines, name=chain.describe_state, watch=watch)
    # A closed class of orbits may be several of configurations, unless it has an orbit of one.
    closed = problem.states_of(problem.classes[0]) // (chain.size // orbits.size)
    if len(problem.classes) > 1 or orbits.sizes[closed].min() > 1:
        return None
    try:
        solution = solve(problem) if solve else solve_problem(problem, method)
    except NotConvergedError as error:
        error.pi = orbits.expanded(error.pi)
        raise
    return OnOrbits(chain, solution.pi, solution.report, given)


def orbit_solve_memory(space: StateSpace, symmetry: Symmetry) -> int:
    """The fewest bytes in which a site's orbits can be found and solved."""
    whole = _flips_memory(space) if only_flips(space) else solve_memory(space)
    return orbits_memory(space.pools[0].size, symmetry) + whole // symmetry.order


def _flips_memory(space: StateSpace) -> int:
    return (8 * space.network.pools[0].channels + LAYERED_BYTES + _EVALUATING_BYTES) * space.size
