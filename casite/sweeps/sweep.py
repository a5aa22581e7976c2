"""`sweep`: solves the points that its table lacks, on local cores or on Dask."""

from __future__ import annotations

import uuid
from collections.abc import Generator
from contextlib import closing, suppress
from dataclasses import fields, replace
from functools import partial
from typing import TYPE_CHECKING, Any

from casite.analysis.ignition.limits import check_network, ladder_memory
from casite.analysis.sparks import check_threshold
from casite.api.analyses.ignition import check_no_solver
from casite.api.sites import SiteLike, site_of
from casite.api.sizes import cost_of
from casite.core.checks import whole_number
from casite.core.dask_client import connect
from casite.core.files import StrPath
from casite.core.memory import available_memory
from casite.core.parallel import as_finished
from casite.core.progress import progress
from casite.core.threads import cores
from casite.errors import CasiteError, InputError, warn
from casite.figures.labels import site_units
from casite.formats.sweep_table import SweepTable
from casite.model.network.compiling import network_of
from casite.model.spec.placing import site_at
from casite.model.spec.site import Site
from casite.solvers.auto import Auto
from casite.solvers.choice import choose_method
from casite.sweeps.keys import check_channels, why_idle
from casite.sweeps.points import Point, is_whole, points_of
from casite.sweeps.work import IGNITION_COLUMNS, Job, Row, forget, solve_point, statistic_columns

if TYPE_CHECKING:
    import pandas as pd

Finished = Generator[tuple[Point, tuple[Row, list[str]]], None, None]

# A worker needs this many times a solve's least memory, as it also holds its solver's history
# and its last few distributions.
_WORKER_MEMORY = 2.5
# Memory is estimated at about this many points, so that a long sweep starts promptly.
_POINTS_SIZED = 2000
# Beyond these, warnings are only counted: neighbouring points tend to repeat them.
_MOST_WARNINGS = 5
# Only the statistics are kept, and they settle to 1e-7 of themselves whatever π's L1 error is.
_TOL = 1e-8


