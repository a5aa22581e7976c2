"""The sensitivities of one statistic of a solved site, to all its parameters."""

from __future__ import annotations

import math
from contextlib import suppress
from typing import TYPE_CHECKING

from casite.analysis.refinement import Reading
from casite.analysis.sensitivities import check_differentiable, elasticity_reading
from casite.api.solved.gradients import Gradients
from casite.api.solved.stationary import Solved
from casite.core.arrays import Floats
from casite.errors import InputError, NoAnswerError
from casite.model.chain.base import BaseChain
from casite.model.spec.site import Site

if TYPE_CHECKING:
    import pandas as pd


def check_request(site: Site, of: object, threshold: object) -> None:
    """Refuse an unknown statistic, and a threshold that is missing, wrong or of no use."""
    if check_differentiable(site, of, threshold).path[0] != "sparks" and threshold is not None:
        raise InputError(
            "A threshold goes with the statistic ignition.mean or one of sparks, such as "
            f"sparks.frequency, and not with {of!r}."
        )


def sensitivities_of(result: Solved, of: str, threshold: int | None = None) -> pd.Series:
    import pandas as pd

    def adjoint(chain: BaseChain, weights: Floats) -> tuple[dict[str, float], Reading]:
        found = gradients.adjoints_on(chain, weights).elasticities(of)
        return found, elasticity_reading(chain, found)

    check_request(result.site, of, threshold)
    gradients = Gradients(result, [of], threshold)
    value, sizes = float(gradients.values[0]), gradients.sizes
    known: dict[str, float] = {}
    if value and not math.isnan(value):
        with suppress(NoAnswerError):
            known, _ = gradients.solution.settled(adjoint, "sensitivities")
    elasticities, derivatives = {}, {}
    for key in sizes:
        elasticities[key], derivatives[key] = gradients.slopes(0, key, known)
    series = pd.Series(elasticities, name="elasticity").rename_axis("parameter")
    series.attrs.update(analysis="sensitivities", of=of, value=None if math.isnan(value) else value)
    series.attrs.update(derivatives=derivatives, parameters=sizes)
    if threshold is not None:
        series.attrs["threshold"] = int(threshold)
    return series
