"""Opening a saved result, which is checked but not solved again."""

from __future__ import annotations

import math
import re
from bisect import bisect_left
from dataclasses import replace

import numpy as np

from casite.analysis.refinement import ORDERS, Ladder, Rung, _residual
from casite.analysis.stationary import OnPoints
from casite.api.result import Result, warn_of_underflow
from casite.core.files import StrPath
from casite.errors import InputError, warn
from casite.formats.results import SavedPoints, SavedResult, read_result
from casite.model.chain.caps import check_given_caps
from casite.model.chain.chain import Chain
from casite.model.chain.points import PointChain, PointSpace
from casite.model.network.reporting import flatten
from casite.solvers.collocation import BlockProblem
from casite.solvers.method import Outcome
from casite.solvers.report import Report

# 100 times the default tolerance, where a run of the power family also warns.
_NOTABLE_ERROR = 1e-8
# Points are refined only until the statistics have this error.
_NOTABLE_ON_POINTS = 1e-6
# Only statistics that are sums of positive terms are compared with the file's: they come out the
# same on any machine, to far better than _SAME_STATISTIC.
_COMPARED = re.compile(r"(^|\.)(open_probability|mean|occupancy\.)")
_SAME_STATISTIC = 1e-6
# A report's error is only an estimate, and an exact π still moves by its rounding errors.
_ESTIMATE_MARGIN, _ROUNDING = 10, 1e-12


def load_result(path: StrPath) -> Result:
    """The result that `result.save` or `casite solve --out` wrote. Nothing is solved again.

    Parameters
    ----------
    path : str or path
        The .npz file. One whose site, π and statistics do not agree raises `InputError`.

    Examples
    --------
    >>> casite.solve("puff").save("puff.npz")
    >>> casite.load_result("puff.npz").states
    231
    """
    saved = read_result(path)
    checks = tuple((*map(int, row[:3]), *row[3:]) for row in saved.history.tolist())
    report = Report(**saved.solver, checks=checks)
    if saved.points is None:
        result = Result(Chain(saved.space), saved.pi, report)
    else:
        result = Result._of(_Reopened(saved, saved.points, report))
    if disagreement := _changed_statistic(result, saved) or _imbalance(result):
        raise InputError(
            f"Cannot read {path}: its parts do not belong together, since {disagreement}. "
            f"To solve its site again, start from `casite show {path}`."
        )
    _repeat_warnings(result)
    return result


class _Reopened(OnPoints):
    """A solution on points from a file. An analysis climbs a new ladder, which starts from it."""

    def __init__(self, saved: SavedResult, points: SavedPoints, report: Report) -> None:
        space, span = points.space, points.space.grid.span
        chain = self.chain = PointChain(space)
        self.weights, self.report = points.weights, replace(report, points=space.length)
        self.change, self.falls_back = report.error_estimate, span.counted
        self.ladder = Ladder(space.site, space.caps, span, points.tol, points.max_steps)
        number = min(bisect_left(ORDERS, space.grid.order), len(ORDERS) - 1)
        self.ladder.rest_at(number)
        own = Rung(chain, Outcome(report.method, self.weights, report.error_estimate))
        self.ladder.guesses = dict.fromkeys(range(self.ladder.first, number + 1), own)
        if not span.counted:
            assert isinstance(saved.space, PointSpace)
            self.cells.restore(saved.space.grid.points, saved.pi)


def _repeat_warnings(result: Result) -> None:
    """Whoever opens the file may not have seen those of the solve."""
    error = result.report.error_estimate
    if error > (_NOTABLE_ON_POINTS if result.report.points else _NOTABLE_ERROR):
        warn(f"This result was saved with an error estimate of {error:.1e} in pi.")
    check_given_caps(result.site, result._at_caps(), allow_truncation=True)
    warn_of_underflow(result)


def _changed_statistic(result: Result, saved: SavedResult) -> str | None:
    found, stored = flatten(result.to_dict()), flatten(saved.statistics)
    for key, value in found.items():
        if not _COMPARED.search(key):
            continue
        # A file may be older than a statistic, but none is older than the open probability.
        old = stored.get(key, None if key == "open_probability" else value)
        if old != value and not (
            isinstance(old, float) and math.isclose(old, value or 0.0, rel_tol=_SAME_STATISTIC)
        ):
            return f"its site and pi do not give the {key} that it records"
    return None


def _imbalance(result: Result) -> str | None:
    """An L1 error of e moves π by at most 2e in a step, and a residual of r by at most r·√n."""
    chain, pi, report = result._solution.chain, result._solution.weights, result.report
    if isinstance(chain, PointChain):
        left = _residual(BlockProblem(chain.blocks), pi)
        balanced = left <= _ESTIMATE_MARGIN * report.residual + _ROUNDING
        return None if balanced else "its weights are not stationary for its site"
    moved = np.abs(result.chain.transition_operator().rmatvec(pi) - pi).sum()
    allowed = 2 * report.error_estimate + report.residual * math.sqrt(len(pi))
    return (
        None
        if moved <= _ESTIMATE_MARGIN * allowed + _ROUNDING
        else "its pi is not stationary for its site"
    )
