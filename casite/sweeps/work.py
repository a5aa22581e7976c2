"""One point of a sweep, here or on a worker."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from casite.api.analyses.ignition import ignition
from casite.api.solving import solve_site
from casite.api.ways import Neighbours
from casite.errors import CasiteError, TooLargeError, collected_warnings
from casite.model.network.compiling import network_of
from casite.model.network.reporting import flatten
from casite.model.network.statistics import IGNITION, IGNITION_ONE_LOWER
from casite.model.spec.placing import site_at
from casite.model.spec.site import Site
from casite.solvers.method import Method
from casite.sweeps.points import Point

Row = dict[str, Any]

IGNITION_COLUMNS = "states", "ignition.threshold", IGNITION.name, IGNITION_ONE_LOWER.name

# What each worker's last points left behind, by the sweep's token and the worker's number.
_continuations: dict[tuple[str, int], Neighbours] = {}


@dataclass(frozen=True)
class Job:
    """What all points share. The `token` tells this sweep from others on the same workers."""

    token: str
    site: Site
    method: Method
    threshold: int | None
    allow_truncation: bool
    ignition: bool = False  # in place of the whole chain


def statistic_columns(sites: list[Site], with_sparks: bool) -> list[str]:
    """Every statistic that any of these sites has, in the order of `casite solve --json`."""
    networks = [network_of(site) for site in {_kind(site): site for site in sites}.values()]
    columns = ["states"]
    for network in networks:
        _merge(columns, [statistic.name for statistic in network.statistics])
    if with_sparks:
        columns += ["sparks.threshold", *(each.name for each in networks[-1].spark_statistics)]
    return columns


def _merge(columns: list[str], names: list[str]) -> None:
    """Put each new name after those before it, and after its own group, such as "occupancy."."""
    last = 0
    for name in names:
        if name not in columns:
            group = name.partition(".")[0] + "."
            peers = [place for place, other in enumerate(columns) if other.startswith(group)]
            columns.insert(max([last, *peers]) + 1, name)
        last = max(last, columns.index(name))


def _kind(site: Site) -> tuple[object, ...]:
    """All that decides which statistics a site has."""
    states = [(prefix, group.gating.states) for prefix, group in site.groups().items()]
    return site.lumen.mode, site.cytosol.mode, site.has_influx, *states


def solve_point(job: Job, point: Point, worker: int) -> tuple[Row, list[str]]:
    """The point's statistics or the reason for none, and its warnings."""
    continuation = _continuations.setdefault((job.token, worker), Neighbours())
    place = [value for value in point.values() if not isinstance(value, str)]
    row: Row = {}
    with collected_warnings() as warnings:
        try:
            site = site_at(job.site, point)
            if job.ignition and job.threshold is not None:
                found = ignition(site, job.threshold)
                values = found.states, found.threshold, found.mean, found.mean_one_lower
                return dict(zip(IGNITION_COLUMNS, values, strict=True), error=""), warnings
            result = solve_site(site, job.method, job.allow_truncation, continuation, place)
            row = flatten(result.to_dict())
            if job.threshold is not None:
                row = flatten(result.sparks(job.threshold).to_dict())
        except (CasiteError, MemoryError) as error:
            reason = " ".join(str(error).split()) or "Out of memory."
            if isinstance(error, TooLargeError) and job.site.is_followed and not job.ignition:
                reason += " A sweep of ignition (--ignition) needs no whole chain."
            return row | {"error": reason}, warnings
    return row | {"error": ""}, warnings


def forget(token: str) -> None:
    """Free what a finished sweep left in this process."""
    for key in [key for key in list(_continuations) if key[0] == token]:
        _continuations.pop(key, None)
