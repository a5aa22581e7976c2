"""How far the model is from the data at one point, and which directions the data can see."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from casite.core.arrays import Flags, Floats

# The relative error that a solve promises for a statistic. It also bounds the step in the
# objective where an automatic cap or the number of points changes.
PRECISION = 1e-6
# With each measurement's gradient scaled to length 1, a direction with less effect than this is
# lost in the gradients' own error.
_FLAT = 1e-6
# A gradient is scaled up no further than from this elasticity, or rounding would pass for one.
_LEAST_ELASTICITY = 1e-2


@dataclass(frozen=True)
class Point:
    """The `model` at `x`. `sizes` is what a relative change of 1 in it does to each residual."""

    x: Floats
    model: Floats
    residuals: Floats
    jacobian: Floats
    sizes: Floats

    @property
    def cost(self) -> float:
        """The sum of squares."""
        return float(self.residuals @ self.residuals)

    @property
    def blur(self) -> float:
        """How much of `cost` may be the solves' error."""
        errors = PRECISION * self.sizes
        return float(errors @ (errors + 2 * np.abs(self.residuals)))

    def directions(self) -> tuple[Floats, Floats]:
        """Orthonormal rows that span the moves which change the model, and those which do not.

        The data's errors play no part, so one very precise measurement hides no other.
        """
        lengths = np.maximum(np.linalg.norm(self.jacobian, axis=1), _LEAST_ELASTICITY * self.sizes)
        scaled = self.jacobian / np.where(lengths > 0, lengths, 1.0)[:, None]
        _, effects, rows = np.linalg.svd(scaled, full_matrices=False)
        return rows[effects > _FLAT], rows[effects <= _FLAT]

    def only(self, moving: Flags) -> Point:
        """The point as a function of some of its coordinates."""
        return replace(self, x=self.x[moving], jacobian=self.jacobian[:, moving])


# Raises `NoAnswerError` where there is no such point.
Objective = Callable[[Floats], Point]


def compare(x: Floats, model: Floats, slopes: Floats, data: Floats, errors: Floats) -> Point:
    """Residuals of (model − data)/error, or of log(model/data) where the error is NaN."""
    given = ~np.isnan(errors)
    with np.errstate(all="ignore"):
        residuals = np.where(given, (model - data) / errors, np.log(model / data))
        weights = 1 / np.where(given, errors, model)
        return Point(x, model, residuals, weights[:, None] * slopes, np.abs(weights * model))
