"""A matrix as a reader found it: what the formats hand to the solvers."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, eq=False)
class StoredMatrix:
    """Nothing is assumed yet: it may not be square, and its two sets of labels may differ.

    `kind` ("dtmc" or "ctmc") and `orientation` ("rows" or "columns") are set only where the file
    or its format says so. `notes` are sentences on the choices that the reader made. `row_place`
    and `column_place` say where an index lies in the file, such as "line 7" or "column C".
    """

    matrix: Any
    row_labels: tuple[str, ...] | None = None
    column_labels: tuple[str, ...] | None = None
    kind: str | None = None
    orientation: str | None = None
    notes: tuple[str, ...] = ()
    row_place: Callable[[int], str] | None = None
    column_place: Callable[[int], str] | None = None
