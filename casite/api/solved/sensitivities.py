"""The sensitivities of a solved site: by the adjoint, or by differences where that fails."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache, partial
from typing import TYPE_CHECKING

from casite.analysis.differences import Curve, log_slope, slope_from_zero
from casite.analysis.refinement import Reading
from casite.analysis.sensitivities import by_adjoint, check_statistic, elasticity_reading
from casite.analysis.stationary import Stationary
from casite.analysis.statistics import Measurement
from casite.api.solved.stationary import Solved
from casite.core.arrays import Floats
from casite.errors import NoAnswerError
from casite.model.chain.base import BaseChain

if TYPE_CHECKING:
    import pandas as pd


def sensitivities_of(result: Solved, of: str) -> pd.Series:
    import pandas as pd

    statistic = check_statistic(result.site, of)

    def read(solved: Stationary) -> float:
        found = float(Measurement(solved.chain, {None: solved.weights}, [of]).values[of])
        return found if math.isfinite(found) else math.nan

    def measure(key: str, size: float) -> float:
        return read(solution.changed({key: size}))

    def adjoint(chain: BaseChain, weights: Floats) -> tuple[dict[str, float], Reading]:
        found = by_adjoint(chain, weights, of)
        return found, elasticity_reading(chain, found)

    solution = result._solution.precise()
    value, sizes = read(solution), dict(solution.chain.space.network.parameters)
    known: dict[str, float] = {}
    if value and not math.isnan(value):
        with suppress(NoAnswerError):
            known, _ = solution.settled(adjoint, "sensitivities")
    elasticities, derivatives = {}, {}
    for key, size in sizes.items():
        curve = cache(partial(measure, key))
        if math.isnan(value):
            pair = math.nan, math.nan
        elif not size:
            pair = 0.0 if value else math.nan, slope_from_zero(curve, value)
        elif not value:
            # Only a flux can change sign. Any other statistic is at its least when it is 0.
            pair = math.nan, log_slope(curve, size, 0.0) / size if statistic.gross else 0.0
        else:
            elasticity = known[key] if key in known else _by_differences(curve, key, size, value)
            pair = elasticity, elasticity * value / size + 0.0  # turns −0 into 0
        elasticities[key], derivatives[key] = pair
    series = pd.Series(elasticities, name="elasticity").rename_axis("parameter")
    series.attrs.update(analysis="sensitivities", of=of, value=None if math.isnan(value) else value)
    series.attrs.update(derivatives=derivatives, parameters=sizes)
    return series


def _by_differences(curve: Curve, key: str, size: float, value: float) -> float:
    elasticity = log_slope(curve, size, abs(value)) / value
    if math.isnan(elasticity):
        raise NoAnswerError(f"The statistic is not smooth enough in {key} to give an elasticity.")
    return elasticity
