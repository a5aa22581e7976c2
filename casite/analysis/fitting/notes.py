"""What a fit's numbers mean, in words."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from casite.analysis.fitting.coordinates import Coordinate
from casite.analysis.fitting.residuals import Point
from casite.analysis.fitting.uncertainty import Uncertainty
from casite.core.arrays import Flags

# A right model is called wrong once in this many fits.
_UNLIKELY = 1e-3
# With no test to go by, a miss is this many standard errors, or without errors this factor.
_MANY_ERRORS, _LARGE_FACTOR = 3.0, 1.25
# Beyond this standard error of a logarithm, the Jacobian says little about the interval's ends.
_LOOSE = 0.5


def listed(names: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def on_parameters(
    coordinates: Sequence[Coordinate], point: Point, found: Uncertainty, bounded: Flags
) -> Iterator[str]:
    """Which parameters sit on a bound, and which the data do not settle."""
    for each, x, is_bounded in zip(coordinates, point.x, bounded, strict=True):
        if is_bounded:
            value = each.value(x)
            is_low = value - each.low < each.high - value
            side, bound = ("lower", each.low) if is_low else ("upper", each.high)
            yield (
                f"{each.key} sits on its {side} bound, {bound:g}. The best value may lie beyond, "
                "and the standard errors take no account of the bound."
            )
    for group in found.groups:
        names = listed([coordinates[index].key for index in group])
        if len(group) == 1:
            yield (
                f"The data cannot determine {names}: near this value it has no effect of its own "
                "on what was measured. Its value is arbitrary, and has no standard error."
            )
        else:
            yield (
                f"The data cannot tell {names} apart: a change in one can be made up for by the "
                "rest. Their values are one choice among many, and have no standard errors. "
                "Fix one of them, or measure something else."
            )
    errors = zip(coordinates, found.errors, strict=True)
    if loose := [each.key for each, error in errors if each.unit is None and error > _LOOSE]:
        yield (
            f"The data barely determine {listed(loose)}: the standard error is over half the "
            "value. Only an interval by profile likelihood (--profile) means much here."
        )
    if np.any(np.isnan(found.errors) & ~found.unidentifiable):
        yield (
            "No measurement is left over to estimate the noise from, so standard errors are "
            "missing. Give se(NAME) columns, or more measurements."
        )


def on_misfit(
    point: Point, found: Uncertainty, given: Flags, labels: Sequence[str]
) -> Iterator[str]:
    """Whether the model reaches the data. `labels` names each measurement."""
    misses = np.abs(point.residuals)
    worst = int(np.argmax(misses * given))
    is_missed = misses[worst] > _MANY_ERRORS if found.p_value is None else found.p_value < _UNLIKELY
    if given.any() and is_missed:
        chance = "" if found.p_value is None else f" (p = {found.p_value:.2g})"
        yield (
            f"The model cannot reach the data within their errors{chance}. The worst miss is "
            f"{labels[worst]}, by {misses[worst]:.3g} standard errors. The parameters' standard "
            "errors assume a model that fits, so do not rely on them."
        )
    worst = int(np.argmax(misses * ~given))
    if not given.all() and misses[worst] > math.log(_LARGE_FACTOR):
        yield (
            f"The model cannot reach the data, unless they are that noisy: it misses "
            f"{labels[worst]} by a factor of {np.exp(misses[worst]):.3g}."
        )
