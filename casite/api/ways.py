"""Whether a site is solved on its whole chain or on points, judged without building either."""

from __future__ import annotations

import math
from typing import NamedTuple

from casite.analysis.refinement import ORDERS, SETTLED, Ladder
from casite.analysis.stationary import OnPoints, solve_memory
from casite.errors import InputError, TooLargeError
from casite.model.chain.caps import AUTOMATIC_BOUND, bound_at_cap
from casite.model.chain.space import StateSpace
from casite.model.chain.spans import span_of
from casite.solvers.auto import Auto
from casite.solvers.continuation import Continuation
from casite.solvers.method import Method
from casite.solvers.on_points import Collocation

# A whole chain of fewer states is solved in about a second, and to more digits.
_MANY_STATES = 10**6
# A point costs about as much as this many counts, since its line is dense and all the smaller
# numbers of points are solved too.
_COUNTS_A_POINT = 8
# Most sites settle on this many points.
_USUAL_POINTS = 32
# With more ions, rounding spoils the effect of one of them.
_MOST_IONS = 10**12
# A sweep's next site tries fewer points if the last change was this far below what is needed.
_TO_SPARE = 1e-3


class Plan(NamedTuple):
    """Up to `most_points` in place of `domain`. With `falls_back`, the whole chain is next."""

    domain: str
    most_points: float = math.inf
    falls_back: bool = False


class Neighbours(Continuation):
    """What a sweep's last sites left behind, whichever way they were solved."""

    on_points: OnPoints | None = None


def plan_for(space: StateSpace, method: Method) -> Plan | None:
    """None for the whole chain. A method that cannot solve this site is refused."""
    for name in space.network.drifts:
        if not isinstance(method, Auto | Collocation):
            raise InputError(
                f"This method solves a chain of states, and the {name} is continuous. Use the "
                f"method auto, or count its ions with --set {name}.mode=counted."
            )
        return Plan(name)
    # The points know no cap, so it must hold no probability.
    free = [
        name
        for name, cap in space.caps.items()
        if 0 < cap < _MOST_IONS and bound_at_cap(space.site, name, cap) < AUTOMATIC_BOUND
    ]
    domain = max(free, key=space.caps.__getitem__, default=None)
    if isinstance(method, Collocation):
        if domain is None and space.caps:
            keys = " or ".join(f"{name}.max_ions" for name in space.caps)
            raise InputError(
                f"The method collocation knows no cap, and {keys} may hold probability, or "
                f"is above {_MOST_IONS:.0e}. "
                'Set it to "auto", or use the method auto.'
            )
        return None if domain is None else Plan(domain)
    if domain is None or not isinstance(method, Auto) or space.size < _MANY_STATES:
        return None
    counts = space.caps[domain] + 1
    try:
        space.require(solve_memory(space))
    except TooLargeError:
        return Plan(domain, falls_back=True) if counts > ORDERS[1] else None
    # A tolerance that the caller has tightened asks for the digits of the whole chain.
    if method.tol < Auto.tol or counts < _COUNTS_A_POINT * _USUAL_POINTS:
        return None
    return Plan(domain, 2 * counts / _COUNTS_A_POINT, falls_back=True)


def solve_on_points(
    space: StateSpace, plan: Plan, method: Method, neighbours: Neighbours | None
) -> OnPoints:
    assert isinstance(method, Auto | Collocation)
    span = span_of(space, plan.domain)
    ladder = Ladder(space.site, space.caps, span, method.tol, method.max_steps, plan.most_points)
    if neighbours is not None and (last := neighbours.on_points) is not None:
        spare = last.change < _TO_SPARE * SETTLED
        ladder.first = max(last.ladder.first - spare, 0)
        ladder.guesses, neighbours.on_points = dict(last.ladder.rungs), None
    found = OnPoints(ladder, plan.falls_back)
    if neighbours is not None:
        neighbours.on_points = found
    return found
