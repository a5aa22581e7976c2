"""Solving a run of neighbouring chains, each from what the last ones left behind."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.levels.level import FLOOR
from casite.solvers.problem import Problem

_MOST_POINTS, _MOST_BYTES = 7, 2**30  # of earlier answers: higher degrees only magnify their errors
_ALIGNED = 1 - 1e-9  # the cosine between steps along one line, but for rounding
_SAMPLE = 5000  # states, which are enough to choose a degree


class Continuation:
    """Call `prepare` before each solve, and `record` after each that succeeds.

    A chain with the pattern of the last one inherits its set-up. If the last few lay on a line in
    the parameters, log π is extrapolated along it; otherwise the last π is the guess.
    """

    def __init__(self) -> None:
        self._last: Problem | None = None
        self._places: list[Floats] = []
        self._logs: list[Floats] = []
        self._place: Floats = np.zeros(0)

    def prepare(self, problem: Problem, place: Sequence[float]) -> None:
        """`place` holds the parameters that vary."""
        values = np.array(place, float)
        known = len(self._place)
        self._place = np.log(values, out=values.copy(), where=values > 0)
        last, self._last = self._last, None  # a solve that fails leaves nothing to inherit
        if last is None or len(values) != known or not problem.inherit(last):
            self._places, self._logs = [], []
        if self._logs and problem.iterates:
            logs = self._extrapolated()
            problem.start_from(np.exp(logs - logs.max(), out=logs))

    def record(self, problem: Problem, pi: Floats) -> None:
        self._last = problem
        if problem.iterates:
            kept = min(_MOST_POINTS, max(_MOST_BYTES // pi.nbytes, 1))
            self._places = [self._place, *self._places][:kept]
            self._logs = [np.log(pi + FLOOR), *self._logs][:kept]

    def _distances(self) -> list[float]:
        """How far back along one line the latest points lie, for as long as they do."""
        distances: list[float] = []
        heading = self._places[0] - self._place
        for place in self._places:
            back = place - self._place
            length = float(np.linalg.norm(back))
            aligned = back @ heading >= _ALIGNED * length * np.linalg.norm(heading)
            if distances and not (aligned and length > distances[-1] > 0):
                break
            distances.append(length)
        return distances

    def _extrapolated(self) -> Floats:
        """By the polynomial whose last term was smallest, as judged on a sample of the states."""
        distances = self._distances()
        rules = [_weights(distances[:count]) for count in range(1, len(distances) + 1)]
        stride = max(len(self._logs[0]) // _SAMPLE, 1)
        sample = np.array([logs[::stride] for logs in self._logs])
        guesses = np.array([np.dot(rule, sample[: len(rule)]) for rule in rules])
        terms = np.abs(np.diff(guesses, axis=0)) @ np.exp(sample[0] / 2)
        rule = rules[1 + int(np.argmin(terms))] if len(terms) else rules[0]
        total = rule[0] * self._logs[0]
        for weight, logs in zip(rule[1:], self._logs[1:], strict=False):
            total += weight * logs
        # Entries at `FLOOR` do not move smoothly, so no guess may exceed e³·√(its last value).
        return np.minimum(total, self._logs[0] / 2 + 3, out=total)


def _weights(nodes: Sequence[float]) -> list[float]:
    """The weights that give the value at 0 of the polynomial through these nodes."""
    return [math.prod(b / (b - a) for b in nodes if b != a) for a in nodes]
