"""`simulate`: one stochastic path or the mean of many, as a table with its averages."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.probabilities import states_to_draw
from casite.analysis.simulation.averages import BATCHES, averages, is_long_enough
from casite.analysis.simulation.repeats import GROUPS_HELD, Draw, Pooled, pooled_averages, repeated
from casite.analysis.simulation.start import Rest, check_countable, stationary_state
from casite.analysis.simulation.switches import switched
from casite.analysis.simulation.trial import LeadIn, Trial
from casite.api.result import Result
from casite.api.sites import SiteLike, path_of, site_of
from casite.api.solving import opened
from casite.api.times import check_duration, check_quantity
from casite.core.checks import whole_number
from casite.core.dask_client import connect, connected
from casite.core.files import StrPath
from casite.core.memory import available_memory, require_memory
from casite.core.threads import cores
from casite.errors import warn
from casite.formats.csv_writing import check_table_path, write_table
from casite.formats.protocols import read_protocol

if TYPE_CHECKING:
    import pandas as pd

# The bytes for each number of a table: a mean, its squares, and the copies that joining makes.
_BYTES = 24


def simulate(
    site: SiteLike,
    duration: float,
    points: int = 1001,
    seed: int = 0,
    step: Mapping[str, Any] | None = None,
    threshold: int | None = None,
    out: StrPath | None = None,
    *,
    burn_in: float | None = None,
    allow_truncation: bool = False,
    protocol: pd.DataFrame | StrPath | None = None,
    repeats: int = 1,
    workers: int | None = None,
    scheduler: Any = None,
) -> pd.DataFrame:
    """Simulate an exact stochastic path, or the mean of many. The site may be of any size.

    Parameters
    ----------
    site : Site, Result, str or path
        A site starts at rest. A result starts in a state drawn from its π.
    duration : float
        The length of the path, in ms.
    points : int
        The rows of the table, at even times. The path does not depend on it.
    seed : int
        The seed of the random numbers.
    step : mapping, optional
        Changes to the site at time 0, after the burn-in, with the keys of `Site.replace`.
    threshold : int, optional
        Count sparks that reach this many open channels.
    out : str or path, optional
        A CSV file for the table.
    burn_in : float, optional
        The time in ms to run unrecorded first. The default is five of the site's resting
        relaxation times, or none for a result.
    allow_truncation : bool
        Accept a `max_ions` at which the path spends too much time.
    protocol : DataFrame, str or path, optional
        Changes along the path, as for `transient`. Each key gets a column, `protocol.KEY`. A path
        that is driven after time 0 has no steady state, so its averages have no standard errors.
    repeats : int
        The number of independent paths to average, each with its own start and burn-in.
    workers : int, optional
        The most paths to run at once on this machine. By default, one for each core.
    scheduler : str or distributed.Client, optional
        A Dask scheduler, whose workers then run the repeats. The result is the same on any workers.

    Returns
    -------
    pandas.DataFrame
        `time` (ms), `n_open`, `ca_lumen` and `ca` (µM; in space, the mean over the channels).
        `attrs` holds the number of `events`, the statistics of `solve` as averages over the whole
        path, `sparks` if there is a threshold, and the `standard_errors` of both. Those errors are
        probably too small unless `attrs["long_enough"]` is true.
        Each population adds the column `populations.NAME.n_open`. With `repeats` the columns are
        means, and `se(NAME)` is the standard error of each.

    Examples
    --------
    >>> path = casite.simulate("small", duration=100, points=5, seed=1)
    >>> list(path.columns)
    ['time', 'n_open', 'ca_lumen', 'ca']
    >>> path.time.tolist()
    [0.0, 25.0, 50.0, 75.0, 100.0]
    >>> list(casite.simulate("two-state", duration=10, repeats=4).columns)[-3:]
    ['se(n_open)', 'se(ca_lumen)', 'se(ca)']
    """
    import pandas as pd

    duration = check_duration(duration)
    burn_in = None if burn_in is None else check_quantity("burn_in", burn_in, "ms")
    points, seed = whole_number("points", points, 2), whole_number("seed", seed, 0)
    repeats = whole_number("repeats", repeats)
    workers = None if workers is None else whole_number("workers", workers)
    if scheduler is not None and repeats == 1:
        warn("One path runs on this machine. The scheduler is for --repeats (repeats=).")
    require_memory(80 * points, "The table", "Ask for fewer points.")
    if out is not None:
        check_table_path(out, path_of(site))
    site = opened(site)
    before = site_of(site)
    plan = read_protocol(before, step, protocol, out)
    stages, times = plan.stages_until(duration), np.linspace(0, duration, points)
    network, switches = switched(plan, times)
    after = stages[0].site
    if threshold is not None:
        from casite.analysis.sparks import check_threshold

        threshold = check_threshold(after, threshold)
    check_countable(before)
    for stage in stages if network.amounts else stages[:1]:
        with stage.blamed():
            check_countable(stage.site)

    result = site if isinstance(site, Result) else None
    if result is None:
        lead, draw = LeadIn.from_rest(before, burn_in), None
    else:
        lead = LeadIn(before, None, burn_in or 0.0)
        draw = partial(stationary_state, *states_to_draw(result._solution))
    trial = Trial(lead, network, switches, times, threshold)
    if repeats == 1:
        random = np.random.default_rng(seed)
        path = trial.run(random, draw(random) if draw else None, BATCHES)
        means = dict(zip(trial.observed, path.means.T, strict=True))
        found = averages(network, trial.statistics, means, not switches)
        enough = not switches and is_long_enough(duration, Rest(after).slowest, path.rarest)
        samples = dict(zip(trial.columns, path.samples, strict=True))
        samples |= {pool.n_open: samples[pool.n_open].astype(np.int64) for pool in network.pools}
    else:
        pooled = _repeated(trial, repeats, seed, draw, workers, scheduler)
        path, enough = pooled.mean, pooled.is_enough
        found = {"repeats": repeats, **pooled_averages(trial, pooled)}
        samples = dict(zip(trial.columns, path.samples, strict=True))
        samples |= {f"se({name})": e for name, e in zip(trial.columns, pooled.errors, strict=True)}
    lead.warn_if_cut_short(path.burn_in)
    found["long_enough"] = enough
    held = {name: found[name]["cap_probability"] for name in network.amounts}
    # Whoever solved a result has accepted its caps.
    accepted = result is not None and not step and protocol is None
    plan.check_given_caps(stages, held, allow_truncation or accepted)
    if threshold is not None:
        found["sparks"] = {"threshold": threshold, "count": path.rarest, **found["sparks"]}

    applied, changes = plan.record(times)
    table = pd.DataFrame({"time": times, **samples, **applied}, copy=False)
    table.attrs = {
        "analysis": "simulate",
        "site": before.name,
        "channels": before.channels,
        "duration": duration,
        "seed": seed,
        "start": "rest" if result is None else "stationary",
        "burn_in": path.burn_in,
        "events": path.events,
        **found,
        **changes,
    }
    if out is not None:
        write_table(out, table)
    return table


def _repeated(
    trial: Trial, repeats: int, seed: int, draw: Draw | None, workers: int | None, scheduler: Any
) -> Pooled:
    """On Dask, or on as many threads as memory leaves room for."""
    each = _BYTES * GROUPS_HELD * len(trial.columns) * len(trial.times)
    require_memory(each, "The tables of the paths", "Ask for fewer points.")
    fitting = max(int(available_memory() / each), 1)
    if scheduler is None:
        return repeated(trial, repeats, seed, draw, min(workers or cores(), fitting))
    with connect(scheduler) as client:
        with connected(client):
            threads = max(sum(client.nthreads().values()), 1)
        return repeated(trial, repeats, seed, draw, min(threads, fitting), client)
