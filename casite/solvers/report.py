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

    `residual` is ‖Pᵀv − v‖₂ for ‖v‖₂ = 1, and `error_estimate` estimates the L1 distance from the
    true π. A step of the multilevel method is a cycle, and each relaxation of the chain counts
    as a product and a pass. `seconds` includes set-up, but not compiling or loading kernels.
    The power family counts the products of its extractions apart, in `extraction_matvecs`.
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

    @property
    def history(self) -> pd.DataFrame:
        """One row for each extraction of the power family; empty for the other methods."""
        import pandas as pd

        columns = ["step", "matvecs", "passes", "residual", "seconds"]
        return pd.DataFrame(list(self.checks), columns=columns)

    def to_dict(self) -> dict[str, Any]:
        return {item.name: getattr(self, item.name) for item in fields(self) if item.repr}

    def __str__(self) -> str:
        steps = f", {self.steps:,} steps" if self.steps else ""
        seconds = format(self.seconds, ".2g" if self.seconds < 10 else ",.0f")
        return (
            f"{self.method}{steps}, {seconds} s, residual {self.residual:.1e}, "
            f"error estimate {self.error_estimate:.1e}"
        )


@dataclass(frozen=True, eq=False)
class Solution:
    """The stationary distribution `pi`, and the `report` on how it was found.

    `pi` is a pandas Series if the states have `labels`, and else an array. `kind` is "dtmc" or
    "ctmc", and `notes` are sentences on what was assumed of the chain and found in it.
    """

    pi: Any = field(repr=False)
    report: Report
    kind: str = "ctmc"
    labels: tuple[str, ...] | None = field(default=None, repr=False)
    notes: tuple[str, ...] = ()


class NotConvergedError(NoAnswerError):
    """The method stopped short. `pi` is its best vector, and `report` says how good that is."""

    def __init__(self, message: str, pi: Floats, report: Report) -> None:
        super().__init__(message)
        self.pi, self.report = pi, report

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.pi, self.report)


class NotUniqueError(NoAnswerError):
    """The chain has several closed classes. `classes` holds the states of each."""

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
