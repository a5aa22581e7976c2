"""Arrangements of Pᵀ in which a step is vectorised and its links are short.

A unit is what one vector holds. In `by_rows` it is one state in several columns; in `by_strips`
it is several consecutive states in one column.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints, group_starts, owners
from casite.core.kernels import csgraph
from casite.core.simd import aligned_zeros

# The lengths that a strip may have, and what a term costs beyond its lanes, counted in lanes.
_STRIPS = (8, 16, 32)
_TERM_COST = 8

# In the narrow order strips lie scattered in memory, which pays only if the band stays in cache.
_SCATTERED_REACH = 2_000

# Strips stop paying when they hold more than this many weights for each real one.
_MOST_PADDING = 3


@dataclass(frozen=True)
class Layout:
    """Units in the order in which a step visits them, each with a compressed row of terms."""

    starts: Ints
    sources: Ints  # the slot where each term's vector begins; in strips, then where its weights do
    weights: Floats  # one for each term, or in strips a table of the distinct vectors of them
    targets: Ints  # the slot at which each unit begins
    slots: Ints  # where each of P's states lies in a working array
    length: int  # slots in a working array
    reach: int  # no unit reads one that is further than this from it in that order

    @property
    def units(self) -> int:
        return len(self.targets)

    @property
    def terms(self) -> int:
        return int(self.starts[-1])

    @property
    def strip(self) -> int:
        """The states in a unit."""
        return self.weights.shape[1] if self.weights.ndim == 2 else 1


def by_rows(inflows: sparse.csr_array) -> Layout:
    """States in reverse Cuthill-McKee order, unless their own is as narrow."""
    size, index = inflows.shape[0], inflows.indices.dtype
    rows, own = owners(inflows.indptr), np.arange(size, dtype=index)
    order = csgraph().reverse_cuthill_mckee(inflows).astype(index)
    slots = _inverse(order)
    reach, own_reach = (
        _longest(slots[rows], slots[inflows.indices]),
        _longest(rows, inflows.indices),
    )
    if own_reach <= reach:
        return Layout(inflows.indptr, inflows.indices, inflows.data, own, own, size, own_reach)
    moved = inflows[order]
    starts = moved.indptr.astype(index, copy=False)
    return Layout(starts, slots[moved.indices], moved.data, own, slots, size, reach)


def by_strips(inflows: sparse.csr_array, rows: Layout) -> Layout | None:
    """Strips of P's consecutive states, or None where their inflows are too unlike.

    A term serves every lane whose source lies the same distance away, with weight 0 in the rest.
    States keep their own order in memory, and only the visits may follow the narrow one of `rows`.
    """
    runs = _runs(inflows)
    lanes = min(_STRIPS, key=lambda lanes: (-(-runs // lanes)).sum() * (lanes + _TERM_COST))
    padding = -runs % lanes
    if padding.sum() > runs.sum():
        return None
    # One empty strip comes first and one last, since the idle lanes of a term may lie outside.
    slots = lanes + np.arange(runs.sum()) + np.repeat(np.cumsum(padding) - padding, runs)
    length = int(runs.sum() + padding.sum()) + 2 * lanes
    strip_of, lane_of = np.divmod(slots, lanes)
    leaders = np.flatnonzero(lane_of == 0)
    scattered = rows.reach <= _SCATTERED_REACH
    order = np.argsort(rows.slots[leaders]) if scattered else np.arange(len(leaders))
    unit_of = _inverse(order)[strip_of - 1]

    states = owners(inflows.indptr)
    units, places = unit_of[states], lane_of[states]
    keys = units * length + slots[inflows.indices] - places
    terms = np.sort(keys)
    terms = terms[np.diff(terms, prepend=-1) > 0]
    if len(terms) * lanes > _MOST_PADDING * inflows.nnz:
        return None
    weights = np.zeros((len(terms), lanes))
    weights[np.searchsorted(terms, keys), places] = inflows.data
    weights, kinds = _distinct(weights)
    index = np.int32 if max(length, weights.size, len(terms)) < 2**31 else np.int64
    return Layout(
        starts=group_starts(terms // length, len(leaders)).astype(index),
        sources=np.asarray(np.column_stack([terms % length, kinds * lanes]).ravel(), index),
        weights=weights,
        targets=slots[leaders[order]].astype(index),
        slots=slots,
        length=length,
        reach=_longest(units, unit_of[inflows.indices]),
    )


def _runs(inflows: sparse.csr_array) -> Ints:
    """The lengths of the runs of states in which each is linked to the next."""
    breaks = np.flatnonzero((inflows.diagonal(1) == 0) & (inflows.diagonal(-1) == 0)) + 1
    return np.diff(breaks, prepend=0, append=inflows.shape[0])


def _distinct(weights: Floats) -> tuple[Floats, Ints]:
    """A table that holds repeated rows once, in the order of first use, and each row's place."""
    factors = np.random.default_rng(0).integers(2**64, size=weights.shape[1], dtype=np.uint64) | 1
    hashes = weights.view(np.uint64) @ factors
    _, firsts, kinds = np.unique(hashes, return_index=True, return_inverse=True)
    own, twins = np.arange(len(weights)), firsts[kinds]
    twins = np.where((weights == weights[twins]).all(axis=1), twins, own)
    kept = twins == own
    table = aligned_zeros(int(kept.sum()) * weights.shape[1]).reshape(-1, weights.shape[1])
    return np.compress(kept, weights, axis=0, out=table), (np.cumsum(kept) - 1)[twins]


def _inverse(order: Ints) -> Ints:
    places = np.empty_like(order)
    places[order] = np.arange(len(order))
    return places


def _longest(ends: Ints, other_ends: Ints) -> int:
    return int(np.abs(ends - other_ends).max(initial=0))
