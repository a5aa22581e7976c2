"""The sparks of a solved site."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from casite.analysis import spark_distributions
from casite.analysis.refinement import Reading
from casite.analysis.sparks import BALANCE, TOO_RARE, Split, check_threshold, split
from casite.api.display import Record, Row, quantity
from casite.api.solved.sensitivities import sensitivities_of
from casite.api.solved.stationary import Solved
from casite.api.times import check_times
from casite.core.arrays import Floats
from casite.core.checks import is_number
from casite.errors import InputError, NoAnswerError, warn
from casite.model.chain.base import BaseChain
from casite.solvers.report import Report

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes
    from numpy.typing import ArrayLike

    from casite.figures.drawing import Figures

T = TypeVar("T")

# As many sparks must begin as end. The power family bounds only its residual, so its two flows may
# differ by this share, and its answer comes with a warning.
_POWER_BALANCE = 1e-2


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Sparks(Record):
    """The sparks of a solved site.

    Where there are no sparks the frequency is 0, and what is undefined is None.

    Attributes
    ----------
    result : Result
        The stationary statistics.
    threshold : int
        The open channels that make a spark.
    frequency : float
        Sparks per second.
    mean_duration, mean_interval : float or None
        The length of a spark, and the time from its end to the next, in ms.
    mean_ions_released : float or None
        In one spark.
    fidelity : float or None
        The probability that a first opening leads to a spark.
    non_spark_leak : float
        The part of the mean release flux that flows outside sparks, in ions per ms.
    reason : str or None
        Why there are no sparks, if there are none.

    Examples
    --------
    >>> found = casite.sparks("puff", 5)
    >>> round(found.frequency * (found.mean_duration + found.mean_interval))  # ms in a second
    1000
    """

    result: Solved
    threshold: int
    frequency: float
    mean_duration: float | None
    mean_interval: float | None
    mean_ions_released: float | None
    fidelity: float | None
    non_spark_leak: float
    reason: str | None
    _parts: Split
    _report: Report
    _values: dict[str, Any]

    def __init__(self, result: Solved, parts: Split, report: Report | None = None) -> None:
        values = {"threshold": parts.threshold, **parts.statistics()}
        vars(self).update(values, result=result, reason=parts.reason, _parts=parts, _values=values)
        vars(self)["_report"] = report or result.report

    def duration_distribution(self, times: ArrayLike | None = None) -> pd.DataFrame:
        """How long sparks last.

        Parameters
        ----------
        times : array_like, optional
            In ms. By default 0 and 200 more in geometric steps, which reach far into the tail.

        Returns
        -------
        pandas.DataFrame
            `time` in ms, the `density` per ms, and `survival`: the share of sparks still going.

        Examples
        --------
        >>> casite.sparks("puff", 5).duration_distribution([0, 20])["survival"].round(2).tolist()
        [1.0, 0.25]
        """
        asked = None if times is None else check_times(times)
        self._require_sparks("duration")
        grid = spark_distributions.duration_grid(self._parts) if asked is None else asked
        distinct, order = np.unique(grid, return_inverse=True)
        measure = partial(spark_distributions.settling_durations, times=distinct)
        density, survival = self._settled(measure, "durations of sparks")
        columns = {"time": grid, "density": density[order], "survival": survival[order]}
        return self._frame(columns, "spark_durations", mean_duration=self.mean_duration)

    def peak_distribution(self, tail: float = 0.0) -> pd.DataFrame:
        """The most channels that are open at once in a spark. Each row costs a linear solve.

        Parameters
        ----------
        tail : float
            Stop once higher peaks hold no more than this share of the sparks.

        Returns
        -------
        pandas.DataFrame
            For each `peak` number of open channels: its `probability`, and that of `at_least` it.
            `attrs["left_out"]` is the share of the peaks that are not listed.

        Examples
        --------
        >>> casite.sparks("small", 4).peak_distribution()["peak"].tolist()
        [4, 5, 6]
        """
        tail = check_tail(tail)
        self._require_sparks("peak")
        measure = partial(spark_distributions.settling_peaks, tail=tail)
        found, left_out = self._settled(measure, "peaks of sparks")
        columns = {
            "peak": self.threshold + np.arange(len(found)),
            "probability": found,
            "at_least": np.minimum(np.cumsum(found[::-1])[::-1] + left_out, 1),
        }
        return self._frame(columns, "spark_peaks", left_out=left_out)

    def sensitivities(self, of: str = "frequency") -> pd.Series:
        """d log(statistic) / d log(parameter), and plain derivatives: `casite.sensitivities`.

        Parameters
        ----------
        of : str
            A statistic of these sparks, such as "mean_duration" or "sparks.mean_duration".

        Examples
        --------
        >>> print(casite.sparks("small", 3).sensitivities("frequency")["gating.kom"] < 0)
        True
        """
        name = f"sparks.{str(of).removeprefix('sparks.')}"
        return sensitivities_of(self.result, name, self.threshold)

    def _figures(self) -> Figures:
        from casite.figures.charts.distributions import RAREST_PEAK, peaks
        from casite.figures.charts.durations import spark_durations
        from casite.figures.drawing import Figures

        def duration(ax: Axes, y: str = "density", label: str | None = None) -> None:
            empty = self._frame({"time": [], "density": [], "survival": []}, "spark_durations")
            spark_durations(ax, empty if self.reason else self.duration_distribution(), y, label)

        def peak(
            ax: Axes, label: str | None = None, log: bool | None = None, floor: float = RAREST_PEAK
        ) -> None:
            peaks(ax, None if self.reason else self.peak_distribution(floor), label, log, floor)

        return Figures("sparks", {"duration": duration, "peak": peak})

    def to_dict(self) -> dict[str, Any]:
        """What `casite sparks --json` prints.

        Examples
        --------
        >>> casite.sparks("puff", 5).to_dict()["sparks"]["threshold"]
        5
        """
        reason = {"reason": self.reason} if self.reason else {}
        solver = self._report.to_dict()
        return {**self.result.to_dict(), "solver": solver, "sparks": self._values | reason}

    def _settled(self, measure: Callable[[Split], tuple[T, Reading]], what: str) -> T:
        def of_chain(chain: BaseChain, weights: Floats) -> tuple[T, Reading]:
            known = chain is self._parts.openings.chain
            return measure(self._parts if known else split(chain, weights, self.threshold))

        return self.result._solution.settled(of_chain, what)[0]

    def _require_sparks(self, what: str) -> None:
        if self.reason:
            raise NoAnswerError(f"{self.reason} So there is no distribution of their {what}.")

    def _frame(self, columns: dict[str, Any], analysis: str, **scalars: Any) -> pd.DataFrame:
        import pandas as pd

        frame = pd.DataFrame(columns)
        frame.attrs = {"analysis": analysis, "site": self.result.site.name}
        frame.attrs.update(threshold=self.threshold, **scalars)
        return frame

    def _table(self) -> tuple[str, list[Row]]:
        title, stationary = self.result._table()
        stationary = [*stationary[:-1], ("solver", str(self._report))]
        rows = [("spark threshold", f"{self.threshold} open")]
        for each in self._parts.openings.chain.space.network.spark_statistics:
            rows.append((each.label, quantity(self._values[each.path[-1]], each.unit)))
        return title, rows + ([("note", self.reason)] if self.reason else []) + stationary


def check_tail(tail: Any) -> float:
    if not is_number(tail) or not 0 <= float(tail) < 1:
        raise InputError(f"The tail must be a probability from 0 to below 1, not {tail!r}.")
    return float(tail)


def sparks_of(result: Solved, threshold: int) -> Sparks:
    threshold = check_threshold(result.site, threshold)
    by_power = bool(result.report.checks)

    def measure(chain: BaseChain, weights: Floats) -> tuple[Split, Reading]:
        parts = split(chain, weights, threshold, _POWER_BALANCE if by_power else BALANCE)
        return parts, parts.reading()

    parts, report = result._solution.settled(measure, "statistics of sparks")
    if by_power:
        warn(
            f"The error of pi from the method {result.report.method}, about "
            f"{result.report.error_estimate:.0e} in all, carries over to sparks, and counts for "
            "more the rarer they are. The method auto is accurate however rare they are."
        )
    if parts.reason == TOO_RARE:
        warn(f"{TOO_RARE} Their frequency is given as 0.")
    return Sparks(result, parts, report)
