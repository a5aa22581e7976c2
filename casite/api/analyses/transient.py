"""`transient`: the exact mean course under a step or a protocol, and the mean spark."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.courses import Experiment, Found, Start
from casite.analysis.refinement import Ladder, UnsettledError
from casite.analysis.sparks import check_threshold
from casite.analysis.stationary import OnPoints, no_way_left, solvable
from casite.api.result import Result
from casite.api.sites import SiteLike, is_saved, path_of, site_of
from casite.api.solving import as_result, solve
from casite.api.times import check_duration
from casite.api.ways import Plan, plan_for
from casite.core.arrays import Floats
from casite.core.checks import whole_number
from casite.core.files import StrPath
from casite.core.memory import require_memory
from casite.errors import InputError, TooLargeError
from casite.formats.csv_writing import check_table_path, write_table
from casite.formats.protocols import read_protocol
from casite.model.chain.base import BaseChain
from casite.model.chain.caps import AUTOMATIC_BOUND, grown_caps
from casite.model.chain.chain import Chain
from casite.model.chain.space import StateSpace
from casite.model.chain.spans import covering_span, span_of
from casite.model.spec.schema import shown
from casite.solvers.auto import Auto
from casite.solvers.driver import choose_method
from casite.solvers.on_points import Collocation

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
        the exact integrals of the fluxes. Its `collocation_points` is the number of points that
        stood for a domain's range, or None if the whole chain was followed.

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
    plan = read_protocol(site_of(site), step, protocol, out)
    if threshold is not None:
        threshold = check_threshold(plan.site, threshold)
    start: Start = "spark" if from_spark else "after spark" if after_spark else "rest"
    experiment = Experiment(plan, times, threshold, start)
    run, stages = _Run(experiment, site, allow_truncation, solver), experiment.stages
    (columns, summary, at_caps), held = run.within_caps()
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
    table.attrs["collocation_points"] = run.points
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


def _chain_of(result: Result) -> BaseChain:
    """Its points, or else its whole chain: a step may break the symmetry of orbits."""
    return result._solution.chain if isinstance(result._solution, OnPoints) else result.chain


class _Run:
    """Chooses between points and the whole chain, and raises automatic caps until they do."""

    def __init__(
        self, experiment: Experiment, given: SiteLike, truncate: bool, solver: dict[str, Any]
    ) -> None:
        self._experiment, self._site = experiment, experiment.plan.site
        self._solve: Callable[..., Result] = partial(solve, allow_truncation=truncate, **solver)
        self._method = choose_method(**{"method": None} | solver)
        self._result = given if isinstance(given, Result) else None
        known = _chain_of(given) if isinstance(given, Result) else given
        # The cells of a continuous domain are only an approximation of the site.
        self._chain = known if isinstance(known, Chain) and not known.space.network.drifts else None
        self._caps = experiment.plan.caps(experiment.stages)
        if isinstance(known, BaseChain) and known.caps.keys() == self._caps.keys():
            self._raise_caps(known)
        self._failure: Exception | None = None  # of the points
        self.points: int | None = None

    def _raise_caps(self, chain: BaseChain) -> None:
        self._caps = {name: max(cap, chain.caps[name]) for name, cap in self._caps.items()}

    def within_caps(self) -> tuple[Found, dict[str, float]]:
        """The course, and the probability that counts against each cap."""
        while True:
            found = self._on_points() or self._on_whole_chain()
            assert self._result is not None
            held = self._result._at_caps(found.held)
            caps = grown_caps(self._site, self._caps, held)
            if caps == self._caps:
                return found, held
            self._caps = caps

    def _way(self) -> Plan | None:
        """As for a solve, with caps that suit every stage. A whole chain at hand is used."""
        solution = self._result._solution if self._result else None
        if isinstance(solution, OnPoints):
            own = solution.ladder
            way = Plan(own.span.domain, own.most_points, solution.falls_back)
        elif self._chain and self._chain.caps == self._caps and isinstance(self._method, Auto):
            return None
        elif planned := plan_for(StateSpace(self._site, self._caps), self._method):
            way = planned
        else:
            return None
        is_capped = way.domain in self._caps and (
            self._experiment.bound_at_cap(way.domain, self._caps) >= AUTOMATIC_BOUND
        )
        return None if is_capped else way  # the points know no cap

    def _on_points(self) -> Found | None:
        if self._failure or not self._way():
            return None
        self._result = self._result or self._solve(self._site)
        solved = _chain_of(self._result)
        self._raise_caps(solved)
        self._chain = solved if isinstance(solved, Chain) else self._chain
        if (way := self._way()) is None:
            return None
        try:
            found, self.points = self._experiment.settled(self._ladder(way))
        except (UnsettledError, TooLargeError) as error:
            if not way.falls_back:
                raise
            self._failure, self.points = error, None
            return None
        return found

    def _ladder(self, way: Plan) -> Ladder:
        """One whose span covers every stage. That is the result's own, if it does."""
        assert self._result is not None
        assert isinstance(self._method, Auto | Collocation)
        solution, spaces = self._result._solution, [StateSpace(self._site, self._caps)]
        if isinstance(solution, OnPoints):
            own = solution.ladder
        else:
            span, method = span_of(spaces[0], way.domain), self._method
            own = Ladder(self._site, self._caps, span, method.tol, method.max_steps)
        stages = (stage for stage in self._experiment.stages if stage.site != self._site)
        span = covering_span(own.span, spaces + [StateSpace(s.site, self._caps) for s in stages])
        if (span, self._caps, way.most_points) == (own.span, own.caps, own.most_points):
            return own
        ladder = Ladder(self._site, self._caps, span, own.tol, own.max_steps, way.most_points)
        ladder.first = own.first
        return ladder

    def _on_whole_chain(self) -> Found:
        while True:
            if self._chain is None or self._chain.caps != self._caps:
                try:
                    self._chain = solvable(StateSpace(self._site, self._caps))
                except TooLargeError as size:
                    raise (no_way_left(self._failure, size) if self._failure else size) from None
                self._result = None
            # A mistake in a row's rates is reported before any long work.
            first = self._experiment.first_chain(self._chain)
            self._result = result = self._result or self._solve(self._chain)
            if result.chain.caps == self._caps:
                return self._experiment.follow(result.chain, result.pi, first)
            self._chain, self._caps = result.chain, result.chain.caps
