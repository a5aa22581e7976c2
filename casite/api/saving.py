"""Opening a saved result, which is checked but not solved again."""

from __future__ import annotations

import math
import re

import numpy as np

from casite.api.result import Result, warn_of_underflow
from casite.core.files import StrPath
from casite.errors import InputError, warn
from casite.formats.results import SavedResult, read_result
from casite.model.chain.caps import check_given_caps
from casite.model.chain.chain import Chain
from casite.model.network.reporting import flatten
from casite.solvers.report import Report

# 100 times the default tolerance, where a run of the power family also warns.
_NOTABLE_ERROR = 1e-8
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
    result = Result(Chain(saved.space), saved.pi, Report(**saved.solver, checks=checks))
    if disagreement := _changed_statistic(result, saved) or _imbalance(result):
        raise InputError(
            f"Cannot read {path}: its parts do not belong together, since {disagreement}. "
            f"To solve its site again, start from `casite show {path}`."
        )
    _repeat_warnings(result)
    return result


def _repeat_warnings(result: Result) -> None:
    """Whoever opens the file may not have seen those of the solve."""
    error = result.report.error_estimate
    if error > _NOTABLE_ERROR:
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
    pi, report = result.pi, result.report
    moved = np.abs(result.chain.transition_operator().rmatvec(pi) - pi).sum()
    allowed = 2 * report.error_estimate + report.residual * math.sqrt(len(pi))
    return (
        None
        if moved <= _ESTIMATE_MARGIN * allowed + _ROUNDING
        else "its pi is not stationary for its site"
    )
