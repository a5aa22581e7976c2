"""A solved site."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from casite.analysis.equations import equations_of
from casite.analysis.probabilities import whole_if_quick
from casite.analysis.stationary import OnPoints
from casite.api.solved.sensitivities import sensitivities_of
from casite.api.solved.sparks import Sparks, sparks_of
from casite.api.solved.stationary import Solved
from casite.core.files import StrPath
from casite.errors import warn
from casite.formats.results import SavedPoints, SavedResult, check_result_path, write_result
from casite.model.chain.points import PointSpace

if TYPE_CHECKING:
    import pandas as pd

# Solvers resolve probabilities down to 1e-240, and a statistic needs some room above that.
_SMALLEST_STATISTIC = 1e-220


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Result(Solved):
    """A site's stationary distribution and its statistics, as `solve` returns them.

    A statistic that is undefined, such as the open time of channels that never open, is None.

    Attributes
    ----------
    chain : Chain
        The site's whole chain. For a continuous domain, an approximation on cells of its range.
    pi : numpy.ndarray
        The probability of each row of `chain.states`. After a solve on points, it is found when
        first asked for, which takes minutes for 10⁸ states. `distribution` does not need it.
    report : casite.solvers.Report
        The method, its effort and its error.
    states : int
        The length of `pi`. With a continuous domain, that over the number of cells.
    open_probability : float
        The mean share of the channels that are open.
    score : float or None
        Var(n) / (channels · E[n]) of the number n of open channels. High if they act together.
    mean_open_time, mean_closed_time : float or None
        Of one channel, in ms.
    release_flux : float
        In ions per ms.
    occupancy : dict
        The mean share of the channels in each gating state.
    lumen, cytosol : DomainStatistics
        The `mean` and `sd` of free calcium in µM, and the `cap_probability`.
    populations : dict
        By name, each other population's `open_probability`, mean times, `occupancy` and `flux`.

    Examples
    --------
    >>> result = casite.solve("small")
    >>> print(f"{result.open_probability:.4f}, {result.lumen.mean:.0f} µM")
    0.0064, 991 µM
    """

    def sparks(self, threshold: int) -> Sparks:
        """The statistics of sparks: see `casite.sparks`.

        Parameters
        ----------
        threshold : int
            A spark begins when this many channels are open.

        Examples
        --------
        >>> round(casite.solve("puff").sparks(5).mean_duration, 1)  # ms
        16.5
        """
        return sparks_of(self, threshold)

    def sensitivities(
        self, of: str = "open_probability", *, threshold: int | None = None
    ) -> pd.Series:
        """d log(statistic) / d log(parameter), and plain derivatives: `casite.sensitivities`.

        Parameters
        ----------
        of : str
            The statistic, dotted where it is nested: "score", "lumen.sd", "sparks.frequency".
        threshold : int, optional
            For a statistic of sparks: the open channels that make a spark.

        Examples
        --------
        >>> print(casite.solve("small").sensitivities("mean_open_time").abs().idxmax())
        gating.kom
        """
        return sensitivities_of(self, of, threshold)

    def save(self, path: StrPath) -> None:
        """Write the site, π and the report to one NumPy .npz, which `casite.load_result` opens.

        A counted site whose `pi` would take minutes is saved without it, unless it has been found.

        Parameters
        ----------
        path : str or path
            The file, which is replaced if it exists.

        Examples
        --------
        >>> casite.solve("puff").save("puff.npz")
        >>> casite.load("puff.npz").channels
        20
        """
        check_result_path(path)
        solution = whole_if_quick(self._solution)  # the statistics and report go with what is saved
        statistics = (self if solution is self._solution else self._of(solution)).to_dict()
        solver = statistics.pop("solver")
        history = np.array(self.report.checks, float)
        space, pi, points = solution.chain.space, solution.weights, None
        if isinstance(solution, OnPoints):
            span, cells, ladder = solution.ladder.span, solution.cells, solution.ladder
            assert isinstance(space, PointSpace)
            points = SavedPoints(space, solution.weights, ladder.tol, ladder.max_steps)
            space, pi = (space, cells.of_lines) if span.counted else (cells.chain.space, cells.pi)
        write_result(path, SavedResult(space, pi, statistics, solver, history, points))


def warn_of_underflow(result: Result) -> None:
    """Tell channels that never open, or close, from those that do so too rarely to measure."""
    solution, site = result._solution, result.site
    space = solution.chain.space
    weights = np.einsum("cm->c", solution.weights.reshape(space.shape[0], -1))
    closed = weights @ (site.channels - space.n_open) / site.channels
    for verb, share, never in (
        ("open", result.open_probability, 0),
        ("close", closed, site.channels),
    ):
        if share >= _SMALLEST_STATISTIC:
            continue
        recurrent = equations_of(solution.chain).recurrent.reshape(len(weights), -1).any(axis=1)
        if (space.n_open[recurrent] != never).any():
            warn(
                f"Channels do {verb}, but with a probability below {_SMALLEST_STATISTIC:g}: too "
                "rarely for double precision, so the Score and dwell times may not be accurate."
            )
