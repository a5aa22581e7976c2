"""`sweep`: solves the points that its table lacks, on local cores or a cluster."""

from __future__ import annotations

import uuid
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any

from casite.api.sites import SiteLike, site_of
from casite.api.solving import solve_memory, state_space
from casite.core.checks import whole_number
from casite.core.files import StrPath
from casite.core.memory import available_memory
from casite.core.progress import progress
from casite.core.threads import cores, one_blas_thread
from casite.errors import CasiteError, InputError, NoAnswerError, warn
from casite.figures.labels import parameter_units
from casite.formats.sweep_table import SweepTable
from casite.model.spec.site import Site
from casite.solvers.auto import Auto
from casite.solvers.choice import choose_method
from casite.sweeps.keys import check_channels, why_idle
from casite.sweeps.lanes import in_lanes
from casite.sweeps.points import Point, is_whole, points_of
from casite.sweeps.work import Job, Row, forget, solve_point, statistic_columns

if TYPE_CHECKING:
    import pandas as pd

Finished = Generator[tuple[Point, tuple[Row, list[str]]], None, None]

# A lane holds its solver's history and its last few distributions, beside the least that it needs.
_LANE_MEMORY = 2.5
_MOST_WARNINGS = 5
# Only the statistics are kept, and they settle to 1e-7 of themselves whatever π's L1 error is.
_TOL = 1e-8


def sweep(
    site: SiteLike,
    vary: Any,
    *,
    threshold: int | None = None,
    out: StrPath | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    client: Any = None,
    allow_truncation: bool = False,
    **solver: Any,
) -> pd.DataFrame:
    """The statistics at each point, as a table: the varied keys, the statistics, then `error`.

    `vary` maps keys to values, which makes a grid, or is a list of points or a DataFrame of them.
    A `threshold` adds spark statistics. With `out`, each point is saved to that CSV file as it
    finishes, and the same sweep resumes from it. Points run on up to `workers` local cores, or on
    the Dask cluster of a `scheduler` address or a `client`.
    """
    site = site_of(site)
    points, method = points_of(site, vary), choose_method(**solver)
    threshold = None if threshold is None else whole_number("threshold", threshold)
    workers = None if workers is None else whole_number("workers", workers)
    if getattr(method, "checkpoint", None) or getattr(method, "scheduler", None):
        raise InputError("A sweep resumes from its table and spreads its points, not its method's.")
    check_channels(site, points[0])
    sites = _valid_sites(site, points)
    for key in points[0]:
        if all(why_idle(each, key) for each in sites):
            warn(str(why_idle(sites[0], key)))
    columns = [*points[0], *statistic_columns(sites, threshold is not None), "error"]
    if len(set(columns)) < len(columns):
        raise InputError("A varied key has the name of a column. Spell it in full, as gating.NAME.")
    job = Job(uuid.uuid4().hex, site, method, threshold, bool(allow_truncation), True)
    table = SweepTable(out, columns, points, _identity(job, sites), overwrite)
    if method == Auto() and threshold is None and solver.get("tol") is None:
        job = replace(job, method=Auto(_TOL))
    pending, cluster = _neighbours_first(site, table.pending()), client or scheduler
    run = _locally(job, pending, sites, workers) if cluster is None else None
    warned: list[str] = []
    with (
        progress("Sweeping", "points", len(points), len(points) - len(pending)) as bar,
        closing(run or _on_cluster(job, pending, cluster)) as finished,
    ):
        for point, (row, warnings) in finished:
            table.add(point, row)
            where = ", ".join(f"{key}={value}" for key, value in point.items())
            warned += [f"At {where}: {message}" for message in warnings]
            bar.advance()
    frame = table.finish()
    units = parameter_units(site.gating)
    frame.attrs.update(analysis="sweep", keys=list(points[0]), name=site.name, units=units)
    if len(warned) > _MOST_WARNINGS:
        warned[_MOST_WARNINGS:] = [f"There are {len(warned) - _MOST_WARNINGS:,} more warnings."]
    for message in warned:
        warn(message)
    return frame


def _valid_sites(site: Site, points: list[Point]) -> list[Site]:
    """The points that are sites at all. If none is, the mistake is not a matter of one point."""
    sites, faults = [], []
    for point in points:
        try:
            sites.append(site.replace(point))
        except InputError as error:
            faults.append(error)
    if not sites:
        raise faults[0]
    return sites


def _identity(job: Job, sites: list[Site]) -> dict[str, Any]:
    """All that shapes the numbers, beside the points."""

    def text(site: Site) -> str:
        return site.replace(name="site", description="").to_toml()

    method: Any = job.method
    settings = {item.name: getattr(method, item.name) for item in fields(method) if item.repr}
    others = {each.gating.transitions: each for each in sites}  # the files of schemes may change
    others.pop(job.site.gating.transitions, None)
    return {
        "site": [text(each) for each in (job.site, *others.values())],
        "threshold": job.threshold,
        "allow_truncation": job.allow_truncation,
        "method": {"name": type(method).__name__, **settings},
    }


def _neighbours_first(site: Site, points: list[Point]) -> list[Point]:
    """Points with the same states together, in their own order."""
    keys = list(points[0]) if points else []
    shaping = [k for k in keys if is_whole(site, k) or isinstance(points[0][k], str | bool)]
    groups: dict[tuple[Any, ...], list[Point]] = {}
    for point in points:
        groups.setdefault(tuple(point[key] for key in shaping), []).append(point)
    return [point for group in groups.values() for point in group]


def _locally(job: Job, points: list[Point], sites: list[Site], workers: int | None) -> Finished:
    room, needs = available_memory(), [1]
    for site in sites[:: 1 + len(sites) // 2000] + sites[-1:]:
        with suppress(CasiteError):
            needs.append(solve_memory(state_space(site)))
    fitting = int(room / (_LANE_MEMORY * max(need for need in needs if need <= max(room, 1))))
    lanes = max(1, min(workers or cores(), fitting, len(points)))
    job = replace(job, shared=lanes > 1)
    try:
        with one_blas_thread(lanes > 1):
            yield from in_lanes(points, lanes, lambda _, point: solve_point(job, point))
    finally:
        forget(job.token)


def _on_cluster(job: Job, points: list[Point], scheduler: Any) -> Finished:
    """One lane a worker thread. Dask gives a dead worker's point to another."""
    from casite.core.dask_client import connect, connected, results

    with connect(scheduler) as client:
        with connected(client):
            homes = [name for name, threads in client.nthreads().items() for _ in range(threads)]

        def remote(lane: int, point: Point) -> tuple[Row, list[str]]:
            with connected(client):
                where = {"workers": homes[lane : lane + 1], "allow_other_workers": True}
                future = client.submit(solve_point, job, point, pure=False, **where)
            try:
                return results(client, [future])[0]
            except NoAnswerError as error:
                if type(error.__cause__).__name__ != "KilledWorker":
                    raise
                return {"error": str(error)}, []

        try:
            yield from in_lanes(points, max(1, min(len(homes), len(points))), remote)
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.run(forget, job.token, on_error="ignore")
