"""A `LinearOperator` as a chain: what its products tell of it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.linalg import LinearOperator

from casite.errors import InputError

_ROUNDING = 1e-8


class _Transitions(LinearOperator):
    """P = identity·I + scale·A, where A is the operator or its transpose."""

    def __init__(self, operator: Any, transposed: bool, identity: float, scale: float) -> None:
        super().__init__(float, operator.shape)
        self._step = operator.matmat if transposed else operator.rmatmat
        self._other = operator.rmatmat if transposed else operator.matmat
        self._identity, self._scale = identity, scale

    def _matmat(self, block: np.ndarray) -> np.ndarray:
        return np.asarray(self._identity * block + self._scale * self._other(block))

    def _rmatmat(self, block: np.ndarray) -> np.ndarray:
        return np.asarray(self._identity * block + self._scale * self._step(block))


def checked_operator(operator: Any, kind: str | None, orientation: str | None) -> tuple[Any, str]:
    """An operator for P by rows, and whether the one given was a "dtmc" or a "ctmc".

    Only the product that moves a distribution is needed: `rmatvec` by rows, `matvec` by columns.
    """
    if kind == "counts":
        raise InputError("An operator cannot hold counts. Give the matrix itself.")
    size = operator.shape[0]
    if operator.shape != (size, size) or not size:
        raise InputError(f"A chain is a square matrix, and this has the shape {operator.shape}.")
    if hasattr(operator, "fingerprint") and orientation != "columns":
        return operator, "dtmc"  # one of casite's own
    rng = np.random.default_rng(0)
    probe = rng.random((size, 1)) ** 4
    probe /= probe.sum()
    for side, step in (("rows", operator.rmatmat), ("columns", operator.matmat)):
        if orientation not in (None, side):
            continue
        try:
            image = np.asarray(step(probe))
        except (NotImplementedError, TypeError):  # SciPy's two ways to say that it is not defined
            continue
        if np.iscomplexobj(image):
            break
        if kind != "ctmc" and abs(image.sum() - 1) < _ROUNDING and image.min() >= -_ROUNDING:
            return operator if side == "rows" else _Transitions(operator, True, 0.0, 1.0), "dtmc"
        if kind != "dtmc" and abs(image.sum()) < _ROUNDING * np.abs(image).sum():
            rate = _spectral_radius(step, rng.normal(size=(size, 1)))
            return _Transitions(operator, side == "columns", 1.0, 1 / (1.5 * rate)), "ctmc"
    raise InputError(
        "This operator does not conserve probability. Give P or Q by rows with its rmatvec, "
        "or by columns with its matvec."
    )


def _spectral_radius(step: Any, vector: np.ndarray) -> float:
    """An operator does not show its largest exit rate, but this is within a factor of two of it."""
    largest = 0.0
    for _ in range(40):
        vector = np.asarray(step(vector / np.abs(vector).sum()))
        largest = max(largest, float(np.abs(vector).sum()))
        if not vector.any():
            break
    return largest
