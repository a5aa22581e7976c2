"""Solving a site on more and more points, until what is asked of it stops changing."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeVar

import numpy as np

from casite.analysis.statistics import Watcher
from casite.core.arrays import Floats
from casite.errors import NoAnswerError
from casite.matrix.lines import uniformisation_rate
from casite.model.chain.base import BaseChain
from casite.model.chain.grid import Grid, Span
from casite.model.chain.points import PointChain, PointSpace
from casite.model.spec.site import Site
from casite.solvers.collocation import BlockProblem
from casite.solvers.method import Outcome

T = TypeVar("T")

# The points in each piece of a span. Each is a third or a half more than the last, so even where
# the error falls only with their square, it is at most 1.3 times the last change.
ORDERS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)
# A climb starts on this many points. Fewer cost nearly as much, and seldom give six digits.
_FIRST_POINTS = 16
# The relative change that counts as settled: a quarter of the 1e-6 that is promised.
SETTLED = 2.5e-7
# A tighter tolerance for the solver tightens that by this multiple of it, but not below rounding.
_PER_TOLERANCE, _TIGHTEST = 2500, 1e-11
# On few points, rounding can defeat a solve that more points mend. This many failures end it.
_MOST_FAILURES = 3
# Near a kink, counts and a range that is not split converge unevenly, and two numbers of points
# can agree by chance. So the change before the last counts too, divided by this.
_UNEVEN_GAIN = 3
# Elimination is exact but for rounding, which is accepted up to this part of a settled change.
_ROUNDING_PART = 0.1


class UnsettledError(NoAnswerError):
    """The points do not converge."""


class Reading(NamedTuple):
    """`values` that must settle relative to their `scales`, or to themselves. NaN is undefined."""

    values: Floats
    scales: Floats | float | None = None

    def change_from(self, other: Reading) -> float:
        """The largest relative change, which is infinite if a value became defined or undefined."""
        if self.values.shape != other.values.shape:
            return math.inf
        scales = np.abs(self.values) if self.scales is None else self.scales
        with np.errstate(all="ignore"):
            changes = np.abs(self.values - other.values) / scales
        same = (self.values == other.values) | (np.isnan(self.values) & np.isnan(other.values))
        return float(np.where(same, 0, np.nan_to_num(changes, nan=np.inf)).max(initial=0))


# From a chain and its stationary weights: an answer, and those of its numbers that must settle.
Measure = Callable[[BaseChain, Floats], tuple[T, Reading]]


@dataclass(frozen=True, eq=False)
class Rung:
    """The site solved on one number of points. The weights are `outcome.x`."""

    chain: PointChain
    outcome: Outcome

    def weights_on(self, space: PointSpace) -> Floats | None:
        """Weights for other points that give the same means, if the lines are the same."""
        own = self.chain.space
        if own.shape[:2] != space.shape[:2] or own.length == 1:
            return None
        old, new = own.grid.points, space.grid.points
        if own.grid.span != space.grid.span:  # a neighbour in a sweep: stretch it to fit
            if own.length == space.length:
                return self.outcome.x.copy()
            old = np.interp(old, old[[0, -1]], new[[0, -1]])
        return (self.outcome.x.reshape(-1, own.length) @ space.grid.interpolation(old)).ravel()


def _residual(problem: BlockProblem, weights: Floats) -> float:
    """‖wL‖₂/(Λ·‖w‖₂), as for a whole chain. Λ comes from the largest diagonal entry of L."""
    chain = problem.chain
    x, exits = weights.reshape(chain.lines, -1), problem.rate_into(np.ones(chain.size))
    flow = (problem.flow_into(weights) - weights * exits).reshape(x.shape)
    ends = np.cumsum(np.bincount(chain.kind, minlength=len(chain.blocks)))
    for block, lines in zip(chain.blocks, np.split(np.argsort(chain.kind), ends[:-1]), strict=True):
        flow[lines] += x[lines] @ block
    diagonal = np.einsum("kii->ki", chain.blocks)[chain.kind].ravel() - exits
    rate = uniformisation_rate(float(np.abs(diagonal).max()))
    return float(np.linalg.norm(flow) / (rate * np.linalg.norm(x)))


class Ladder:
    """A site on each number of points in `ORDERS`, up to `most_points`, solved when first needed.

    `first` is the rung at which comparing starts, and `guesses` are the rungs of a like site.
    """

    def __init__(
        self,
        site: Site,
        caps: Mapping[str, int],
        span: Span,
        tol: float,
        max_steps: int,
        most_points: float = math.inf,
    ) -> None:
        self.site, self.caps, self.span = site, caps, span
        self.tol, self.max_steps, self.most_points = tol, max_steps, most_points
        self.settled = min(max(_PER_TOLERANCE * tol, _TIGHTEST), SETTLED)
        self.first = sum(span.most_points(order) < _FIRST_POINTS for order in ORDERS[:2])
        self.rungs, self.guesses = dict[int, Rung](), dict[int, Rung]()
        self._uneven = span.kinked and (span.counted or len(span.breaks) == 2)
        self.spent = Outcome("", np.zeros(0), 0.0)  # the work of all rungs

    def rung(self, number: int) -> Rung:
        """Raises `NoAnswerError` if the solver fails."""
        if number not in self.rungs:
            space = PointSpace(self.site, self.caps, Grid(self.span, ORDERS[number]))
            chain = PointChain(space)
            near = self.guesses.pop(number, None) or self.rungs.get(number - 1)
            guess = near.weights_on(space) if near else None
            problem = BlockProblem(chain.blocks, chain.describe_state, guess, Watcher(chain))
            outcome = problem.stationary(self.tol, self.max_steps)
            work: dict[str, Any] = {
                key: getattr(self.spent, key) + getattr(outcome, key)
                for key in ("steps", "matvecs", "passes")
            }
            self.spent = replace(self.spent, **work)
            rounded = outcome.error_estimate <= _ROUNDING_PART * self.settled
            if outcome.failure and not (outcome.method == "elimination" and rounded):
                raise NoAnswerError(outcome.failure)
            self.rungs[number] = Rung(
                chain, replace(outcome, residual=_residual(problem, outcome.x))
            )
        return self.rungs[number]

    def climb(self, measure: Measure[T], what: str) -> tuple[T, int, float]:
        """The first answer that the rung below confirms, its rung, and the change between them.

        Raises `UnsettledError`, which names the answer as `what`, if there is none.
        """
        last, failures, trouble, before = None, 0, "too few points are allowed", math.inf
        for number in range(self.first, len(ORDERS)):
            points = self.span.most_points(ORDERS[number])
            if points > self.most_points or failures == _MOST_FAILURES:
                break
            try:
                rung = self.rung(number)
                answer, reading = measure(rung.chain, rung.outcome.x)
            except NoAnswerError as error:
                if type(error) is not NoAnswerError:  # it is about the site, and not the points
                    raise
                failures, trouble = failures + 1, f"on {points} points, {str(error).rstrip('.')}"
                continue
            if points == self.span.most_points(ORDERS[-1] + 1):  # there are no others
                return answer, number, 0.0
            if last is not None:
                least = before / _UNEVEN_GAIN if self._uneven else 0.0
                before = reading.change_from(last)
                if (change := max(before, least)) <= self.settled:
                    return answer, number, change
                trouble = f"at {points} points they still change by {change:.0e} of themselves"
            last = reading
        raise UnsettledError(
            f"The {what} do not settle on points of the {self.span.domain}: {trouble}."
        )

    def rest_at(self, number: int) -> None:
        """Later climbs begin by comparing this rung with those that confirmed it."""
        self.first = max(number - 1 - self._uneven, 0)
        self.rungs = {key: rung for key, rung in self.rungs.items() if key >= self.first}
        self.guesses = {}
