"""What it means for signed weights to be right."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from casite.core.arrays import Floats
from casite.solvers.collocation.level import masses
from casite.solvers.levels.level import RESOLVED
from casite.solvers.problem import Watch

_RARE = 1000  # lines and watched values are right relative to themselves to this many tolerances
_WATCHED = 1e-7  # but watched values at least to this, if the tolerance is as small


class Errors(NamedTuple):
    """Relative errors: of a vector as a whole, of the watched values, and of the worst line."""

    whole: float
    watched: float = 0.0
    lines: float = 0.0

    @classmethod
    def of_measure(cls, x: Floats, change: Floats, sizes: Floats, watch: Watch | None) -> Errors:
        """If x is wrong by `change`, and its lines are measured against these shares of it."""
        changes, total, watched = masses(change), np.abs(x).sum(), 0.0
        if watch is not None:
            first, second = watch(x), watch(x + change)
            larger = np.maximum(np.abs(first), np.abs(second))
            watched = float((np.abs(first - second) / (larger + RESOLVED)).max(initial=0))
        return cls(float(changes.sum() / total), watched, float((changes / sizes).max() / total))

    def times(self, factor: float) -> Errors:
        return Errors(*(factor * error for error in self))

    def over(self, tol: float) -> Floats:
        """Each as a multiple of what this tolerance allows it."""
        allowed = tol, min(_RARE * tol, max(_WATCHED, tol)), _RARE * tol
        return np.nan_to_num(np.divide(self, allowed), nan=np.inf, posinf=np.inf)

    def worst(self, tol: float) -> float:
        """The larger such multiple of the whole and the watched values, which decide.

        The far tails of signed weights can magnify rounding beyond any tolerance, and the lines
        that matter show in the watched values.
        """
        return float(self.over(tol)[:2].max())

    def shortfall(self, tol: float) -> str:
        """Why these will not do, or nothing."""
        whole, watched, _ = self.over(tol)
        if not math.isfinite(whole):
            return "it found no finite answer"
        if whole > 1:
            return f"its error is about {self.whole:.0e}, not {tol:g}"
        if watched > 1:
            return f"a rare value is known only to about {self.watched:.0e} of itself"
        return ""
