"""A ladder's equations by elimination, from the lowest tier up.

As in the method of Grassmann, Taksar and Heyman, each pivot is the sum of the rates that leave. So
nothing is subtracted, and every result keeps its digits however long the site lingers.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from casite.analysis.ignition.ladder import Tier
from casite.core.arrays import Floats


class Elimination:
    """Solves −Q·x = b, or its transpose, where Q is the generator within the ladder."""

    def __init__(self, tiers: list[Tier]) -> None:
        self._tiers = tiers
        self._times: list[Floats] = []  # spent in each state of a tier, until the next is reached
        lost = tiers[0].totals[-1]  # the rate of coming to rest, at once or through lower tiers
        for n, tier in enumerate(tiers):
            within = tier.links[0].toarray() if 0 in tier.links else np.zeros((tier.size,) * 2)
            if n and -1 in tier.links:
                below = tier.links[-1] @ self._times[-1]
                lost = below @ lost
                if 1 in tiers[n - 1].links:
                    within += below @ tiers[n - 1].links[1]
            elif n:
                lost = np.zeros(tier.size)
            if tier.drift is None:
                times, lost = _times(within, lost, tier.totals[1])
            else:  # collocation has entries of both signs, and needs pivoting
                within += np.kron(np.eye(tier.size // len(tier.drift)), tier.drift)
                times = np.linalg.inv(np.diag(within.sum(axis=1) + lost + tier.totals[1]) - within)
            self._times.append(times)

    def solve(self, b: list[Floats], transposed: bool = False) -> list[Floats]:
        def arriving(n: int, way: int) -> Floats | float:
            if transposed:
                link = self._tiers[n + way].links.get(-way)
                return 0.0 if link is None else x[n + way] @ link
            link = self._tiers[n].links.get(way)
            return 0.0 if link is None else link @ x[n + way]

        times, x = [each.T if transposed else each for each in self._times], list[Floats]()
        for n, each in enumerate(b):
            x.append(times[n] @ (each + (arriving(n, -1) if n else 0.0)))
        for n in reversed(range(len(b) - 1)):
            x[n] += times[n] @ (np.zeros(len(b[n])) + arriving(n, 1))
        return x


def _times(within: Floats, lost: Floats, rising: Floats) -> tuple[Floats, Floats]:
    """The mean times in a tier's states from each start, and `lost` with its traps added."""
    lost, leaving, pivots = lost.copy(), lost + rising, np.empty(len(lost))
    for k in range(len(lost)):
        pivots[k] = leaving[k] + within[k, k + 1 :].sum()
        if not pivots[k]:  # a site that is trapped here never sparks, like one that came to rest
            pivots[k] = leaving[k] = lost[k] = 1.0
        within[k + 1 :, k] /= pivots[k]
        within[k + 1 :, k + 1 :] += np.outer(within[k + 1 :, k], within[k, k + 1 :])
        leaving[k + 1 :] += within[k + 1 :, k] * leaving[k]
    factors = -within
    np.fill_diagonal(factors, pivots)
    half = solve_triangular(factors, np.eye(len(lost)), lower=True, unit_diagonal=True)
    return solve_triangular(factors, half), lost
