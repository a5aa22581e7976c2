"""A solved site."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from casite.api.solved.sensitivities import sensitivities_of
from casite.api.solved.sparks import Sparks, sparks_of
from casite.api.solved.stationary import Solved
from casite.core.files import StrPath
from casite.errors import warn
from casite.formats.results import SavedResult, write_result
from casite.solvers.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

# Solvers resolve probabilities down to 1e-240, and a statistic needs some room above that.
_SMALLEST_STATISTIC = 1e-220


class Result(Solved):
    """A site's stationary distribution `pi`, its statistics, and the solver's `report`.

    Times are in ms, concentrations in µM, and `release_flux` in ions per ms. A statistic that is
    undefined, such as the open time of channels that never open, is None.
    """

    def sparks(self, threshold: int) -> Sparks:
        """The statistics of sparks, which begin when `threshold` channels are open."""
        return sparks_of(self, threshold)

    def sensitivities(self, of: str = "open_probability") -> pd.Series:
        """d log(statistic) / d log(parameter), and plain derivatives: `casite.sensitivities`."""
        return sensitivities_of(self, of)

    def save(self, path: StrPath) -> None:
        """Write the site, π and the report to one NumPy .npz, which `casite.load_result` opens."""
        statistics = self.to_dict()
        solver = statistics.pop("solver")
        history = np.array(self.report.checks, float)
        write_result(path, SavedResult(self.chain.space, self.pi, statistics, solver, history))


def warn_of_underflow(result: Result, problem: Problem) -> None:
    """Tell channels that never open, or close, from those that do so too rarely to measure."""
    space, site = result.chain.space, result.site
    weights = np.einsum("cm->c", result.pi.reshape(space.shape[0], -1))
    closed = weights @ (site.channels - space.n_open) / site.channels
    for verb, share, never in (
        ("open", result.open_probability, 0),
        ("close", closed, site.channels),
    ):
        if share >= _SMALLEST_STATISTIC:
            continue
        recurrent = problem.classes[0] // (problem.whole.nodes // space.shape[0])
        if (space.n_open[recurrent] != never).any():
            warn(
                f"Channels do {verb}, but with a probability below {_SMALLEST_STATISTIC:g}: too "
                "rarely for double precision, so the Score and dwell times may not be accurate."
            )
