"""`simulate`: one stochastic path, as a table with its averages."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.simulation import machine
from casite.analysis.simulation.averages import BATCHES, averages
from casite.analysis.simulation.events import Events, State
from casite.analysis.simulation.path import Path
from casite.analysis.simulation.start import Rest, check_countable, stationary_state
from casite.api.result import Result
from casite.api.sites import SiteLike, path_of, site_of
from casite.api.solving import opened
from casite.api.times import check_duration, check_quantity
from casite.core.checks import whole_number
from casite.core.files import StrPath
from casite.core.memory import require_memory
from casite.errors import NoAnswerError, warn
from casite.formats.series import check_table_path, write_table
from casite.model.chain.caps import check_given_caps
from casite.model.chain.steps import stepped_spaces
from casite.model.spec.site import Site
from casite.model.transport import counted_domains

if TYPE_CHECKING:
    import pandas as pd

# The default burn-in is this many relaxation times, unless it would take more events than this.
_RELAXATIONS = 5
_BURN_IN_EVENTS = 3e7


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
) -> pd.DataFrame:
    """One exact stochastic path: `time` (ms), `n_open`, `ca_lumen` and `ca` (µM) at even times.

    A site starts at rest, and runs unrecorded for `burn_in` ms: by default, five of its resting
    relaxation times. A `Result` starts in a state drawn from its π. `step` changes the site at
    time 0, and `out` names a CSV file for the table. The path depends on `seed`, not on `points`.
    In space, `ca` is the mean over the channels.

    `attrs` holds the number of `events`, the statistics of `solve` as averages over the whole path,
    `sparks` if there is a `threshold`, and the `standard_errors` of both. Those errors are rough,
    and probably too small, unless `attrs["long_enough"]` is true.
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
    after = stepped_spaces(before, step)[1].site
    if threshold is not None:
        from casite.analysis.sparks import check_threshold

        threshold = check_threshold(after, threshold)
    check_countable(before)
    check_countable(after)

    random = np.random.default_rng(seed)
    result = site if isinstance(site, Result) else None
    lead = _lead_in(before, result, burn_in, threshold, random)
    times = np.linspace(0, duration, points)
    path = Path(Events(after), lead.state, random, threshold, lead.inside, times)
    sums = path.follow("Simulating", duration, BATCHES)
    found = averages(after, sums, path.origin, threshold is not None, Rest(after).slowest)
    held = {name: found[name]["cap_probability"] for name in counted_domains(after)}
    # Whoever solved a result has accepted its caps.
    check_given_caps(after, held, allow_truncation or (result is not None and not step))
    if threshold is not None:
        count = int(sums[:, machine.SPARKS].sum())
        found["sparks"] = {"threshold": threshold, "count": count, **found["sparks"]}

    n_open, ca_lumen, ca = path.samples
    table = pd.DataFrame(
        {"time": times, "n_open": n_open.astype(np.int64), "ca_lumen": ca_lumen, "ca": ca},
        copy=False,
    )
    table.attrs = {
        "analysis": "simulate",
        "site": before.name,
        "channels": before.channels,
        "duration": duration,
        "seed": seed,
        "start": "rest" if result is None else "stationary",
        "burn_in": lead.now,
        "events": int(sums[:, machine.EVENTS].sum()),
        **found,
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
    state: State
    budget = np.inf
    if result is not None:
        state = stationary_state(result.chain.space, result.pi, random)
    else:
        try:
            site.gating.require_one_closed_class()
        except NoAnswerError as error:
            warn(f"The path depends on where its channels start. {error}")
        rest = Rest(site)
        state = rest.draw(random)
        if burn_in is None:
            burn_in, budget = _RELAXATIONS * rest.slowest, _BURN_IN_EVENTS
    path = Path(Events(site), state, random, threshold)
    if burn_in:
        path.follow("Burning in", burn_in, 1, budget)
        if path.now < burn_in:
            warn(
                f"The burn-in stopped after {budget:,.0f} events, at {path.now:.3g} of "
                f"{burn_in:.3g} ms, so the path may not start in the stationary state. "
                "Choose its length with --burn-in (burn_in=)."
            )
    return path
