"""The course of a fit: its starts, its profiles, and the best point so far."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from casite.analysis.fitting.coordinates import Coordinate, box_of, starting_points
from casite.analysis.fitting.profiles import profile_end
from casite.analysis.fitting.residuals import Point, compare
from casite.analysis.fitting.search import Descent, descend
from casite.analysis.fitting.uncertainty import distinct, uncertainty_at
from casite.api.fitting.conditions import FailedConditionError, Solves
from casite.core.arrays import Floats
from casite.core.progress import Progress
from casite.errors import CasiteError, InputError, NoAnswerError, TooLargeError, TruncationError
from casite.formats.measurements import Measurement

# A profile that lowers the sum of squares by this part has found a better optimum.
_CLEARLY_LOWER = 1e-3
_INTERRUPTED = "It was interrupted, and this is the best point so far."


class Run:
    """Call `search` and then, for profile likelihood, `profile`."""

    def __init__(
        self,
        solves: Solves,
        coordinates: Sequence[Coordinate],
        rows: Sequence[Measurement],
        bar: Progress,
    ) -> None:
        self.solves, self.coordinates, self.rows, self.bar = solves, coordinates, rows, bar
        self.data = np.array([row.value for row in rows], float)
        self.errors = np.array([math.nan if row.se is None else row.se for row in rows], float)
        self.given, self.box = ~np.isnan(self.errors), box_of(coordinates)
        self.labels = [row.statistic for row in rows]
        for condition in solves.conditions:
            for place in condition.rows if condition.where else ():
                self.labels[place] += f" at {condition.where}"
        self.descents: list[Descent] = []
        self.ends: dict[int, list[float]] = {}  # of the profiles, by coordinate
        self.notes: list[str] = []
        self.warnings: list[str] = []  # of the solves at the lowest point
        self.interrupted = False
        self._lowest: Point | None = None
        self._stage = ""

    def parameters(self, x: Floats) -> dict[str, float]:
        return {each.key: each.value(at) for each, at in zip(self.coordinates, x, strict=True)}

    def objective(self, x: Floats) -> Point:
        answer = self.solves(self.parameters(x))
        slopes = answer.slopes * [c.slope(at) for c, at in zip(self.coordinates, x, strict=True)]
        point = compare(x, answer.values, slopes, self.data, self.errors)
        for place in np.flatnonzero(~np.isfinite(point.residuals + point.jacobian.sum(axis=1))):
            raise NoAnswerError(self._why_no_residual(point, int(place)))
        if self._lowest is None or point.cost < self._lowest.cost:
            self._lowest, self.warnings = point, answer.warnings
        self.bar.advance(note=f"{self._stage}least sum of squares {self._lowest.cost:.6g}")
        return point

    def _why_no_residual(self, point: Point, place: int) -> str:
        label, model = self.labels[place], point.model[place]
        if not math.isfinite(model):
            return f"The model's {label} is undefined."
        if math.isfinite(point.residuals[place]):
            return f"The model's {label} has no finite derivative."
        return (
            f"The model's {label} is {model:g}, so log(model/data) does not exist. Give "
            f"se({self.rows[place].statistic}), or start from other values."
        )

    @property
    def best(self) -> Descent:
        """The lowest descent. Among those that are level with it, one that converged."""
        lowest = min(self.descents, key=lambda each: each.point.cost)
        level = lowest.point.cost + lowest.point.blur
        optima = [each for each in self.descents if not each.trouble and each.point.cost <= level]
        if self.interrupted:
            return Descent(lowest.point, _INTERRUPTED)
        return min(optima, key=lambda each: each.point.cost, default=lowest)

    def optima(self) -> list[tuple[Point, int]]:
        """The different points at which descents converged, and how many did at each."""
        return distinct([each.point for each in self.descents if not each.trouble], self.given)

    def search(self, starts: int, seed: int) -> None:
        failures: list[NoAnswerError] = []
        try:
            for number, start in enumerate(starting_points(self.coordinates, starts, seed), 1):
                self._stage = f"start {number} of {starts}, " * (starts > 1)
                try:
                    self.descents.append(descend(self.objective, start, *self.box))
                except NoAnswerError as error:
                    failures.append(error)
        except KeyboardInterrupt:
            if self._lowest is None:
                raise
            self.descents.append(Descent(self._lowest, _INTERRUPTED))
            self.interrupted = True
            return
        if not self.descents:
            raise _cannot_start(failures[0]) from failures[0].__cause__
        if starts > 1 and (lost := starts - sum(not each.trouble for each in self.descents)):
            self.notes.append(f"{lost} of the {starts} starts had no answer or did not converge.")

    def profile(self) -> None:
        """Find the ends of each interval. A better optimum met on the way takes over."""
        try:
            while not self.best.trouble and (lower := self._profiles(self.best.point)):
                self.ends.clear()
                self.descents.append(descend(self.objective, lower.x, *self.box))
                if self.descents[-1].point.cost > lower.cost + lower.blur:
                    self.descents.append(
                        Descent(lower, "A profile met a point that is no optimum.")
                    )
        except KeyboardInterrupt:
            left = [c.key for index, c in enumerate(self.coordinates) if index not in self.ends]
            self.notes.append(f"An interrupt left no profile of {', '.join(left)}.")
            assert self._lowest is not None
            self.descents.append(Descent(self._lowest, _INTERRUPTED))
            self.interrupted = True

    def _profiles(self, best: Point) -> Point | None:
        found = uncertainty_at(best, self.given)
        for index in np.flatnonzero(np.isfinite(found.reach)).tolist():
            self._stage = f"profile of {self.coordinates[index].key}, "
            self.ends[index] = [
                profile_end(self.objective, best, found, self.box, index, side) for side in (-1, 1)
            ]
            if self._lowest and self._lowest.cost < (1 - _CLEARLY_LOWER) * best.cost - best.blur:
                return self._lowest
        return None


def _cannot_start(error: NoAnswerError) -> CasiteError:
    """An error of the first one's own kind, which decides the exit status."""
    cause = error.__cause__ if isinstance(error, FailedConditionError) else error
    kinds = TooLargeError, TruncationError, InputError
    kind = next((each for each in kinds if isinstance(cause, each)), NoAnswerError)
    return kind(f"The fit cannot start from the site's own values. {error}")
