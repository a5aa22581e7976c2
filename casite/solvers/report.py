"""What every method returns, and what it raises when it cannot."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any

from casite.core.arrays import Floats, Ints
from casite.errors import NoAnswerError

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class Report:
    """How a solve went.

    Attributes
    ----------
    method : str
        The method that ran.
    converged : bool
        Whether it met its tolerance.
    residual : float
        ‖Pᵀv − v‖₂, for π scaled to ‖v‖₂ = 1.
    error_estimate : float
        The estimated L1 distance from the true π. It is 2, the most possible, if nothing is known.
    steps : int
        Steps of the power family, or cycles of the multilevel method.
    matvecs, passes : int
        Products of the matrix with one vector, and passes over the matrix. A multilevel
        relaxation of the whole chain counts as one of each.
    seconds : float
        Wall time in s, with set-up, but without compiling or loading kernels.
    extraction_matvecs : int
        The power family's products for extractions, which `matvecs` leaves out.
    checks : tuple
        The rows of `history`.
    points : int
        The points that stood for a domain's range, or 0 if the whole chain was solved. With points,
        `error_estimate` adds the largest relative change of a statistic from fewer of them.

    Examples
    --------
    >>> P = [[0.9, 0.1], [0.4, 0.6]]
    >>> report = casite.solvers.stationary(P).report
    >>> report.method, report.converged
    ('gth', True)
    """

    method: str
    converged: bool
    residual: float
    error_estimate: float
    steps: int = 0
    matvecs: int = 0
    passes: int = 0
    seconds: float = 0.0
    extraction_matvecs: int = 0
    checks: tuple[tuple[float, ...], ...] = field(default=(), repr=False, compare=False)
    points: int = field(default=0, repr=False)

    @property
    def history(self) -> pd.DataFrame:
        """One row for each extraction of the power family; empty for the other methods.

        Returns
        -------
        DataFrame
            The counts so far, the residual, and the time since the start in s.

        Examples
        --------
        >>> P = [[0.9, 0.1], [0.4, 0.6]]
        >>> list(casite.solvers.stationary(P, "power").report.history)
        ['step', 'matvecs', 'passes', 'residual', 'seconds']
        """
        import pandas as pd

        columns = ["step", "matvecs", "passes", "residual", "seconds"]
        return pd.DataFrame(list(self.checks), columns=columns)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain values, ready for JSON.

        Returns
        -------
        dict
            Every attribute but `checks`, and `points` only if there are any.

        Examples
        --------
        >>> P = [[0.9, 0.1], [0.4, 0.6]]
        >>> casite.solvers.stationary(P).report.to_dict()["method"]
        'gth'
        """
        found = {item.name: getattr(self, item.name) for item in fields(self) if item.repr}
        return found | ({"points": self.points} if self.points else {})

    def __str__(self) -> str:
        steps = f", {self.steps:,} steps" if self.steps else ""
        points = f" on {self.points} point{'s' * (self.points > 1)}" if self.points else ""
        seconds = format(self.seconds, ".2g" if self.seconds < 10 else ",.0f")
        return (
            f"{self.method}{points}{steps}, {seconds} s, residual {self.residual:.1e}, "
            f"error estimate {self.error_estimate:.1e}"
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The stationary distribution `pi`, and the `report` on how it was found.

    Attributes
    ----------
    pi : ndarray or Series
        The probability of each state: a pandas Series if the states have labels.
    report : Report
        The method, its work and its estimated error.
    kind : {"ctmc", "dtmc"}
        Whether the matrix was read as rates or as probabilities.
    labels : tuple of str or None
        The states' names.
    notes : tuple of str
        Sentences on what was assumed of the chain and found in it.

    Examples
    --------
    >>> P = [[0.9, 0.1], [0.4, 0.6]]
    >>> casite.solvers.stationary(P).pi.round(6)
    array([0.8, 0.2])
    """

    pi: Any = field(repr=False)
    report: Report
    kind: str = "ctmc"
    labels: tuple[str, ...] | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()


class NotConvergedError(NoAnswerError):
    """The method stopped short.

    Parameters
    ----------
    message : str
        Why it stopped, and what to try.
    pi : ndarray
        Its best vector, kept as the attribute `pi`.
    report : Report
        How good that is, kept as the attribute `report`.

    Examples
    --------
    >>> slow = [[0.999, 0.001], [0.004, 0.996]]
    >>> try:
    ...     casite.solvers.stationary(slow, "power", max_steps=3)
    ... except casite.solvers.NotConvergedError as error:
    ...     print(error.report.steps, error.report.converged)
    3 False
    """

    def __init__(self, message: str, pi: Floats, report: Report) -> None:
        super().__init__(message)
        self.pi, self.report = pi, report

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.pi, self.report)


class NotUniqueError(NoAnswerError):
    """The chain has several closed classes.

    Parameters
    ----------
    classes : sequence of ndarray
        The numbers of the states of each class, kept as the attribute `classes`.
    name : callable, default str
        Gives a state's name in the message, from its number.

    Examples
    --------
    >>> try:
    ...     casite.solvers.stationary([[1, 0, 0], [0.5, 0, 0.5], [0, 0, 1]])
    ... except casite.solvers.NotUniqueError as error:
    ...     print(sorted(states.tolist() for states in error.classes))
    [[0], [2]]
    """

    def __init__(self, classes: Sequence[Ints], name: Callable[[int], str] = str) -> None:
        shown = []
        for members in classes[:6]:
            names = [name(int(state))[:60] for state in members[:4]]
            names = names if len(names[0]) < 16 else names[:1]
            more = f", … {len(members):,} states in all" if len(members) > len(names) else ""
            shown.append("{" + ", ".join(names) + more + "}")
        if len(classes) > 6:
            shown.append(f"and {len(classes) - 6:,} more")
        super().__init__(
            f"There is no unique stationary distribution: the chain has {len(classes):,} closed "
            f"classes, and where it ends depends on where it starts. They are {'; '.join(shown)}."
        )
        self.classes = classes

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.classes,)
