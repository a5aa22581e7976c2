"""`build` and `solve`, and the site or the result behind whatever a user passes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from casite.analysis.statistics import watched_statistics
from casite.api.result import Result, warn_of_underflow
from casite.api.saving import load_result
from casite.api.sites import SiteLike, is_saved, site_of
from casite.core.kernels import clock
from casite.errors import InputError
from casite.model.chain.builder import builder_memory
from casite.model.chain.caps import check_given_caps, grown_caps, starting_caps
from casite.model.chain.chain import Chain
from casite.model.chain.lumping import quick_groups
from casite.model.chain.space import StateSpace
from casite.model.spec.site import Site
from casite.solvers.continuation import Continuation
from casite.solvers.driver import choose_method, solve_problem
from casite.solvers.method import Method
from casite.solvers.multilevel.method import multilevel_memory
from casite.solvers.problem import Problem


def state_space(site: SiteLike) -> StateSpace:
    """The sizes of a site, found without building it."""
    site = site_of(site)
    return StateSpace(site, starting_caps(site))


def solve_memory(space: StateSpace) -> int:
    """The fewest bytes in which a site can be built and solved."""
    return builder_memory(space) + multilevel_memory(space.size, space.links, space.length)


def build(site: SiteLike) -> Chain:
    """The Markov chain of a site.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        A result, or its file, gives the chain that was solved, whose states are those of its π.
        Otherwise an automatic cap has its first estimate, which `solve` may raise.

    Examples
    --------
    >>> casite.build("small").generator.shape  # Q, in events per ms
    (3864, 3864)
    """
    site = opened(site)
    if isinstance(site, Result):
        return site.chain
    return site if isinstance(site, Chain) else Chain(state_space(site))


def solve(
    site: SiteLike,
    method: Method | str | None = None,
    *,
    allow_truncation: bool = False,
    **settings: Any,
) -> Result:
    """The stationary distribution and statistics of a site.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        A result, or its file, is solved again only if a method or a setting is given.
    method : str or method, optional
        As in `casite.solvers.stationary`.
    allow_truncation : bool
        Accept a given cap that holds more than 1e-3 of the probability, which otherwise raises
        `TruncationError`.
    **settings
        Those of the method, such as `tol` and `max_steps`.

    Examples
    --------
    >>> casite.solve("small", "gth").states
    3864
    """
    chosen, site = choose_method(method, **settings), opened(site)
    if not isinstance(site, Result):
        return solve_site(site, chosen, allow_truncation)
    if method is None and not settings:
        return site
    return solve_site(site.chain, chosen, allow_truncation)


def solve_site(
    site: SiteLike,
    method: Method,
    allow_truncation: bool = False,
    continuation: Continuation | None = None,
    place: Sequence[float] = (),
) -> Result:
    """`solve`, built on the last solves of a `continuation`, among which this has a `place`."""
    chain = site if isinstance(site, Chain) else _solvable(state_space(site))
    while True:
        watch = partial(watched_statistics, chain)
        groups = partial(quick_groups, chain)
        problem = Problem(chain.lines, name=chain.describe_state, watch=watch, groups=groups)
        began = clock()
        if continuation is not None:
            continuation.prepare(problem, place)
        solution = solve_problem(problem, method, began)
        if continuation is not None:
            continuation.record(problem, solution.pi)
        result = Result(chain, solution.pi, solution.report)
        held = result._at_caps()
        caps = grown_caps(chain.site, chain.caps, held)
        if caps == chain.caps:
            break
        chain = _solvable(StateSpace(chain.site, caps))
    check_given_caps(chain.site, held, allow_truncation)
    warn_of_underflow(result, problem)
    return result


def opened(site: SiteLike) -> Site | Chain | Result:
    """A `Site`, a `Chain` or a `Result` as it is, and for a name or a path what it holds."""
    if is_saved(site):
        return load_result(site)
    return site if isinstance(site, Chain | Result) else site_of(site)


def as_result(site: SiteLike, **solver: Any) -> Result:
    """A result as it is, or else a new solve with these keywords of `solve`."""
    site = opened(site)
    if not isinstance(site, Result):
        return solve(site, **solver)
    solver.pop("allow_truncation", None)  # whoever solved a result has accepted its caps
    if solver:
        raise InputError(f"The result is already solved, so it takes no {', '.join(solver)}.")
    return site


def _solvable(space: StateSpace) -> Chain:
    space.require(solve_memory(space))
    return Chain(space)
