"""What a user can say of a file, where the file itself leaves doubt."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, fields

from casite.errors import InputError, suggestion, warn

_CHOICES = {"layout": ("matrix", "edges"), "labels": ("none", "rows", "columns", "both")}


@dataclass(frozen=True)
class Reading:
    """The arguments of `casite.read_matrix`, which describes them."""

    name: str | None = None
    encoding: str | None = None
    layout: str | None = None
    labels: str | None = None
    columns: str | Sequence[str | int] | None = None

    def __post_init__(self) -> None:
        for option, choices in _CHOICES.items():
            if (value := getattr(self, option)) not in (None, *choices):
                raise InputError(f"Unknown {option} {value!r}.{suggestion(str(value), choices)}")
        if self.columns is not None and len(self.column_names) != 3:
            raise InputError(
                "--columns takes the names or numbers of three columns, as in from,to,rate."
            )
        if self.wants_edges and self.wants_matrix:
            raise InputError(
                "--columns and --layout edges are for a list of transitions, and --labels and "
                "--layout matrix for a matrix. Give one or the other."
            )

    @property
    def column_names(self) -> list[str]:
        given = self.columns.split(",") if isinstance(self.columns, str) else self.columns
        return [str(name).strip() for name in given] if isinstance(given, Sequence) else []

    @property
    def wants_edges(self) -> bool:
        return self.layout == "edges" or self.columns is not None

    @property
    def wants_matrix(self) -> bool:
        return self.layout == "matrix" or self.labels is not None

    def warn_unused(self, reason: str, used: Sequence[str] = ()) -> None:
        """Warn of every option that was given, save those that are `used`."""
        given = [f.name for f in fields(self) if getattr(self, f.name) is not None]
        if unused := [option for option in given if option not in used]:
            warn(f"Ignored {' and '.join(unused)}: {reason}.")
