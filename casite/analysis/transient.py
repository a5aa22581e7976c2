"""The mean time course of a site under a protocol, and the wait for a spark.

This module only hands a vector from one segment to the next. It never looks inside one, so any
kind of chain can be followed that has a `Segment`.
"""

from __future__ import annotations

import math
import typing
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from casite.analysis.segments import Followed
from casite.core.arrays import Floats
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.model.chain.protocol import Span


class Segment(typing.Protocol):
    """How one stage of a protocol is followed. `ChainSegment` describes each method."""

    def means(self, start: Floats, times: Floats, onward: bool) -> Followed: ...

    def waiting(self, start: Floats, times: Floats, threshold: int, onward: bool) -> Followed: ...

    def wait(self, start: Floats, threshold: int) -> float: ...


@dataclass(frozen=True)
class Course:
    """The `spans` of a protocol, seen at `times`, in ms from 0.

    `segment_of` makes the segment of a stage. Up to `room` of them are kept for later spans.
    """

    spans: Sequence[Span]
    times: Floats
    segment_of: Callable[[int], Segment]
    room: int

    def _segments(self, spans: Sequence[Span]) -> Iterator[tuple[Span, Segment]]:
        uses, kept = Counter(span.stage for span in spans), dict[int, Segment]()
        with progress("Protocol", "rows", len(spans)) as bar:
            for span in spans:
                segment = kept.pop(span.stage, None) or self.segment_of(span.stage)
                uses[span.stage] -= 1
                if uses[span.stage] and len(kept) < self.room:
                    kept[span.stage] = segment
                yield span, segment
                bar.advance()

    def _stops(self, span: Span, onward: bool) -> Floats:
        """The outputs in a span and, if the vector goes onward, its end; from its beginning."""
        return np.append(self.times[span.outputs], [span.end] * onward) - span.begin

    def follow(
        self, start: Floats, waiting: Floats | None = None, threshold: int | None = None
    ) -> tuple[dict[str, Floats], dict[str, float | None]]:
        """The columns of the means from `start`, and a summary with their integrals.

        With a `threshold`, also `spark_probability` and `mean_latency`, from `waiting`. The wait
        may outlast the course, so it goes on through the rest of the protocol.
        """
        duration = float(self.times[-1])
        spans = [span for span in self.spans if threshold or span.begin <= duration]
        pieces: dict[str, list[Floats]] = {}
        integrals: dict[str, float] = {}
        reached, before, latency = list[Floats](), 0.0, 0.0
        with one_blas_thread(len(spans) > 1):
            for span, segment in self._segments(spans):
                count = span.outputs.stop - span.outputs.start
                if span.begin <= duration:
                    onward = span.end <= duration
                    columns, sums, start = segment.means(start, self._stops(span, onward), onward)
                    for name, column in columns.items():
                        pieces.setdefault(name, []).append(column[:count])
                    integrals = {name: integrals.get(name, 0.0) + sums[name] for name in sums}
                if threshold is None or waiting is None:
                    continue
                onward = span.end < math.inf
                if not onward:
                    latency += segment.wait(waiting, threshold)
                if onward or count:
                    stops = self._stops(span, onward)
                    columns, sums, waiting = segment.waiting(waiting, stops, threshold, onward)
                    reached.append(before + columns["reached"][:count])
                    before += columns["reached"][-1]
                    latency += sums["waited"] * onward
        columns = {name: np.concatenate(each) for name, each in pieces.items()}
        if reached:
            rising = np.maximum.accumulate(np.concatenate(reached))
            columns["spark_probability"] = np.minimum(rising, 1)
        return columns, {"mean_latency": latency if reached else None, **integrals}
