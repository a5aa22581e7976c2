"""The best estimate of π in the span of some iterates.

With U an orthonormal basis of the span and Z = (Pᵀ − I)·U, the vector is U·y, where y is

    residual   the smallest right singular vector of Z
    ritz       the eigenvector of UᵀPᵀU whose value is nearest to 1
    schur      the first Schur vector of UᵀPᵀU, with that value ordered first
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg

from casite.core.arrays import Floats
from casite.matrix.orthonormal import triangle


def _least_residual(u: Floats, z: Floats) -> Floats:
    # Not the eigenvector of ZᵀZ, as in the paper: squaring loses everything below 1e-8.
    return np.asarray(np.linalg.svd(triangle(z))[2][-1])


def _real(y: np.ndarray) -> Floats:
    """The real vector nearest to the line of y."""
    return np.asarray((y * np.exp(-0.5j * np.angle(y @ y))).real)


def _ritz(u: Floats, z: Floats) -> Floats:
    # UᵀZ = UᵀPᵀU − I. The value nearest to 1 is not always the largest: a spurious one can exceed
    # 1, and a periodic chain has others of modulus 1.
    values, vectors = np.linalg.eig(u.T @ z)
    return _real(vectors[:, np.argmin(np.abs(values))])


def _schur(u: Floats, z: Floats) -> Floats:
    form, vectors = scipy.linalg.schur(u.T @ z, output="complex")
    dominant = int(np.argmin(np.abs(form.diagonal())))
    _, vectors, _ = scipy.linalg.lapack.ztrexc(form, vectors, dominant + 1, 1)
    return _real(vectors[:, 0])


EXTRACTIONS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "residual": _least_residual,
    "ritz": _ritz,
    "schur": _schur,
}


def extract(u: Floats, z: Floats, name: str) -> tuple[Floats, float]:
    """The unit vector v that this extraction picks, and ‖Pᵀv − v‖₂."""
    y = np.ones(1) if u.shape[1] == 1 else EXTRACTIONS[name](u, z)
    y = y / np.linalg.norm(y)
    return u @ y, float(np.linalg.norm(z @ y))


def slowest_rate(u: Floats, z: Floats) -> float:
    """The least ‖Pᵀd − d‖₂ over unit vectors d in the span that sum to 0, as errors do."""
    if u.shape[1] == 1:
        return np.inf
    balanced = scipy.linalg.null_space(u.sum(axis=0, keepdims=True))
    return float(np.linalg.svd(triangle(z) @ balanced, compute_uv=False)[-1])
