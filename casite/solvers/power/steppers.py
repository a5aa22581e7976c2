"""Ways to advance a block of columns: X ← PᵀX."""

from __future__ import annotations

from typing import Any, Protocol

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats

_TINY = 1e-290  # smaller entries become 0, since subnormal numbers slow a product many times over


class Stepper(Protocol):
    size: int

    def advance(self, block: Floats, steps: int) -> Floats:
        """(Pᵀ)^steps · block, as a new array of the same shape."""


class OperatorStepper:
    """Steps by the products of a `LinearOperator` that stands for P."""

    def __init__(self, operator: Any) -> None:
        self._operator, self.size = operator, operator.shape[0]

    def advance(self, block: Floats, steps: int) -> Floats:
        for _ in range(steps):
            block = np.array(self._operator.rmatmat(block), float, order="C")
            block[np.abs(block) < _TINY] = 0
        return block


class LazyStepper:
    """Steps by (I + P)/2, which has the same π and no period."""

    def __init__(self, inner: Stepper) -> None:
        self._inner, self.size = inner, inner.size

    def advance(self, block: Floats, steps: int) -> Floats:
        for _ in range(steps):
            block = (block + self._inner.advance(block, 1)) / 2
        return block


def make_stepper(source: Any) -> Stepper:
    """From P as a sparse array or a `LinearOperator`."""
    if sparse.issparse(source):
        from casite.solvers.power.sparse_step import SparseStepper

        return SparseStepper(source)
    return OperatorStepper(source)
