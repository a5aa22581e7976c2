"""The stationary distribution of a site, and its statistics."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

from casite.analysis.distributions import distribution
from casite.analysis.statistics import channel_open_probabilities, statistics
from casite.api.display import Record, Row, quantity
from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.chain.chain import Chain
from casite.model.network.reporting import flatten
from casite.model.spec.site import Site
from casite.solvers.report import Report

if TYPE_CHECKING:
    import pandas as pd

    from casite.figures.drawing import Figures


@dataclass(frozen=True, init=False)
class DomainStatistics:
    """Free calcium in µM. `cap_probability` is None unless the domain is counted."""

    mean: float
    sd: float
    cap_probability: float | None = None

    def __init__(self, **statistics: float | None) -> None:
        vars(self).update(statistics)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Solved(Record):
    """A `Result`, less the methods that run an analysis, which can therefore take this."""

    chain: Chain
    pi: Floats
    report: Report
    states: int
    open_probability: float
    score: float | None
    mean_open_time: float | None
    mean_closed_time: float | None
    release_flux: float
    occupancy: dict[str, float]
    lumen: DomainStatistics
    cytosol: DomainStatistics
    populations: dict[str, SimpleNamespace]
    _statistics: dict[str, Any]

    def __init__(self, chain: Chain, pi: Floats, report: Report) -> None:
        found = statistics(chain, pi)
        vars(self).update(deepcopy(found), chain=chain, pi=pi, report=report, _statistics=found)
        vars(self).update({n: DomainStatistics(**found[n]) for n in chain.space.network.domains})
        others = vars(self).get("populations", {})
        vars(self)["populations"] = {name: SimpleNamespace(**each) for name, each in others.items()}

    @property
    def site(self) -> Site:
        return self.chain.site

    def distribution(self, *columns: str) -> pd.Series | pd.DataFrame:
        """The marginal or joint distribution over columns of `chain.states`.

        One column gives a Series. More give a DataFrame, with the last along its columns.
        """
        return distribution(self.chain, self.pi, columns)

    def channel_map(self) -> pd.DataFrame:
        """The channels of a site in space: `x` and `y` in µm, and each one's `open_probability`."""
        import pandas as pd

        if not self.site.cytosol.in_space:
            raise InputError("Only the channels of a spatial site have positions.")
        index = pd.RangeIndex(1, self.site.channels + 1, name="channel")
        table = pd.DataFrame(self.site.cytosol.positions, index, ["x", "y"])
        return table.assign(open_probability=channel_open_probabilities(self.chain, self.pi))

    def _figures(self) -> Figures:
        from casite.figures.stationary import of_result

        return of_result(self)

    def to_dict(self) -> dict[str, Any]:
        """What `casite solve --json` prints."""
        record = deepcopy(self._statistics)
        if self.chain.space.is_spatial:
            each = channel_open_probabilities(self.chain, self.pi)
            record["channel_open_probabilities"] = each.tolist()
        return {**record, "solver": self.report.to_dict()}

    def _table(self) -> tuple[str, list[Row]]:
        values, rows = flatten(self._statistics), dict[str, str]()
        for each in self.chain.space.network.statistics:
            value, (*outer, last) = values[each.name], each.path
            if outer[-1:] == ["occupancy"]:
                label = each.label.removesuffix(f" {last}")
                rows[label] = f"{rows[label]}, " if label in rows else ""
                rows[label] += f"{last} {value:.4g}"
            elif last == "sd" and outer:
                rows[outer[0]] += f", sd {value:.4g} {each.unit}"
            elif each.diagnostic:
                rows[outer[0]] += f"; {value:.1e} at the cap of {self.chain.caps[outer[0]]} ions"
            else:
                rows[each.label] = quantity(value, each.unit)
        channels = f"{self.site.channels} channel{'s' * (self.site.channels != 1)}"
        title = f"{self.site.name}: {channels}, {self.states:,} states"
        return title, [*rows.items(), ("solver", str(self.report))]
