"""`build` and `solve`, and the site or the result behind whatever a user passes."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

from casite.analysis.orbits import solve_on_orbits
from casite.analysis.refinement import UnsettledError
from casite.analysis.stationary import OnWholeChain, Stationary, no_way_left, solvable
from casite.analysis.stationary import solve_memory as solve_memory
from casite.analysis.statistics import watched_statistics
from casite.api.result import Result, warn_of_underflow
from casite.api.saving import load_result
from casite.api.sites import SiteLike, is_saved, site_of
from casite.api.ways import Neighbours, plan_for, solve_on_points
from casite.core.kernels import clock
from casite.errors import InputError, TooLargeError
from casite.model.chain.caps import check_given_caps, grown_caps, starting_caps
from casite.model.chain.cells import CellChain
from casite.model.chain.chain import Chain
from casite.model.chain.lumping import quick_groups
from casite.model.chain.space import StateSpace
from casite.model.spec.site import Site
from casite.solvers.auto import Auto
from casite.solvers.driver import choose_method, solve_problem
from casite.solvers.method import Method
from casite.solvers.problem import Problem
from casite.solvers.report import Solution


def state_space(site: SiteLike) -> StateSpace:
    """The sizes of a site, found without building it."""
    site = site_of(site)
    return StateSpace(site, starting_caps(site))


def build(site: SiteLike) -> Chain:
    """The Markov chain of a site.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        A result, or its file, gives the chain that was solved, whose states are those of its π.
        Otherwise an automatic cap has its first estimate, which `solve` may raise. A continuous
        domain has no chain, so such a site is refused. Its result gives an approximation on cells.

    Examples
    --------
    >>> casite.build("small").generator.shape  # Q, in events per ms
    (3864, 3864)
    """
    site = site if isinstance(site, Chain) else opened(site)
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
        As in `casite.solvers.stationary`, or "collocation": a few points in place of a domain's
        range. The default takes that for a continuous domain, and for a long counted one.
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
    return solve_site(site.site if site.report.points else site.chain, chosen, allow_truncation)


def solve_site(
    site: SiteLike,
    method: Method,
    allow_truncation: bool = False,
    continuation: Neighbours | None = None,
    place: Sequence[float] = (),
) -> Result:
    """`solve`, built on the last solves of a `continuation`, among which this has a `place`."""
    chain = site if isinstance(site, Chain) else None
    space = chain.space if chain else state_space(site)
    while True:
        result = Result._of(_solution(space, chain, method, continuation, place))
        held = result._at_caps()
        caps = grown_caps(space.site, space.caps, held)
        if caps == space.caps:
            break
        space, chain = StateSpace(space.site, caps), None
    check_given_caps(space.site, held, allow_truncation)
    warn_of_underflow(result)
    return result


def _solution(
    space: StateSpace,
    chain: Chain | None,
    method: Method,
    continuation: Neighbours | None,
    place: Sequence[float],
) -> Stationary:
    """On points where those are planned and settle. `auto` uses a built chain as it is."""
    plan = None if chain and isinstance(method, Auto) else plan_for(space, method)
    if plan is not None:
        try:
            return solve_on_points(space, plan, method, continuation)
        except (UnsettledError, TooLargeError) as error:
            if not plan.falls_back:
                raise
            try:
                chain = solvable(space)
            except TooLargeError as size:
                raise no_way_left(error, size) from None

    def solution_of(problem: Problem) -> Solution:
        began = clock()
        if continuation is not None:
            continuation.prepare(problem, place)
        solution = solve_problem(problem, method, began)
        if continuation is not None:
            continuation.record(problem, solution.pi)
        return solution

    if on_orbits := solve_on_orbits(space, method, chain, solution_of):
        return on_orbits
    chain = chain or solvable(space)
    watch = partial(watched_statistics, chain)
    groups = partial(quick_groups, chain)
    found = solution_of(Problem(chain.lines, name=chain.describe_state, watch=watch, groups=groups))
    return OnWholeChain(chain, found.pi, found.report)


def opened(site: SiteLike) -> Site | Chain | Result:
    """A `Site`, a `Chain` or a `Result` as it is, and for a name or a path what it holds."""
    if is_saved(site):
        return load_result(site)
    if isinstance(site, CellChain):  # no analysis should inherit its error
        return site.site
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
