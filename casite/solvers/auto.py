"""The default method: whichever should be quickest."""

from __future__ import annotations

from dataclasses import dataclass

from casite.solvers.gth import GTH
from casite.solvers.levels.band import is_surely_wide
from casite.solvers.method import Method, Outcome
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.problem import Problem

# A multilevel solve costs about this many relaxations, plus this many nanoseconds.
_RELAXATIONS = 250
_OVERHEAD = 1e8
# The longest elimination, in ns, that is worth trying once the multilevel method has failed.
_LAST_RESORT = 6e11


def _can_eliminate(problem: Problem, nanoseconds: float) -> bool:
    if is_surely_wide(problem.level, nanoseconds):  # which spares the search for an order
        return False
    return problem.ordering.work < nanoseconds and problem.ordering.fits


@dataclass(frozen=True)
class Auto(Method):
    """`GTH` or `Multilevel`, by estimated cost. If one fails, the other is tried if it can be.

    Parameters
    ----------
    tol : float, default 1e-10
        The largest estimated L1 distance from the true π that is accepted.
    max_steps : int, default 500
        The most multilevel cycles. With fewer than the default, a run that uses them up is not
        followed by elimination.

    Examples
    --------
    >>> Q = np.array([[-1.0, 1.0], [3.0, -3.0]])
    >>> casite.solvers.stationary(Q, casite.solvers.Auto(tol=1e-12)).pi.round(6)
    array([0.75, 0.25])
    """

    tol: float = 1e-10
    max_steps: int = Multilevel.max_steps

    def run(self, problem: Problem) -> Outcome:
        direct, iterative = GTH(self.tol), Multilevel(self.tol, self.max_steps)
        narrow = _can_eliminate(problem, _RELAXATIONS * problem.level.work + _OVERHEAD)
        outcome = (direct if narrow else iterative).run(problem)
        # A limit on the steps that the caller has lowered is a wish to stop early.
        patient = self.max_steps >= Multilevel.max_steps
        if outcome.failure and (narrow or (patient and _can_eliminate(problem, _LAST_RESORT))):
            second = (iterative if narrow else direct).run(problem)
            return outcome if second.failure else second
        return outcome
