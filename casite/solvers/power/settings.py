"""The checked settings of the loop."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from casite.core.files import StrPath
from casite.errors import InputError, suggestion
from casite.solvers.method import Method


@dataclass(frozen=True, eq=False)
class Settings(Method):
    """The fields of `BlockPower`, which documents them."""

    block: int = 16
    window: int = 1
    tol: float = 1e-10
    max_steps: int = 10**8
    check_every: int | None = None
    extract: str = "residual"
    qr: bool = False
    seed: int = 0
    start: Any = field(default=None, repr=False)
    checkpoint: StrPath | None = None
    scheduler: Any = None
    regenerate: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._require_whole("block")
        self._require_whole("window")
        self._require_whole("seed", 0)
        if self.check_every is not None:
            self._require_whole("check_every")
        if self.extract not in (known := ("residual", "ritz", "schur")):
            advice = suggestion(str(self.extract), known)
            raise InputError(f"Unknown extraction {self.extract!r}.{advice}")
        if self.start is not None:
            object.__setattr__(self, "start", _checked_start(self.start))
            object.__setattr__(self, "block", self.start.shape[1])

    @property
    def name(self) -> str:
        """What reports call these settings: "power", "block" or "window".

        Examples
        --------
        >>> casite.solvers.BlockPower(block=1, window=4).name
        'window'
        """
        return "window" if self.window > 1 else "block" if self.block > 1 else "power"


def _checked_start(start: Any) -> np.ndarray:
    try:
        block = np.array(start, float)
    except (TypeError, ValueError):
        raise InputError("start must be an array of numbers, with one row a state.") from None
    block = block[:, None] if block.ndim == 1 else block
    if block.ndim != 2 or not block.size or not np.isfinite(block).all():
        raise InputError("start must be a vector or a matrix of finite numbers, one row a state.")
    sizes = np.abs(block).sum(axis=0)
    if not sizes.all() or (np.abs(block.sum(axis=0)) <= 1e-12 * sizes).all():
        raise InputError("No column of start may be all zeros, and not all may sum to 0.")
    return block
