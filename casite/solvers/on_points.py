"""The method that solves a site on a few points of one domain."""

from __future__ import annotations

from dataclasses import dataclass

from casite.errors import InputError
from casite.solvers.method import Method, Outcome
from casite.solvers.multilevel.method import Multilevel
from casite.solvers.problem import Problem


@dataclass(frozen=True)
class Collocation(Method):
    """The settings of each solve on points. Choosing the points needs a site, and not a matrix."""

    tol: float = 1e-10
    max_steps: int = Multilevel.max_steps

    def run(self, problem: Problem) -> Outcome:
        raise InputError(
            "The method collocation puts a few points in place of a site's counted or continuous "
            "domain, and there is none here. Use the method auto."
        )
