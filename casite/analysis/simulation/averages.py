"""The statistics of a path, and their standard errors, from its sums over batches of time."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from casite.analysis.simulation import machine
from casite.analysis.statistics import ratio
from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.spec.site import Site
from casite.model.transport import DOMAINS, OVERFLOW, counted_domains

BATCHES = 40


def averages(
    site: Site, sums: Floats, origin: Floats, sparks: bool, slowest: float
) -> dict[str, Any]:
    """The statistics, their `standard_errors`, and whether the path is `long_enough` for those.

    Most are ratios, so the batch means are combined by leaving out one batch at a time.
    """
    if not np.isfinite(sums).all():
        raise InputError(OVERFLOW)
    total = sums.sum(axis=0)
    rarest = total[machine.SPARKS if sparks else machine.CLOSINGS]
    enough = bool(total[machine.TIME] >= 5 * slowest * len(sums) and rarest >= 2 * len(sums))
    found = _statistics(site, total, origin, sparks)
    partial = [
        _statistics(site, np.delete(sums, batch, axis=0).sum(axis=0), origin, sparks)
        for batch in range(len(sums))
    ]
    return {**found, "standard_errors": _errors(partial), "long_enough": enough}


def _errors(partial: list[Any]) -> Any:
    if isinstance(partial[0], Mapping):
        return {key: _errors([values[key] for values in partial]) for key in partial[0]}
    # What never varied, such as the frequency of sparks that never came, has no known error.
    if None in partial or min(partial) == max(partial):
        return None
    scale = max(map(abs, partial))
    return scale * float(np.std(np.divide(partial, scale))) * math.sqrt(len(partial) - 1)


def _statistics(site: Site, sums: Floats, origin: Floats, sparks: bool) -> dict[str, Any]:
    time, closings = float(sums[machine.TIME]), sums[machine.CLOSINGS]
    shifts, squares = (sums[machine.MOMENTS : machine.AT_CAP] / time).reshape(3, 2).T
    means, variances = (origin + shifts).tolist(), (squares - shifts**2).clip(0).tolist()
    variances[2] += float(sums[machine.SPREAD]) / time
    spent = dict(zip(site.gating.states, sums[machine.OCCUPANCY :].tolist(), strict=True))
    opened = sum(spent[state] for state in site.gating.open)
    closed = sum(stay for state, stay in spent.items() if state not in site.gating.open)
    found: dict[str, Any] = {
        "open_probability": opened / (opened + closed),
        "score": ratio(variances[0], site.channels * opened / time),
        "mean_open_time": ratio(opened, closings),
        "mean_closed_time": ratio(closed, closings),
        "release_flux": float(sums[machine.SPARK_IONS] + sums[machine.OTHER_IONS]) / time,
        "occupancy": {state: stay / (opened + closed) for state, stay in spent.items()},
    }
    for k, name in enumerate(DOMAINS):
        found[name] = {"mean": means[1 + k], "sd": math.sqrt(variances[1 + k])}
        if name in counted_domains(site):
            found[name]["cap_probability"] = float(sums[machine.AT_CAP + k]) / time
    if sparks:
        count, inside = float(sums[machine.SPARKS]), sums[machine.SPARK_TIME]
        found["sparks"] = {
            "frequency": 1000 * count / time,
            "mean_duration": ratio(inside, count),
            "mean_interval": ratio(time - inside, count),
            "mean_ions_released": ratio(sums[machine.SPARK_IONS], count),
            "fidelity": ratio(count, sums[machine.FIRST_OPENINGS]),
            "non_spark_leak": float(sums[machine.OTHER_IONS]) / time,
        }
    return found
