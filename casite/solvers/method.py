"""What a method is: a small frozen object that checks its settings when it is made."""

from __future__ import annotations

import math
import numbers
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

from casite.core.arrays import Floats
from casite.core.checks import whole_number
from casite.errors import InputError
from casite.solvers.problem import Problem


@dataclass(frozen=True, eq=False)
class Outcome:
    """A method's best vector on the problem's closed class. `failure` says why it will not do."""

    method: str
    x: Floats
    error_estimate: float
    steps: int = 0
    matvecs: int = 0
    passes: int = 0
    failure: str = ""
    residual: float | None = None  # where the method has its own
    extras: dict[str, Any] = field(default_factory=dict)


class Method(ABC):
    tol: float

    def __post_init__(self) -> None:
        if not isinstance(self.tol, numbers.Real) or not 0 < self.tol < math.inf:
            raise InputError(f"tol must be a positive number, not {self.tol!r}.")
        if hasattr(self, "max_steps"):
            self._require_whole("max_steps")

    def _require_whole(self, name: str, least: int = 1) -> None:
        object.__setattr__(self, name, whole_number(name, getattr(self, name), least))

    @abstractmethod
    def run(self, problem: Problem) -> Outcome:
        """Run on a prepared chain. `stationary` and `casite.solve` call this for you.

        Parameters
        ----------
        problem : Problem
            The checked chain.

        Returns
        -------
        Outcome
            The best vector `x` on the closed class, and a `failure` that is empty if it will do.

        Examples
        --------
        >>> from casite.solvers.problem import Problem
        >>> from scipy.sparse import csr_array
        >>> problem = Problem(csr_array([[-1.0, 1.0], [3.0, -3.0]]))
        >>> casite.solvers.GTH().run(problem).x.round(6)
        array([0.75, 0.25])
        """
