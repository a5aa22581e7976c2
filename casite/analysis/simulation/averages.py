"""The statistics of a path, and their standard errors, from its sums over batches of time."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.network.parts import Network, Statistic
from casite.model.network.reporting import OVERFLOW, nested
from casite.model.network.values import Values

BATCHES = 40
# Batches are as good as independent if each spans this many relaxation times and rarest events.
_RELAXATIONS, _RAREST = 5, 2
# Averages that differ by less than this part of their size differ by rounding alone.
_ROUNDING = 1e-13


def averages(
    network: Network, wanted: Sequence[Statistic], means: Mapping[str, Floats], steady: bool = True
) -> dict[str, Any]:
    """The statistics and their `standard_errors`, from each observable's mean in equal batches.

    Most are ratios, so the batch means are combined by leaving out one batch at a time.
    Unless the path is `steady`, its batches differ by more than chance, and give no errors.
    """
    if not all(np.isfinite(each).all() for each in means.values()):
        raise InputError(OVERFLOW)
    kept = np.vstack([np.full(BATCHES, 1 / BATCHES), (1 - np.eye(BATCHES)) / (BATCHES - 1)])
    values = Values(network, {name: kept @ each for name, each in means.items()})
    found, errors = {}, {}
    for each in wanted:
        whole, *partial = np.broadcast_to(values[each.name], len(kept))
        found[each.name] = min(whole, each.largest)
        errors[each.name] = _error(np.array(partial)) if steady else math.nan
    return {**nested(wanted, found), "standard_errors": nested(wanted, errors)}


def _error(partial: Floats) -> float:
    # What never varied, such as the frequency of sparks that never came, has no known error.
    scale = np.abs(partial).max()
    if not np.isfinite(scale) or np.ptp(partial) <= _ROUNDING * scale:
        return math.nan
    return float(scale * np.std(partial / scale)) * math.sqrt(len(partial) - 1)


def is_long_enough(duration: float, slowest: float, rarest: int) -> bool:
    """Whether the errors can be trusted, given a relaxation time and the rarest event's count."""
    return bool(duration >= _RELAXATIONS * slowest * BATCHES and rarest >= _RAREST * BATCHES)
