"""Labels that number the kinds of configurations from 0."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Ints
from casite.core.kernels import kernel, unsigned

_MANY = 50_000  # labels, which repay compiling a kernel
_SPARSE = 8  # with this many possible keys for each that there is, sorting beats counting


def refined(labels: Ints, count: int, values: Ints) -> tuple[Ints, int]:
    """Split `count` kinds by these values, which are not negative. Returns labels and count."""
    span = int(values.max(initial=0)) + 1
    keys = labels * np.int64(span) + values if count > 1 else values
    if count * span > _SPARSE * len(keys):
        distinct, places = np.unique(keys, return_inverse=True)
        return places.astype(np.int32), len(distinct)
    numbers = np.cumsum(np.bincount(keys, minlength=1) > 0, dtype=np.int32) - 1
    count = int(numbers[-1]) + 1
    return keys.astype(np.int32, copy=False) if count == len(numbers) else numbers.take(keys), count


def first_places(labels: Ints, count: int) -> Ints:
    """Where each label first occurs, or −1 if it never does."""
    places = np.full(count, -1, np.int32)
    if len(labels) < _MANY:
        places[labels[::-1]] = np.arange(len(labels))[::-1]
    else:
        _mark_first(labels, places)
    return places


@kernel
def _mark_first(labels: Ints, places: Ints) -> None:
    for k in range(len(labels)):
        if places[unsigned(labels[k])] < 0:
            places[unsigned(labels[k])] = k
