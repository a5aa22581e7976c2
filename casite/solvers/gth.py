"""The direct method, for narrow chains."""

from __future__ import annotations

import math
from dataclasses import dataclass

from casite.core.memory import require_memory
from casite.solvers.levels.band import eliminate
from casite.solvers.method import Method, Outcome
from casite.solvers.problem import Problem


@dataclass(frozen=True)
class GTH(Method):
    """Grassmann-Taksar-Heyman elimination in the narrowest band that can be found.

    Each probability is accurate relative to itself. It takes states × bandwidth² operations.

    Parameters
    ----------
    tol : float, default 1e-10
        The largest estimated L1 distance from the true π that is accepted.
        It does not change the work: only rounding is held against it.

    Examples
    --------
    >>> Q = np.array([[-1.0, 1.0], [3.0, -3.0]])
    >>> casite.solvers.stationary(Q, casite.solvers.GTH()).pi.round(6)
    array([0.75, 0.25])
    """

    tol: float = 1e-10

    def run(self, problem: Problem) -> Outcome:
        ordering, size = problem.ordering, problem.level.size
        require_memory(
            ordering.memory,
            f"Eliminating {size:,} states in a band of half-width {ordering.width:,}",
            "The multilevel method needs far less.",
        )
        x, sound = eliminate(ordering)
        if not sound:
            x, sound = eliminate(ordering, reverse=True)
        if not sound:
            failure = "Elimination failed: the flows span more than a double can hold."
            return Outcome("gth", x, 2.0, failure=failure)
        # Without cancellation, roundings add up like a random walk along the band.
        error = math.ulp(1.0) * (2 + math.sqrt(size))
        failure = ""
        if error > self.tol:
            failure = f"Rounding leaves an error of about {error:.0e}. Ask for a larger --tol."
        return Outcome("gth", x, error, failure=failure)
