"""The probabilities that users see, whichever way a site was solved."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from casite.analysis.distributions import columns_of, distribution, tabulated
from casite.analysis.stationary import OnPoints, Stationary, solve_memory
from casite.core.arrays import Floats
from casite.errors import TooLargeError, warn
from casite.model.chain.chain import Chain
from casite.model.chain.space import StateSpace

if TYPE_CHECKING:
    import pandas as pd

# A whole chain with more states takes over half a minute, so only `pi` starts its solve.
QUICK_STATES = 20_000_000
# An error above this part of the sd shows in a figure.
_NOTABLE_ERROR = 0.05
# An sd below this part of the mean is lost in rounding, and is no scale for an error.
_LEAST_SD = 1e-6
_CONCENTRATION = {"lumen": "ca_lumen", "cytosol": "ca"}


def domain_on_points(solution: Stationary) -> str | None:
    return solution.ladder.span.domain if isinstance(solution, OnPoints) else None


def chain_of(solution: Stationary) -> Chain:
    if isinstance(solution, OnPoints) and not solution.ladder.span.counted:
        return solution.cells.chain
    return solution.whole_chain


def pi_of(solution: Stationary) -> Floats:
    if isinstance(solution, OnPoints) and not solution.ladder.span.counted:
        return solution.cells.pi
    try:
        return solution.whole.weights
    except TooLargeError as error:
        raise TooLargeError(
            "pi has an entry for every state, and does not fit. result.distribution(...), "
            f"figures and result.save do without it. {error}"
        ) from None


def whole_if_quick(solution: Stationary) -> Stationary:
    """The solution on the whole chain if that is known or soon found, and otherwise this one."""
    if not isinstance(solution, OnPoints) or "whole" in vars(solution):
        return solution.whole
    space = StateSpace(solution.chain.site, solution.chain.caps)
    if space.network.drifts or space.size > QUICK_STATES:
        return solution
    try:
        space.require(solve_memory(space))
    except TooLargeError:
        return solution
    return solution.whole


def states_to_draw(solution: Stationary) -> tuple[StateSpace, Floats]:
    """States and their probabilities, for the start of a path."""
    solution = whole_if_quick(solution)
    if isinstance(solution, OnPoints):
        return solution.cells.chain.space, solution.cells.pi
    return solution.chain.space, solution.weights


def distribution_of(solution: Stationary, names: Sequence[str]) -> pd.Series | pd.DataFrame:
    """From the lines' sums if those will do, then from the whole chain, and then from cells."""
    if isinstance(solution, OnPoints) and "whole" not in vars(solution):
        cells = solution.cells
        if all(column.shape[2] == 1 for column in columns_of(cells.chain, names)):
            return distribution(cells.chain, cells.of_lines, names)
    solution = whole_if_quick(solution)
    if not isinstance(solution, OnPoints):
        return distribution(solution.whole_chain, solution.weights, names)
    cells, error = solution.cells, _error(solution)
    found = tabulated(cells.finest, cells.table, names)
    found.attrs = {
        "error": error,
        "cells": cells.chain.space.length * (cells.finest is cells.chain),
    }
    if error > _NOTABLE_ERROR:
        warn(
            f"The distribution along the {solution.ladder.span.domain} is rough: its mean or sd is "
            f"off by {error:.0%} of the sd. The result's own statistics do not have this error."
        )
    return found


def _error(solution: OnPoints) -> float:
    """How far the cells miss the mean or the sd that the points give, as a part of that sd."""
    cells, domain = solution.cells, solution.ladder.span.domain
    exact = solution.statistics()[domain]
    found = tabulated(cells.finest, cells.table, [_CONCENTRATION[domain]])
    values, pi = found.index.to_numpy(float), found.to_numpy()
    mean = pi @ values
    sd = np.sqrt(pi @ (values - mean) ** 2)
    missed = max(abs(mean - exact["mean"]), abs(sd - exact["sd"]))
    return float(missed and missed / max(exact["sd"], _LEAST_SD * mean))
