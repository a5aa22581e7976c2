"""One point of a sweep, here or on a worker."""

from __future__ import annotations

import threading
from dataclasses import dataclass
from typing import Any

from casite.api.solving import solve_site
from casite.core.threads import alone
from casite.errors import CasiteError, collected_warnings
from casite.model.network.compiling import network_of
from casite.model.network.reporting import flatten
from casite.model.spec.site import Site
from casite.solvers.continuation import Continuation
from casite.solvers.method import Method
from casite.sweeps.points import Point

Row = dict[str, Any]

# What each thread's last points left behind, by sweep.
_continuations: dict[tuple[str, int], Continuation] = {}


@dataclass(frozen=True)
class Job:
    """What all points share. `shared` says that other points are using the other cores."""

    token: str
    site: Site
    method: Method
    threshold: int | None
    allow_truncation: bool
    shared: bool


def statistic_columns(sites: list[Site], with_sparks: bool) -> list[str]:
    """Every statistic that any of these sites has, in the order of `casite solve --json`."""
    columns = ["states"]
    kinds = {_kind(site): site for site in sites}
    for network in map(network_of, kinds.values()):
        place = 0
        for name in (each.name for each in network.statistics):
            place = max(place, columns.index(name)) if name in columns else place + 1
            while name not in columns and place < len(columns) and _are_twins(name, columns[place]):
                place += 1
            columns[place:place] = [name] * (name not in columns)
    sparks = ["sparks.threshold", *(each.name for each in network.spark_statistics)]
    return columns + sparks * with_sparks


def _kind(site: Site) -> tuple[object, ...]:
    """All that decides which statistics a site has."""
    states = [(prefix, group.gating.states) for prefix, group in site.groups().items()]
    return site.lumen.mode, site.cytosol.mode, site.has_influx, *states


def _are_twins(name: str, other: str) -> bool:
    """Whether both are in the same nested table, as the occupancies are."""
    return "." in name and name.partition(".")[0] == other.partition(".")[0]


def solve_point(job: Job, point: Point) -> tuple[Row, list[str]]:
    """The point's statistics or the reason for none, and its warnings."""
    continuation = _continuations.setdefault((job.token, threading.get_ident()), Continuation())
    place = [value for value in point.values() if not isinstance(value, str)]
    row: Row = {}
    with collected_warnings() as warnings, alone(job.shared):
        try:
            site = job.site.replace(point)
            result = solve_site(site, job.method, job.allow_truncation, continuation, place)
            row = flatten(result.to_dict())
            if job.threshold is not None:
                row = flatten(result.sparks(job.threshold).to_dict())
        except (CasiteError, MemoryError) as error:
            return row | {"error": " ".join(str(error).split()) or "Out of memory."}, warnings
    return row | {"error": ""}, warnings


def forget(token: str) -> None:
    for key in [key for key in list(_continuations) if key[0] == token]:
        _continuations.pop(key, None)
