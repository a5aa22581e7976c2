"""A site's stationary solution, on its whole chain or on points, as analyses receive it."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, TypeVar

import numpy as np

from casite.analysis.cells import Cells
from casite.analysis.refinement import Ladder, Measure, Reading, UnsettledError
from casite.analysis.statistics import statistics, watched_statistics
from casite.core.arrays import Floats
from casite.core.kernels import clock
from casite.errors import NoAnswerError, TooLargeError
from casite.model.chain.base import BaseChain
from casite.model.chain.builder import builder_memory
from casite.model.chain.caps import bound_at_cap
from casite.model.chain.chain import Chain
from casite.model.chain.lumping import quick_groups
from casite.model.chain.points import PointChain
from casite.model.chain.space import StateSpace
from casite.model.chain.spans import span_of
from casite.solvers.auto import Auto
from casite.solvers.driver import solve_problem
from casite.solvers.multilevel.method import multilevel_memory
from casite.solvers.problem import Problem
from casite.solvers.report import Report

T = TypeVar("T")

# Where rounding or a thin layer halts convergence, the error of the points is as large as their
# last change, or somewhat larger. So the estimate is this many times that change.
_MARGIN = 4

# Derivatives amplify an error in π, so one with a larger error is solved again.
ROUGHEST_PI = 1e-9


def solve_memory(space: StateSpace) -> int:
    """The fewest bytes in which a site's whole chain can be built and solved."""
    return builder_memory(space) + multilevel_memory(space.size, space.links, space.length)


def solvable(space: StateSpace) -> Chain:
    """The whole chain, unless there is too little memory to solve it."""
    if not space.network.drifts:
        space.require(solve_memory(space))
    return Chain(space)


class Stationary(ABC):
    """The `weights` of `chain`, which give every mean, and the `report` on finding them."""

    chain: BaseChain
    weights: Floats
    report: Report

    @property
    def whole_chain(self) -> Chain:
        return self.whole.chain

    @property
    @abstractmethod
    def whole(self) -> OnWholeChain:
        """The same site with a probability for each state. This may cost a solve, or be refused."""

    @abstractmethod
    def settled(self, measure: Measure[T], what: str) -> tuple[T, Report]:
        """The answer of `measure`, on as many points as it needs, and a report that covers it too.

        `what` names the answer in an error.
        """

    @abstractmethod
    def changed(self, values: Mapping[str, float]) -> Stationary:
        """The site with other values of its parameters, solved the same way."""

    def precise(self) -> Stationary:
        """This, or a better solution if it is too rough to differentiate."""
        return self

    def statistics(self) -> dict[str, Any]:
        return statistics(self.chain, self.weights)


class OnWholeChain(Stationary):
    """The weights are π."""

    chain: Chain

    def __init__(self, chain: Chain, pi: Floats, report: Report) -> None:
        self.chain, self.weights, self.report = chain, pi, report

    @classmethod
    def solving(cls, chain: Chain, guess: Floats | None = None) -> OnWholeChain:
        watch = partial(watched_statistics, chain)
        groups = partial(quick_groups, chain)
        problem = Problem(chain.lines, name=chain.describe_state, watch=watch, groups=groups)
        if guess is not None:
            problem.start_from(guess)
        found = solve_problem(problem, Auto())
        return cls(chain, np.asarray(found.pi), found.report)

    @property
    def whole(self) -> OnWholeChain:
        return self

    def settled(self, measure: Measure[T], what: str) -> tuple[T, Report]:
        return measure(self.chain, self.weights)[0], self.report

    def changed(self, values: Mapping[str, float]) -> Stationary:
        return self.solving(Chain(StateSpace(self.chain.site.replace(values), self.chain.caps)))

    def precise(self) -> Stationary:
        return self if self.report.error_estimate <= ROUGHEST_PI else self.solving(self.chain)


def _watched(chain: BaseChain, weights: Floats) -> tuple[None, Reading]:
    return None, Reading(watched_statistics(chain, weights))


class OnPoints(Stationary):
    """Climbs a ladder until the statistics settle. The weights have both signs.

    With `falls_back`, an analysis that does not settle is done on the whole chain, if that fits.
    """

    def __init__(self, ladder: Ladder, falls_back: bool) -> None:
        began, self.ladder, self.falls_back = clock(), ladder, falls_back
        try:
            _, number, self.change = ladder.climb(_watched, "statistics")
        except TooLargeError:
            if not ladder.first or len(ladder.rungs) > 1:
                raise
            ladder.first = 0  # there was no room for two rungs, but fewer points may do
            _, number, self.change = ladder.climb(_watched, "statistics")
        ladder.rest_at(number)
        rung, spent = ladder.rung(number), ladder.spent
        self.chain, self.weights = rung.chain, rung.outcome.x
        self.report = Report(
            "collocation",
            True,
            float(rung.outcome.residual or 0.0),
            float(rung.outcome.error_estimate) + _MARGIN * self.change,
            *(spent.steps, spent.matvecs, spent.passes),
            seconds=clock() - began,
            points=rung.chain.space.length,
        )

    @cached_property
    def cells(self) -> Cells:
        """Probabilities in place of the weights."""
        assert isinstance(self.chain, PointChain)
        return Cells(self.chain, self.weights)

    @cached_property
    def whole_chain(self) -> Chain:
        return Chain(StateSpace(self.ladder.site, self.ladder.caps))

    @cached_property
    def whole(self) -> OnWholeChain:
        space = StateSpace(self.ladder.site, self.ladder.caps)
        if self.ladder.span.counted:
            space.require(solve_memory(space))
        chain, guess = self.whole_chain, None
        with suppress(NoAnswerError, TooLargeError):  # the solve can do without
            guess = self.cells.whole_guess()
        return OnWholeChain.solving(chain, guess)

    def settled(self, measure: Measure[T], what: str) -> tuple[T, Report]:
        try:
            answer, number, change = self.ladder.climb(measure, what)
        except (UnsettledError, TooLargeError) as error:
            if not self.falls_back:
                raise
            try:
                return self.whole.settled(measure, what)
            except TooLargeError as size:
                raise no_way_left(error, size) from None
        rung = self.ladder.rung(number)
        own = float(rung.outcome.error_estimate) + _MARGIN * change
        doubt = max(self.report.error_estimate, own)
        return answer, replace(self.report, error_estimate=doubt, points=rung.chain.space.length)

    def changed(self, values: Mapping[str, float]) -> Stationary:
        own = self.ladder
        site = own.site.replace(values)
        span = span_of(StateSpace(site, own.caps), own.span.domain)
        ladder = Ladder(site, own.caps, span, own.tol, own.max_steps, math.inf)
        # Differences amplify the error of the points, so they start one rung higher.
        ladder.first, ladder.guesses = own.first + 1, dict(own.rungs)
        return OnPoints(ladder, falls_back=False)

    def statistics(self) -> dict[str, Any]:
        found, span = super().statistics(), self.ladder.span
        if span.counted:  # being at one count is no smooth function of the count
            cap = self.ladder.caps[span.domain]
            found[span.domain]["cap_probability"] = bound_at_cap(self.ladder.site, span.domain, cap)
        return found


def no_way_left(points: Exception, whole: TooLargeError) -> Exception:
    """The error for a site that fails on points, and whose whole chain is too large."""
    if isinstance(points, TooLargeError):
        return whole
    return UnsettledError(f"{points} Nor can the whole chain be solved instead. {whole}")
