"""A cell is one block size with one window. Here its readings become a count or a projection."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from solvers.study.records import Reading, Record

# Two rates within this factor of each other count as the same.
_SAME = 1.15


@dataclass(frozen=True)
class Cell:
    """Rates are the fall of ln(residual) a step.

    `predicted` is −ln|λ_{s+1}| and `fastest` is −ln|λ_{ts+1}|, where they are known.
    """

    block: int
    window: int
    readings: list[Reading]
    tol: float
    predicted: float | None = None
    fastest: float | None = None

    @property
    def finished(self) -> bool:
        return bool(self.readings) and self.readings[-1].residual <= self.tol

    @property
    def rate(self) -> float | None:
        """Measured over the last half of the steps, and over at least the last two readings."""
        return _fitted(max(self._between(0.5, 1.0), self.readings[-2:], key=len))

    @property
    def settled(self) -> bool:
        """Whether the rate has held since the quarter before, and is one the spectrum allows."""
        rate, before = self.rate, _fitted(self._between(0.25, 0.5))
        if rate is None or before is None or not 1 / _SAME < rate / before < _SAME:
            return False
        return (self.predicted or 0) / _SAME < rate < (self.fastest or math.inf) * _SAME

    @property
    def status(self) -> str:
        if self.finished:
            return "run"
        if self.rate is None:
            return "no rate yet"
        return "projected" if self.settled else "projected, transient"

    @property
    def steps(self) -> float | None:
        """Steps to the tolerance: counted if `finished`, and otherwise projected."""
        return self.readings[-1].step if self.finished else self.projected(self.rate)

    def projected(self, rate: float | None) -> float | None:
        """The steps in all, if the residual fell at `rate` from the last reading on."""
        if not rate or not self.readings:
            return None
        last = self.readings[-1]
        return last.step + math.log(last.residual / self.tol) / rate

    def _between(self, begin: float, end: float) -> list[Reading]:
        last = self.readings[-1].step if self.readings else 0
        return [r for r in self.readings if begin * last <= r.step <= end * last]


def _fitted(readings: list[Reading]) -> float | None:
    part = [r for r in readings if r.residual]
    if len(part) < 2:
        return None
    steps, residuals, _ = np.array(part).T
    rate = -float(np.polyfit(steps - steps[-1], np.log(residuals / residuals[0]), 1)[0])
    return rate if rate > 0 else None


def cells(record: Record) -> list[Cell]:
    """Every cell of an experiment, by window and then by block."""
    rates = dict(enumerate(record.rates))
    found = [
        Cell(block, window, readings, record.setup.tol, rates.get(block), rates.get(block * window))
        for block, run in record.runs.items()
        for window, readings in run.readings.items()
    ]
    return sorted(found, key=lambda cell: (cell.window, cell.block))
