"""The rates between the tiers from one open channel to one short of the threshold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from casite.analysis.ignition.moves import Piece, Scheme
from casite.core.arrays import Floats


@dataclass(frozen=True, eq=False)
class Tier:
    """The rates from a tier's states, by the open channels that they add: −1, 0 or 1.

    `totals` has the sums of all three, and `links` the matrices of those that stay on the ladder.
    `drift` is the operator speed·d/dc on the points of each configuration, if there are any.
    """

    links: dict[int, sparse.csr_array]
    totals: dict[int, Floats]
    drift: Floats | None

    @property
    def size(self) -> int:
        return len(self.totals[0])


def _widths(scheme: Scheme, n_open: int, threshold: int) -> dict[int, int]:
    """The entries in a row of each matrix. What leaves the ladder needs only its total."""
    widths = dict.fromkeys((-1, 0, 1), 0)
    for step in scheme.steps:
        widths[step.opening] += scheme.movers(n_open, step.before is None)
    return {way: width for way, width in widths.items() if width and 0 < n_open + way < threshold}


def entries(scheme: Scheme, n_open: int, threshold: int) -> int:
    """The rates that a tier stores."""
    return scheme.size(n_open) * scheme.depth * sum(_widths(scheme, n_open, threshold).values())


def build_tier(scheme: Scheme, n_open: int, threshold: int) -> Tier:
    shape, widths = (scheme.size(n_open), scheme.depth), _widths(scheme, n_open, threshold)
    size, most = shape[0] * shape[1], entries(scheme, n_open, threshold)
    index = np.int32 if most < 2**31 else np.int64
    rates = {way: np.empty((*shape, width)) for way, width in widths.items()}
    targets = {way: np.empty((*shape, width), index) for way, width in widths.items()}
    totals = {way: np.zeros(shape) for way in (-1, 0, 1)}

    def fill(pieces: Iterator[Piece]) -> None:
        for piece in pieces:
            filled = dict.fromkeys(widths, 0)
            for step in piece.steps:
                way, found = step.opening, piece.rates(step)
                totals[way][piece.span] += np.einsum(
                    "ijk->ij", found
                )  # quicker than sum on short rows
                if way in widths:
                    columns = slice(filled[way], filled[way] + found.shape[2])
                    rates[way][piece.span, :, columns] = found
                    targets[way][piece.span, :, columns] = piece.targets(step)
                    filled[way] = columns.stop

    scheme.over(n_open, fill)
    links = {}
    for way, width in widths.items():
        parts = rates[way].ravel(), targets[way].ravel(), np.arange(size + 1, dtype=index) * width
        links[way] = sparse.csr_array(parts, (size, scheme.size(n_open + way) * scheme.depth))
        links[way].eliminate_zeros()
    drift = None
    if (points := scheme.points) is not None:
        drift = scheme.piece(n_open, 0, 1).speeds(points)[:, None] * points.slope
    return Tier(links, {way: total.ravel() for way, total in totals.items()}, drift)


def shortened(tiers: list[Tier]) -> list[Tier]:
    """The ladder of a threshold that is one lower."""
    if len(tiers) < 2:
        return []
    *lower, top, _ = tiers
    return [*lower, replace(top, links={way: m for way, m in top.links.items() if way != 1})]
