"""`transient`: the exact mean course under a step or a protocol, and the mean spark."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.segments import ChainSegment
from casite.analysis.sparks import check_threshold, split
from casite.analysis.transient import Course
from casite.api.result import Result
from casite.api.sites import SiteLike, is_saved, path_of, site_of
from casite.api.solving import as_result, solve, solve_memory
from casite.api.times import check_duration
from casite.core.arrays import Floats
from casite.core.checks import whole_number
from casite.core.files import StrPath
from casite.core.memory import available_memory, require_memory
from casite.errors import InputError, NoAnswerError
from casite.formats.csv_writing import check_table_path, write_table
from casite.formats.protocols import read_protocol
from casite.model.chain.caps import grown_caps
from casite.model.chain.chain import Chain
from casite.model.chain.protocol import Protocol, Stage
from casite.model.chain.retuning import retuned
from casite.model.chain.space import StateSpace
from casite.model.spec.schema import shown

if TYPE_CHECKING:
    import pandas as pd

# These columns keep their places, whatever others a site has.
_LEADING = ("open_probability", "lumen.mean", "cytosol.mean", "spark_probability")
# A generous allowance for each time's means, its row of the table, and that row as text.
_BYTES_PER_POINT = 10_000
# From this many states, following a row costs far more than checking its rates beforehand.
_WORTH_CHECKING = 1000
# What a kept segment may hold beside its chain, at most: the exponentials of a small one.
_SEGMENT_BYTES = 5e7


def transient(
    site: SiteLike,
    duration: float,
    points: int = 101,
    step: Mapping[str, Any] | None = None,
    threshold: int | None = None,
    after_spark: bool = False,
    out: StrPath | None = None,
    *,
    protocol: pd.DataFrame | StrPath | None = None,
    from_spark: bool = False,
    **solver: Any,
) -> pd.DataFrame:
    """The exact mean course under a step or a protocol, or that of a spark.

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
    protocol : DataFrame, str or path, optional
        A table with a `time` column, in ms, and a column for each key that changes. A row holds
        from its time until the next, and an empty cell changes nothing. It follows the `step`.
        A header may give another unit, as in "time (s)".
    from_spark : bool
        Give the mean spark: start from the states in which sparks begin. It needs a `threshold`,
        and has the column `open_channels` in place of `spark_probability`.
    **solver
        The keywords of `solve`, for the starting state.

    Returns
    -------
    pandas.DataFrame
        `time` in ms, `open_probability`, `lumen.mean` and `cytosol.mean` in µM, the fluxes in ions
        per ms, and each other population's open probability. A protocol adds `protocol.KEY` for
        each of its keys. `attrs` has `ions_released` and, where there is an influx, `ions_entered`:
        the exact integrals of the fluxes.

    Examples
    --------
    >>> course = casite.transient("puff", 20, points=3, step={"cytosol.bulk": 0.5})
    >>> course["open_probability"].round(2).tolist()
    [0.1, 0.86, 0.86]
    >>> pulse = {"time": [5, 10], "cytosol.bulk": [0.5, 0.05]}
    >>> casite.transient("puff", 20, points=5, protocol=pulse)["protocol.cytosol.bulk"].tolist()
    [0.05, 0.5, 0.05, 0.05, 0.05]
    >>> casite.transient("small", 50, threshold=3, from_spark=True).open_channels.round(6)[0].item()
    3.0
    """
    import pandas as pd

    times = _times(duration, points)
    _check_start(threshold, after_spark=after_spark, from_spark=from_spark)
    if out is not None:
        check_table_path(out, path_of(site))
    allow_truncation = solver.pop("allow_truncation", False)
    if isinstance(site, Result) or is_saved(site):
        site = as_result(site, **solver)
    result = site if isinstance(site, Result) else None
    chain = site.chain if isinstance(site, Result) else site if isinstance(site, Chain) else None
    plan = read_protocol(site_of(site), step, protocol, out)
    if threshold is not None:
        threshold = check_threshold(plan.site, threshold)
    # The wait for a spark may outlast the course, and then every row counts.
    waited_for = None if from_spark else threshold
    stages = plan.stages if waited_for else plan.stages_until(times[-1])
    caps = {
        name: max(cap, chain.caps[name] if chain else 0) for name, cap in plan.caps(stages).items()
    }
    while True:
        if chain is None or chain.caps != caps:
            space = StateSpace(plan.site, caps)
            space.require(solve_memory(space))
            chain, result = Chain(space), None
        # A mistake in a row's rates is reported before any long work.
        first = _chain_at(plan, stages[0], chain)
        for stage in stages[1:] if chain.size >= _WORTH_CHECKING else ():
            _chain_at(plan, stage, first)
        result = result or solve(chain, allow_truncation=allow_truncation, **solver)
        if result.chain.caps != caps:
            chain, caps = result.chain, result.chain.caps
            continue
        at_caps = dict.fromkeys(caps, 0.0)
        starts = _starts(result, threshold, after_spark, from_spark)
        columns, summary = _course(plan, times, result, first, at_caps).follow(*starts, waited_for)
        held = result._at_caps(at_caps)
        caps = grown_caps(plan.site, caps, held)
        if caps == chain.caps:
            break
    if threshold is not None or any(stage.site != plan.site for stage in stages):
        plan.check_given_caps(stages, held, allow_truncation)
    leading = {name: columns[name] for name in _LEADING if name in columns}
    if from_spark:
        columns["open_channels"] = plan.site.channels * columns["open_probability"]
    applied, changes = plan.record(times)
    table = pd.DataFrame({"time": times, **leading, **columns, **applied})
    table.attrs.update(
        analysis="transient", **summary, threshold=threshold, cap_probability=at_caps, **changes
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


def _check_start(threshold: object, **flags: object) -> None:
    for name, value in flags.items():
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {shown(value)}.")
        if value and threshold is None:
            flag = f"--{name.replace('_', '-')}"
            raise InputError(f"{flag} ({name}) needs --threshold, to say what a spark is.")
    if all(flags.values()):
        raise InputError(
            "A course starts where sparks begin (--from-spark) or where they end (--after-spark), "
            "so give only one."
        )


def _chain_at(plan: Protocol, stage: Stage, like: Chain) -> Chain:
    """The chain of a stage, from that of the site as given or of another stage."""
    with stage.blamed():
        if stage.site == like.site:
            return like
        if plan.has_step and like.site == plan.site:
            return Chain(StateSpace(stage.site, like.caps))
        return retuned(like, stage.site, stage.values)


def _course(
    plan: Protocol, times: Floats, result: Result, first: Chain, held: dict[str, float]
) -> Course:
    def segment_of(number: int) -> ChainSegment:
        stage = plan.stages[number]
        if stage.site == plan.site:
            return ChainSegment(result.chain, held, result.pi)
        return ChainSegment(_chain_at(plan, stage, first), held)

    each = solve_memory(first.space) + min(_SEGMENT_BYTES, 200 * first.size**2)
    return Course(plan.spans(times), times, segment_of, int(available_memory() / 4 // each))


def _starts(
    result: Result, threshold: int | None, after_spark: bool, from_spark: bool
) -> tuple[Floats, Floats | None]:
    """Where the means start, and where the wait for a spark does."""
    if threshold is None:
        return result.pi, None
    parts = split(result.chain, result.pi, threshold)
    if from_spark:
        if not parts.rate > 0:
            raise NoAnswerError(f"{parts.reason} So there is no mean spark at this threshold.")
        return parts.begins / parts.begins.sum(), None
    waiting = parts.ends if after_spark else parts.outside
    if not waiting.sum() > 0:
        fault = "no spark ever ends" if after_spark else "a spark is always under way"
        raise NoAnswerError(f"At a threshold of {threshold}, {fault}, so the wait has no start.")
    waiting = waiting / waiting.sum()
    return waiting if after_spark else result.pi, waiting
