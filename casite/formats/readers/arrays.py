"""What the readers share: choosing among a file's arrays, and checking the one chosen."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from casite.core.memory import amount, require_memory
from casite.errors import suggestion
from casite.matrix.stored import StoredMatrix

# States that appear in no entry cost memory that the size of the file does not bound.
_ISOLATED_STATES = 100_000
_LISTED = 12


@dataclass(frozen=True)
class Candidate:
    """An array of numbers in a file, not yet loaded."""

    name: str
    shape: tuple[int, ...]
    load: Callable[[], Any]

    @property
    def square(self) -> bool:
        return len(self.shape) == 2 and self.shape[0] == self.shape[1] > 0

    def __str__(self) -> str:
        return f"{self.name!r} ({' × '.join(map(str, self.shape)) or 'one number'})"


def choose(candidates: Sequence[Candidate], name: str | None) -> StoredMatrix:
    """The array with this name, or else the only square one, scalars aside."""
    if not candidates:
        raise ValueError("it holds no array of numbers.")
    if name is not None:
        return StoredMatrix(checked(_named(candidates, name).load()))
    if len(candidates) == 1:
        return StoredMatrix(checked(candidates[0].load()))
    square = [c for c in candidates if c.square and c.shape != (1, 1)]
    if not square:
        raise ValueError(f"it holds no square matrix, only {_listing(candidates)}.")
    if len(square) > 1:
        raise ValueError(
            f"it holds several square matrices: {_listing(square)}. Choose one with --name."
        )
    note = f"Took the array {square[0].name!r}, the only square one."
    return StoredMatrix(checked(square[0].load()), notes=(note,))


def _named(candidates: Sequence[Candidate], name: str) -> Candidate:
    dotted = re.sub(r"[({](\d+)[)}]", r".\1", str(name))  # MATLAB's runs{2}.P is runs.2.P
    found = [c for c in candidates if c.name in (name, dotted)]
    found = found or [c for c in candidates if c.name.endswith(f".{dotted}")]
    if len(found) > 1:
        raise ValueError(f"{name!r} may be {_listing(found)}. Give the whole name.")
    if not found:
        hint = suggestion(dotted, [c.name for c in candidates])
        raise ValueError(f"it holds no array of numbers named {name!r}.{hint}")
    return found[0]


def _listing(candidates: Sequence[Candidate]) -> str:
    more = len(candidates) - _LISTED
    return ", ".join(map(str, candidates[:_LISTED])) + (f" and {more:,} more" if more > 0 else "")


def refuse_name(name: str | None) -> None:
    """For the formats that hold one matrix."""
    if name is not None:
        raise ValueError(f"it holds one matrix, with no name, so there is no {name!r} to choose.")


def check_size(states: int, entries: int, what: str = "it declares") -> None:
    """Refuse a sparse matrix that is far too large for its entries, before any of it is made."""
    if states > 2 * entries + _ISOLATED_STATES:
        raise ValueError(
            f"{what} {amount(states)} states, which is absurd for {amount(entries)} entries."
        )


def checked(matrix: Any) -> Any:
    """A dense or sparse matrix of doubles, whose indices SciPy's kernels can trust."""
    if matrix.ndim != 2:
        raise ValueError(f"the array has the shape {matrix.shape}, so it is not a matrix.")
    if matrix.dtype.kind not in "biufc":
        raise ValueError("the array does not hold numbers.")
    if 0 in matrix.shape:
        raise ValueError("the matrix is empty.")
    if sparse.issparse(matrix):
        check_size(max(matrix.shape), matrix.data.size)
        if hasattr(matrix, "indptr"):
            try:
                matrix.check_format(full_check=True)
                if (matrix.indptr[1:] < matrix.indptr[:-1]).any():
                    raise ValueError("its pointers decrease")
            except ValueError as error:
                raise ValueError(f"the sparse matrix is damaged ({error}).") from None
        matrix = sparse.csc_array(matrix) if matrix.format == "csc" else sparse.csr_array(matrix)
    elif matrix.dtype != np.float64:
        require_memory(8 * matrix.size, "The matrix")
    if matrix.dtype.kind == "c":
        if (matrix.data if sparse.issparse(matrix) else matrix).imag.any():
            raise ValueError("the matrix holds complex numbers.")
        matrix = matrix.real
    with np.errstate(all="ignore"):
        return matrix.astype(np.float64, copy=False)
