"""A protocol followed on a site's whole chain, or on as many points as its columns need."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from casite.analysis.refinement import Ladder, Reading
from casite.analysis.segments import ChainSegment
from casite.analysis.sparks import split
from casite.analysis.stationary import solve_memory
from casite.analysis.statistics import NET_FLUX_FLOOR, Measurement
from casite.analysis.transient import Course
from casite.core.arrays import Floats
from casite.core.memory import available_memory
from casite.errors import NoAnswerError
from casite.model.chain.base import BaseChain
from casite.model.chain.caps import bound_at_cap
from casite.model.chain.points import PointChain
from casite.model.chain.protocol import Protocol, Stage
from casite.model.chain.retuning import C, rebuilt, retuned

# From this many states, following a row costs far more than checking its rates beforehand.
_WORTH_CHECKING = 1000
# What a kept segment may hold beside its chain, at most: the exponentials of a small one.
_SEGMENT_BYTES = 5e7
# A value settles relative to itself until it falls to this part of its peak so far. Below that,
# the error of following it through time is the larger.
_TAIL = 1e-6
# The same for the probability of a spark, which rises from 0, as a part of its last value.
_ONSET = 1e-4

Start = Literal["rest", "spark", "after spark"]


class NoStartError(NoAnswerError):
    """The site never does what the course was to start from, however it is solved."""


class Found(NamedTuple):
    """A course's columns and summary, and the largest probability that each cap `held`."""

    columns: dict[str, Floats]
    summary: dict[str, float | None]
    held: dict[str, float]


@dataclass(frozen=True)
class Experiment:
    """The site of `plan` from its `start`, seen at `times` in ms."""

    plan: Protocol
    times: Floats
    threshold: int | None
    start: Start

    @property
    def waited_for(self) -> int | None:
        """The threshold, unless the course starts there."""
        return None if self.start == "spark" else self.threshold

    @property
    def stages(self) -> Sequence[Stage]:
        """Those that matter. The wait for a spark may outlast the course, and then all do."""
        return self.plan.stages if self.waited_for else self.plan.stages_until(self.times[-1])

    def _chain_at(self, stage: Stage, like: C) -> C:
        """The chain of a stage, from that of the site as given or of another stage."""
        with stage.blamed():
            if stage.site == like.site:
                return like
            if self.plan.has_step and like.site == self.plan.site:
                return rebuilt(like, stage.site)
            return retuned(like, stage.site, stage.values)

    def first_chain(self, chain: C, check: bool = True) -> C:
        """That of the first stage. With `check`, a mistake in a later row's rates is found now."""
        first = self._chain_at(self.stages[0], chain)
        for stage in self.stages[1:] if check and chain.size >= _WORTH_CHECKING else ():
            self._chain_at(stage, first)
        return first

    def follow(self, chain: C, pi: Floats, first: C) -> Found:
        """From the chain of the site as given, its stationary weights, and its `first_chain`."""
        along = chain.space.grid.span.domain if isinstance(chain, PointChain) else None
        held = {name: 0.0 for name in chain.caps if name != along}

        def segment_of(number: int) -> ChainSegment:
            stage = self.plan.stages[number]
            if stage.site == self.plan.site:
                return ChainSegment(chain, held, pi)
            return ChainSegment(self._chain_at(stage, first), held)

        each = solve_memory(first.space) + min(_SEGMENT_BYTES, 200 * first.size**2)
        if along:  # the blocks and their inverses
            each += 3 * 8 * first.size * first.space.length
        room = int(available_memory() / 4 // each)
        course = Course(self.plan.spans(self.times), self.times, segment_of, room)
        return Found(*course.follow(*self._starts(chain, pi), self.waited_for), held)

    def _starts(self, chain: BaseChain, pi: Floats) -> tuple[Floats, Floats | None]:
        """Where the means start, and where the wait for a spark does."""
        if self.threshold is None:
            return pi, None
        parts, after_spark = split(chain, pi, self.threshold), self.start == "after spark"
        if self.start == "spark":
            if parts.reason:
                raise NoStartError(f"{parts.reason} So there is no mean spark at this threshold.")
            return parts.begins / parts.begins.sum(), None
        waiting = parts.ends if after_spark else parts.outside
        if not waiting.sum():
            fault = "no spark ever ends" if after_spark else "a spark is always under way"
            raise NoStartError(
                f"At a threshold of {self.threshold}, {fault}, so the wait has no start."
            )
        waiting = waiting / waiting.sum()
        return waiting if after_spark else pi, waiting

    def settled(self, ladder: Ladder) -> tuple[Found, int]:
        """The course on a ladder whose span covers every stage, and the points that it took."""
        tried: list[int] = []

        def measure(chain: BaseChain, weights: Floats) -> tuple[Found, Reading]:
            assert isinstance(chain, PointChain)
            first = self.first_chain(chain, check=not tried)
            tried.append(chain.space.length)
            found = self.follow(chain, weights, first)
            return found, self._reading(found, chain, weights)

        found, _, _ = ladder.climb(measure, "columns of the course")
        if ladder.span.counted:  # being at one count is no smooth function of the count
            found.held[ladder.span.domain] = self.bound_at_cap(ladder.span.domain, ladder.caps)
        return found._replace(held={name: found.held[name] for name in ladder.caps}), tried[-1]

    def bound_at_cap(self, domain: str, caps: Mapping[str, int]) -> float:
        """As `bound_at_cap`, for whichever stage fills the domain most."""
        sites = [self.plan.site, *(stage.site for stage in self.stages)]
        return max(bound_at_cap(site, domain, caps[domain]) for site in sites)

    def _reading(self, found: Found, chain: BaseChain, weights: Floats) -> Reading:
        """Every number of the course, with the size that it must settle against."""
        sizes = {name: np.abs(column) for name, column in found.columns.items()}
        floors = {name: _TAIL * np.maximum.accumulate(size) for name, size in sizes.items()}
        if "spark_probability" in sizes:
            floors["spark_probability"] = _ONSET * sizes["spark_probability"][-1:]
        fluxes = [each for each in chain.space.network.statistics if each.in_course and each.gross]
        gross = Measurement(chain, {None: weights}, (each.gross for each in fluxes)).values
        for each in fluxes:
            peaks = np.maximum.accumulate(sizes[each.name])
            floors[each.name] = NET_FLUX_FLOOR * (peaks + abs(gross[each.gross]))
            floors[each.integral] = floors[each.name][-1:] * self.times[-1]
        values = found.columns | {k: np.array([v], float) for k, v in found.summary.items()}
        scales = [np.maximum(np.abs(each), floors.get(name, 0.0)) for name, each in values.items()]
        return Reading(np.concatenate([*values.values()]), np.concatenate(scales))