def sweep(
    site: SiteLike,
    vary: Any,
    *,
    threshold: int | None = None,
    ignition: bool = False,
    out: StrPath | None = None,
    overwrite: bool = False,
    workers: int | None = None,
    scheduler: Any = None,
    client: Any = None,
    allow_truncation: bool = False,
    **solver: Any,
) -> pd.DataFrame:
    """The statistics of a site at many values of its keys, as a table.

    Parameters
    ----------
    site : Site, str or path
        A site, a preset's name or a site file.
    vary : mapping, list of mappings or DataFrame
        A mapping of keys to values makes a grid, in which the last key runs fastest. Values are a
        list, or text such as "1,2,4", "start:stop:count" or "start:stop:count:log". A list or a
        DataFrame gives the points one by one. Keys and their units (µM, ms, fL) are those of
        `Site.replace`.
    threshold : int, optional
        The number of open channels that makes a spark. It adds the spark statistics.
    ignition : bool
        Find only `ignition.mean` and `ignition.mean_one_lower`, at the `threshold`. The whole
        chain is then not built, and need not fit.
    out : str or path, optional
        A CSV file. Each point is saved as it finishes, and the same sweep resumes from the file.
    overwrite : bool
        Start afresh, whatever `out` holds.
    workers : int, optional
        The most points to solve at once on this machine. By default, one for each core.
    scheduler : str, optional
        The address of a Dask scheduler, whose workers then solve the points.
    client : distributed.Client, optional
        A Dask client, in place of `scheduler`. It is left open.
    allow_truncation : bool
        Accept a point whose cap on the ions cuts off part of the distribution.
    **solver
        The `method` and its options, as for `solve`.

    Returns
    -------
    pandas.DataFrame
        A row for each point: the varied keys, the statistics in the units of `Result`, and
        `error`, which is empty or says why the point has no answer.

    Examples
    --------
    >>> table = casite.sweep("small", {"channels": [1, 2], "cytosol.bulk": "0.1:0.3:3"})
    >>> table["channels"].tolist()
    [1, 1, 1, 2, 2, 2]
    >>> bool(table["open_probability"].between(0, 1).all())
    True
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
    if ignition:
        _check_ignition(sites, threshold, solver)
    measured = IGNITION_COLUMNS if ignition else statistic_columns(sites, threshold is not None)
    columns = [*points[0], *measured, "error"]
    if len(set(columns)) < len(columns):
        raise InputError("A varied key has the name of a column. Spell it in full, as gating.NAME.")
    job = Job(uuid.uuid4().hex, site, method, threshold, bool(allow_truncation), bool(ignition))
    table = SweepTable(out, columns, points, _identity(job, sites), overwrite)
    if method == Auto() and threshold is None and solver.get("tol") is None:
        job = replace(job, method=Auto(_TOL))
    pending, dask = _neighbours_first(site, table.pending()), client or scheduler
    run = _locally(job, pending, sites, workers) if dask is None else _on_dask(job, pending, dask)
    warned: list[str] = []
    with (
        progress("Sweeping", "points", len(points), len(points) - len(pending)) as bar,
        closing(run) as finished,
    ):
        for point, (row, warnings) in finished:
            table.add(point, row)
            where = ", ".join(f"{key}={value}" for key, value in point.items())
            warned += [f"At {where}: {message}" for message in warnings]
            bar.advance()
    frame = table.finish()
    units = site_units(site)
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
            sites.append(site_at(site, point))
        except InputError as error:
            faults.append(error)
    if not sites:
        raise faults[0]
    return sites


def _check_ignition(sites: list[Site], threshold: int | None, solver: dict[str, Any]) -> None:
    """Refuse at once what every point would refuse."""
    if threshold is None:
        raise InputError("Ignition needs a threshold (--threshold), to say what a spark is.")
    check_no_solver(solver)
    faults = []
    for site in sites:
        try:
            check_threshold(site, threshold)
            return check_network(network_of(site))
        except InputError as error:
            faults.append(error)
    raise faults[0]


def _identity(job: Job, sites: list[Site]) -> dict[str, Any]:
    """All that shapes the numbers, beside the points."""

    def text(site: Site) -> str:
        return site.replace(name="site", description="").to_toml()

    def from_files(site: Site) -> tuple[Any, ...]:
        schemes = (group.gating.transitions for group in site.groups().values())
        return *schemes, site.layout and site.layout.positions

    method: Any = job.method
    settings = {item.name: getattr(method, item.name) for item in fields(method) if item.repr}
    others = {from_files(each): each for each in sites}  # the files may change
    others.pop(from_files(job.site), None)
    return {
        "site": [text(each) for each in (job.site, *others.values())],
        "threshold": job.threshold,
        "allow_truncation": job.allow_truncation,
        "method": {"name": type(method).__name__, **settings},
        **({"ignition": True} if job.ignition else {}),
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
    """On as many threads as the largest point that fits in memory leaves room for."""
    room, needs = available_memory(), [1]
    for site in sites[:: 1 + len(sites) // _POINTS_SIZED] + sites[-1:]:
        with suppress(CasiteError):
            if job.ignition and job.threshold is not None:
                needs.append(ladder_memory(network_of(site), job.threshold))
            else:
                needs.append(cost_of(site, job.method).memory)
    fitting = int(room / (_WORKER_MEMORY * max(need for need in needs if need <= max(room, 1))))
    try:
        yield from as_finished(partial(solve_point, job), points, min(workers or cores(), fitting))
    finally:
        forget(job.token)


def _on_dask(job: Job, points: list[Point], scheduler: Any) -> Finished:
    with connect(scheduler) as client:
        try:
            yield from as_finished(
                partial(solve_point, job),
                points,
                client=client,
                if_killed=lambda error: ({"error": str(error)}, []),
            )
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.run(forget, job.token, on_error="ignore")
