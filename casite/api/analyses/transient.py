"""`transient`: the exact mean course after a step or a spark."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.sparks import check_threshold, split
from casite.analysis.transient import Course
from casite.api.result import Result
from casite.api.sites import SiteLike, is_saved, path_of, site_of
from casite.api.solving import as_result, solve, solve_memory
from casite.api.times import check_duration
from casite.core.arrays import Floats
from casite.core.checks import whole_number
from casite.core.files import StrPath
from casite.core.memory import require_memory
from casite.errors import InputError, NoAnswerError
from casite.formats.csv_writing import check_table_path, write_table
from casite.model.chain.caps import check_given_caps, grown_caps
from casite.model.chain.chain import Chain
from casite.model.chain.space import StateSpace
from casite.model.chain.steps import stepped_spaces
from casite.model.spec.schema import shown

if TYPE_CHECKING:
    import pandas as pd

# These columns keep their places, whatever others a site has.
_LEADING = ("open_probability", "lumen.mean", "cytosol.mean", "spark_probability")
# A generous allowance for each time's means, its row of the table, and that row as text.
_BYTES_PER_POINT = 10_000


def transient(
    site: SiteLike,
    duration: float,
    points: int = 101,
    step: Mapping[str, Any] | None = None,
    threshold: int | None = None,
    after_spark: bool = False,
    out: StrPath | None = None,
    **solver: Any,
) -> pd.DataFrame:
    """The exact mean course after a step, or after a spark.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        The site, in any form that `load` takes.
    duration : float
        In ms.
    points : int
        How many even times, from 0 to `duration`.
    step : dict, optional
        Changes to the site at time 0, with the keys of `Site.replace`.
    threshold : int, optional
        The open channels that make a spark. It adds `spark_probability`, that a spark has begun
        given that none was under way at time 0, and `attrs["mean_latency"]` in ms, which is
        infinite if a spark may never come.
    after_spark : bool
        Start from a spark's end, and not from the stationary state. It needs a `threshold`.
    out : str or path, optional
        A CSV file to write.
    **solver
        The keywords of `solve`, for the starting state.

    Returns
    -------
    pandas.DataFrame
        `time` in ms, `open_probability`, `lumen.mean` and `cytosol.mean` in µM, the fluxes in ions
        per ms, and each other population's open probability.

    Examples
    --------
    >>> course = casite.transient("puff", 20, points=3, step={"cytosol.bulk": 0.5})
    >>> course["open_probability"].round(2).tolist()
    [0.1, 0.86, 0.86]
    """
    import pandas as pd

    times = _times(duration, points)
    if not isinstance(after_spark, bool | np.bool_):
        raise InputError(f"after_spark must be True or False, not {shown(after_spark)}.")
    if after_spark and threshold is None:
        raise InputError("--after-spark (after_spark) needs --threshold, to say what a spark is.")
    if out is not None:
        check_table_path(out, path_of(site))
    allow_truncation = solver.pop("allow_truncation", False)
    if isinstance(site, Result) or is_saved(site):
        site = as_result(site, **solver)
    result = site if isinstance(site, Result) else None
    chain = site.chain if isinstance(site, Result) else site if isinstance(site, Chain) else None
    before, after = stepped_spaces(site_of(site), step)
    if threshold is not None:
        threshold = check_threshold(before.site, threshold)
    caps = {name: max(cap, chain.caps[name] if chain else 0) for name, cap in before.caps.items()}
    while True:
        if chain is None or chain.caps != caps:
            space = StateSpace(before.site, caps)
            space.require(solve_memory(space))
            chain, result = Chain(space), None
        # A mistake in the stepped rates is reported before anything is solved.
        changed = None if after.site == before.site else Chain(StateSpace(after.site, caps))
        result = result or solve(chain, allow_truncation=allow_truncation, **solver)
        chain = result.chain
        if chain.caps != caps:
            caps = chain.caps
            continue
        course = Course(changed, times) if changed else Course(chain, times, result.pi)
        columns, summary = _columns(course, result, threshold, after_spark)
        held = result._at_caps(course.held)
        caps = grown_caps(after.site, caps, held)
        if caps == chain.caps:
            break
    if changed or threshold is not None:
        check_given_caps(after.site, held, allow_truncation)
    leading = {name: columns[name] for name in _LEADING if name in columns}
    table = pd.DataFrame({"time": times, **leading, **columns})
    table.attrs.update(
        analysis="transient", **summary, threshold=threshold, cap_probability=course.held
    )
    if out is not None:
        write_table(out, table)
    return table


def _times(duration: object, points: object) -> Floats:
    end, count = check_duration(duration), whole_number("points", points, 2)
    require_memory(
        _BYTES_PER_POINT * count, f"A course of {count:,} points", "Ask for fewer points."
    )
    return np.linspace(0, end, count)


def _columns(
    course: Course, result: Result, threshold: int | None, after_spark: bool
) -> tuple[dict[str, Floats], dict[str, float | None]]:
    if threshold is None:
        columns, integrals = course.means(result.pi)
        return columns, {"mean_latency": None, **integrals}
    parts = split(result.chain, result.pi, threshold)
    waiting = parts.ends if after_spark else parts.outside
    if not waiting.sum() > 0:
        fault = "no spark ever ends" if after_spark else "a spark is always under way"
        raise NoAnswerError(f"At a threshold of {threshold}, {fault}, so the wait has no start.")
    waiting = waiting / waiting.sum()
    columns, integrals = course.means(waiting if after_spark else result.pi)
    columns["spark_probability"] = course.spark_probability(waiting, threshold)
    return columns, {"mean_latency": course.mean_latency(waiting, threshold), **integrals}
