"""GMRES (Saad and Schultz 1986), which also measures how far its residual understates the error."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from casite.core.arrays import Floats

_EXHAUSTED = 1e-14  # a new direction this short is rounding: the subspace holds the solution


def gmres(
    apply: Callable[[Floats], Floats], right: Floats, tol: float, known: float, basis: Floats
) -> tuple[Floats, float, int]:
    """One pass on apply(x) = right, in the room of `basis`, until the error is small enough.

    That is `tol` of ‖x‖, or of the norm `known` of the solution that x corrects.
    Returns x, the norm of the inverse on the subspace, and the steps.
    """
    room, length = len(basis) - 1, float(np.linalg.norm(right))
    hessenberg, target = np.zeros((room + 1, room)), np.zeros(room + 1)
    basis[0], target[0] = right / length, length
    for step in range(1, room + 1):
        vector = apply(basis[step - 1])
        # One round of Gram-Schmidt will do: the caller checks the true residual, and restarts.
        overlaps = basis[:step] @ vector
        vector -= overlaps @ basis[:step]
        rest = float(np.linalg.norm(vector))
        if not np.isfinite(rest):
            return np.zeros(len(right)), np.inf, step
        hessenberg[:step, step - 1], hessenberg[step, step - 1] = overlaps, rest
        small = hessenberg[: step + 1, :step]
        y, _, _, singular = np.linalg.lstsq(small, target[: step + 1])
        residual = float(np.linalg.norm(small @ y - target[: step + 1]))
        inverse = 1 / max(singular[-1], 1e-300)
        wanted = tol * max(float(np.linalg.norm(y)), known)
        if residual * inverse <= wanted or rest <= _EXHAUSTED * singular[0]:
            break
        np.divide(vector, rest, out=basis[step])
    return y @ basis[:step], inverse, step
