"""Opening a saved result, which is checked but not solved again."""

from __future__ import annotations

import math

import numpy as np

from casite.api.result import Result, warn_of_underflow
from casite.core.files import StrPath
from casite.errors import InputError, warn
from casite.formats.results import SavedResult, read_result
from casite.model.chain.caps import check_given_caps
from casite.model.chain.chain import Chain
from casite.model.network.reporting import flatten
from casite.solvers.problem import Problem
from casite.solvers.report import Report

# 100 times the default tolerance, where a run of the power family also warns.
_NOTABLE_ERROR = 1e-8


def load_result(path: StrPath) -> Result:
    """The result that `result.save` or `casite solve --out` wrote. Nothing is solved again."""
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
    noise = error if result.report.checks else 0.0
    held = {name: getattr(result, name).cap_probability - noise for name in result.chain.caps}
    check_given_caps(result.site, held, allow_truncation=True)
    warn_of_underflow(result, Problem(result.chain.lines))


def _changed_statistic(result: Result, saved: SavedResult) -> str | None:
    """Only sums of positive terms are compared: they come out the same on any machine."""
    found = flatten(result.to_dict())
    for key in found:
        if not key.startswith(("open_probability", "mean_", "occupancy.")) and ".mean" not in key:
            continue
        table, dot, name = key.partition(".")
        stored = saved.statistics.get(table)
        if dot and isinstance(stored, dict):
            stored = stored.get(name)
        if stored != found[key] and not (
            isinstance(stored, float) and math.isclose(stored, found[key] or 0.0, rel_tol=1e-6)
        ):
            return f"its site and pi do not give the {key} that it records"
    return None


def _imbalance(result: Result) -> str | None:
    """An L1 error of e moves π by at most 2e in a step, and a residual of r by at most r·√n."""
    pi, report = result.pi, result.report
    moved = np.abs(result.chain.transition_operator().rmatvec(pi) - pi).sum()
    allowed = 2 * report.error_estimate + report.residual * math.sqrt(len(pi))
    return None if moved <= 10 * allowed + 1e-12 else "its pi is not stationary for its site"
