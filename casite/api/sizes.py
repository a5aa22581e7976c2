"""What a site's solve will cost, judged before anything is built."""

from __future__ import annotations

from typing import NamedTuple

from casite.analysis.stationary import solve_memory
from casite.api.solving import state_space
from casite.api.ways import plan_for
from casite.model.chain.builder import builder_memory
from casite.model.chain.grid import Grid, Span
from casite.model.chain.points import PointSpace
from casite.model.spec.site import Site
from casite.solvers.method import Method

# Most sites settle on this many points, each of which takes as long as several states do.
_POINTS, _STATES_A_POINT = 32, 8
# Besides a dense block for each line, a solve on points keeps about this many vectors.
_VECTORS = 64


class Cost(NamedTuple):
    """The `states` of a whole chain whose solve would take as long, and the `memory` in bytes."""

    states: int
    memory: int


def cost_of(site: Site, method: Method) -> Cost:
    """For the way that this method will take: on the whole chain, or on points."""
    space = state_space(site)
    if (plan := plan_for(space, method)) is None:
        return Cost(space.size, solve_memory(space))
    grid = Grid(Span(plan.domain, False, (0.0, 1.0)), _POINTS)  # only its length matters
    space = PointSpace(site, space.caps, grid)
    memory = builder_memory(space) + 8 * space.size * (2 * _POINTS + _VECTORS)
    return Cost(_STATES_A_POINT * space.size, memory)
