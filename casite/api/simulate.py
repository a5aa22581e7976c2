"""`simulate`: one stochastic path, as a table with its averages."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.simulation.averages import BATCHES, averages, is_long_enough
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.start import Rest, check_countable, stationary_state
from casite.analysis.simulation.switches import switched
from casite.api.result import Result
from casite.api.sites import SiteLike, path_of, site_of
from casite.api.solving import opened
from casite.api.times import check_duration, check_quantity
from casite.core.checks import whole_number
from casite.core.files import StrPath
from casite.core.memory import require_memory
from casite.errors import NoAnswerError, warn
from casite.formats.csv_writing import check_table_path, write_table
from casite.formats.protocols import read_protocol
from casite.model.network.compiling import network_of
from casite.model.network.parts import Flow
from casite.model.spec.site import Site

if TYPE_CHECKING:
    import pandas as pd

# The default burn-in is this many relaxation times, unless it would take more events than this.
_RELAXATIONS = 5
_BURN_IN_EVENTS = 3e7
# The length of a path is judged by its closings, or by the sparks that end on it.
_CLOSINGS, _SPARKS = Flow(0, -1), Flow(0, -1, 1, "inside")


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
) -> pd.DataFrame:
    """Simulate one exact stochastic path. It needs no matrix, so the site may be of any size.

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

    Returns
    -------
    pandas.DataFrame
        `time` (ms), `n_open`, `ca_lumen` and `ca` (µM; in space, the mean over the channels).
        `attrs` holds the number of `events`, the statistics of `solve` as averages over the whole
        path, `sparks` if there is a threshold, and the `standard_errors` of both. Those errors are
        probably too small unless `attrs["long_enough"]` is true.

    Examples
    --------
    >>> path = casite.simulate("small", duration=100, points=5, seed=1)
    >>> list(path.columns)
    ['time', 'n_open', 'ca_lumen', 'ca']
    >>> path.time.tolist()
    [0.0, 25.0, 50.0, 75.0, 100.0]
    """
    import pandas as pd

    duration = check_duration(duration)
    burn_in = None if burn_in is None else check_quantity("burn_in", burn_in, "ms")
    points, seed = whole_number("points", points, 2), whole_number("seed", seed, 0)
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

    random = np.random.default_rng(seed)
    result = site if isinstance(site, Result) else None
    lead = _lead_in(before, result, burn_in, threshold, random)
    wanted = network.statistics + (network.spark_statistics if threshold else [])
    names = network.observables_of(each.name for each in wanted)
    observables = [*(network.observables[n] for n in names), _SPARKS if threshold else _CLOSINGS]
    columns = ["n_open", *network.reported]
    path = Path(
        network, lead.state, random, threshold, lead.inside, observables, columns, times, switches
    )
    *sums, rarest = path.follow("Simulating", duration, BATCHES).T
    means = {name: each / duration * BATCHES for name, each in zip(names, sums, strict=True)}
    found, count = averages(network, wanted, means, not switches), int(rarest.sum())
    found["long_enough"] = not switches and is_long_enough(duration, Rest(after).slowest, count)
    held = {name: found[name]["cap_probability"] for name in network.amounts}
    # Whoever solved a result has accepted its caps.
    accepted = result is not None and not step and protocol is None
    plan.check_given_caps(stages, held, allow_truncation or accepted)
    if threshold is not None:
        found["sparks"] = {"threshold": threshold, "count": count, **found["sparks"]}

    samples = dict(zip(columns, path.samples, strict=True))
    samples["n_open"] = samples["n_open"].astype(np.int64)
    applied, changes = plan.record(times)
    table = pd.DataFrame({"time": times, **samples, **applied}, copy=False)
    table.attrs = {
        "analysis": "simulate",
        "site": before.name,
        "channels": before.channels,
        "duration": duration,
        "seed": seed,
        "start": "rest" if result is None else "stationary",
        "burn_in": lead.now,
        "events": path.happened,
        **found,
        **changes,
    }
    if out is not None:
        write_table(out, table)
    return table


def _lead_in(
    site: Site,
    result: Result | None,
    burn_in: float | None,
    threshold: int | None,
    random: np.random.Generator,
) -> Path:
    """The unrecorded path, which ends where the recorded one begins."""
    budget = np.inf
    if result is not None:
        state = stationary_state(result.chain.space, result.pi, random)
    else:
        try:
            for group in site.groups().values():
                group.gating.require_one_closed_class()
        except NoAnswerError as error:
            warn(f"The path depends on where its channels start. {error}")
        rest = Rest(site)
        state = rest.draw(random)
        if burn_in is None:
            burn_in, budget = _RELAXATIONS * rest.slowest, _BURN_IN_EVENTS
    path = Path(network_of(site), state, random, threshold)
    if burn_in:
        path.follow("Burning in", burn_in, 1, budget)
        if path.now < burn_in:
            warn(
                f"The burn-in stopped after {budget:,.0f} events, at {path.now:.3g} of "
                f"{burn_in:.3g} ms, so the path may not start in the stationary state. "
                "Choose its length with --burn-in (burn_in=)."
            )
    return path
