"""Statistics of a solved site with their derivatives: by adjoints, or else by differences."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from casite.analysis.differences import Curve, log_slope, slope_from_zero
from casite.analysis.refinement import Reading
from casite.analysis.sensitivities import Adjoints, check_differentiable
from casite.analysis.stationary import Stationary
from casite.analysis.statistics import NET_FLUX_FLOOR
from casite.api.solved.stationary import Solved
from casite.core.arrays import Floats
from casite.errors import InputError, NoAnswerError, suggestion
from casite.model.chain.base import BaseChain

# A net flux that is no more than this share of its parts is 0 but for a solver's error.
_CANCELLED = 1e-10


class Gradients:
    """The `values` of some statistics of a result, and the means to differentiate them."""

    def __init__(self, result: Solved, names: Sequence[str], threshold: int | None) -> None:
        statistics = [check_differentiable(result.site, name, threshold) for name in names]
        self._names, self._of_sparks = names, [e.path[0] == "sparks" for e in statistics]
        # Only what counts the ions that flow can change sign.
        self._signed = [each.unit.startswith("ions") for each in statistics]
        self._threshold = int(threshold) if threshold and any(self._of_sparks) else None
        self.solution = result._solution.precise()
        self.sizes = dict(self.solution.chain.space.network.parameters)
        self.adjoints = self._settled(self.solution)
        self.values = self.adjoints.values
        self._nearby: dict[tuple[str, float], Floats] = {}

    def adjoints_on(self, chain: BaseChain, weights: Floats) -> Adjoints:
        """For the same site, perhaps on other points."""
        if chain is self.adjoints.chain:
            return self.adjoints
        return Adjoints(chain, weights, self._names, self._threshold)

    def _settled(self, solution: Stationary) -> Adjoints:
        if self._threshold is None:  # stationary statistics have settled already
            return Adjoints(solution.chain, solution.weights, self._names)

        def measure(chain: BaseChain, weights: Floats) -> tuple[Adjoints, Reading]:
            found = Adjoints(chain, weights, self._names, self._threshold)
            return found, Reading(found.values[self._of_sparks])

        return solution.settled(measure, "statistics of sparks")[0]

    def _value_at(self, number: int, key: str, size: float) -> float:
        if (key, size) not in self._nearby:
            self._nearby[key, size] = self._settled(self.solution.changed({key: size})).values
        return float(self._nearby[key, size][number])

    def slopes(self, number: int, key: str, known: Mapping[str, float]) -> tuple[float, float]:
        """A statistic's elasticity and derivative: by differences, unless the first is `known`."""
        value, size = float(self.values[number]), self.sizes[key]
        curve = partial(self._value_at, number, key)
        if math.isnan(value):
            return math.nan, math.nan
        if not size:
            return 0.0 if value else math.nan, slope_from_zero(curve, value)
        if key not in known and self._signed[number]:
            scale = self.adjoints.uncancelled(self._names[number])
            if abs(value) <= _CANCELLED * scale:
                return math.nan, log_slope(curve, size, NET_FLUX_FLOOR * scale) / size
        if not value:  # the statistic is at its least
            return math.nan, 0.0
        elasticity = known[key] if key in known else _by_differences(curve, key, size, value)
        return elasticity, elasticity * value / size + 0.0  # turns −0 into 0


def _by_differences(curve: Curve, key: str, size: float, value: float) -> float:
    elasticity = log_slope(curve, size, abs(value)) / value
    if math.isnan(elasticity):
        raise NoAnswerError(f"The statistic is not smooth enough in {key} to give an elasticity.")
    return elasticity


def values_and_gradients(
    result: Solved, names: Sequence[str], threshold: int | None, keys: Sequence[str]
) -> tuple[Floats, Floats]:
    """The values of these statistics, and d value / d parameter with a row for each.

    `names` are dotted, and those of sparks need the `threshold`. `keys` are full keys. An undefined
    statistic has NaN for its value and its row. On points, the gradients are taken on as many as
    the values need.
    """
    gradients = Gradients(result, names, threshold)
    for key in keys:
        if key not in gradients.sizes:
            hint = suggestion(key, list(gradients.sizes))
            raise InputError(f"The site has no continuous parameter {key!r}.{hint}")
    jacobian = np.zeros((len(names), len(keys)))
    for number, (name, value) in enumerate(zip(names, gradients.values, strict=True)):
        known: dict[str, float] = {}
        if keys and value and not math.isnan(value):
            with suppress(NoAnswerError):
                known = gradients.adjoints.elasticities(name)
        jacobian[number] = [gradients.slopes(number, key, known)[1] for key in keys]
    return gradients.values, jacobian
