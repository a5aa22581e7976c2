"""The default method: whichever should be quickest."""

from __future__ import annotations

from dataclasses import dataclass

from casite.core.memory import available_memory
from casite.solvers.gth import GTH
from casite.solvers.method import Method, Outcome
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.problem import Problem

# A multilevel solve costs about this many relaxations, plus this many nanoseconds.
_RELAXATIONS = 250
_OVERHEAD = 1e8
# The longest elimination that is worth trying once the multilevel method has failed.
_LAST_RESORT = 6e11


def is_narrow(problem: Problem) -> bool:
    """Whether elimination fits in memory, and should beat the multilevel method."""
    return _can_eliminate(problem, _RELAXATIONS * problem.level.work + _OVERHEAD)


def _can_eliminate(problem: Problem, nanoseconds: float) -> bool:
    ordering = problem.ordering
    return ordering.work < nanoseconds and (
        ordering.memory < 2**26 or ordering.memory < 0.8 * available_memory()
    )


@dataclass(frozen=True)
class Auto(Method):
    """`GTH` or `Multilevel`, by estimated cost. If one fails, the other is tried if it can be."""

    tol: float = 1e-10
    max_steps: int = Multilevel.max_steps

    def run(self, problem: Problem) -> Outcome:
        direct, iterative = GTH(self.tol), Multilevel(self.tol, self.max_steps)
        narrow = is_narrow(problem)
        outcome = (direct if narrow else iterative).run(problem)
        # A limit on the steps that the caller has lowered is a wish to stop early.
        patient = self.max_steps >= Multilevel.max_steps
        if outcome.failure and (narrow or (patient and _can_eliminate(problem, _LAST_RESORT))):
            second = (iterative if narrow else direct).run(problem)
            return outcome if second.failure else second
        return outcome
