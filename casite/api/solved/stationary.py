"""The stationary distribution of a site, and its statistics."""

from __future__ import annotations

from copy import deepcopy
from dataclasses import dataclass
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, Self

from casite.analysis import probabilities
from casite.analysis.stationary import OnWholeChain, Stationary
from casite.analysis.statistics import channel_open_probabilities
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
    """The free calcium of one domain.

    Attributes
    ----------
    mean, sd : float
        In µM.
    cap_probability : float or None
        The probability of the most ions that the chain allows. None unless the domain is counted.
        For a domain that was solved on points, it is an upper bound, from a Poisson tail.

    Examples
    --------
    >>> round(casite.solve("small").lumen.sd)
    293
    """

    mean: float
    sd: float
    cap_probability: float | None = None

    def __init__(self, **statistics: float | None) -> None:
        vars(self).update(statistics)


@dataclass(frozen=True, init=False, repr=False, eq=False)
class Solved(Record):
    """A `Result`, without the methods that run analyses. Those take this, so no import circles."""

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
    _solution: Stationary

    def __init__(self, chain: Chain, pi: Floats, report: Report) -> None:
        self._hold(OnWholeChain(chain, pi, report))

    @classmethod
    def _of(cls, solution: Stationary) -> Self:
        made = cls.__new__(cls)
        made._hold(solution)
        return made

    def _hold(self, solution: Stationary) -> None:
        chain, found = solution.chain, solution.statistics()
        vars(self).update(deepcopy(found), _statistics=found)
        vars(self).update(report=solution.report, _solution=solution)
        vars(self).update({n: DomainStatistics(**found[n]) for n in chain.space.network.domains})
        others = vars(self).get("populations", {})
        vars(self)["populations"] = {name: SimpleNamespace(**each) for name, each in others.items()}

    @property
    def site(self) -> Site:
        """The site that was solved."""
        return self._solution.chain.site

    @property
    def chain(self) -> Chain:
        """The site's whole chain, or for a continuous domain an approximation on cells."""
        return probabilities.chain_of(self._solution)

    @property
    def pi(self) -> Floats:
        """The probability of each state of `chain`. After a solve on points, it costs a solve."""
        return probabilities.pi_of(self._solution)

    def distribution(self, *columns: str) -> pd.Series | pd.DataFrame:
        """The marginal or joint distribution over columns of `chain.states`.

        Parameters
        ----------
        *columns : str
            Such as "n_open", a gating state, "populations.lcc.n_open", or "ca" and "ca_lumen"
            in µM.

        Returns
        -------
        pandas.Series or pandas.DataFrame
            A Series for one column. More give a DataFrame, with the last along its columns.
            Over a continuous domain, or a counted one whose whole chain would take minutes, it is
            an approximation. Then `attrs["error"]` is the larger error of that domain's mean and
            sd, over its sd, and `attrs["cells"]` is the number of cells, or 0 for every count.

        Examples
        --------
        >>> casite.solve("small").distribution("n_open", "ca_lumen").shape
        (7, 46)
        """
        return probabilities.distribution_of(self._solution, columns)

    def channel_map(self) -> pd.DataFrame:
        """Channels in space or in a layout: `x` and `y` in µm, and each one's `open_probability`.

        Examples
        --------
        >>> pair = {"channels": 2, "cytosol.positions": [[0, 0], [0.1, 0]]}
        >>> casite.solve(casite.load("spatial").replace(pair)).channel_map()["x"].tolist()
        [0.0, 0.1]
        """
        import pandas as pd

        if (positions := self.site.positions) is None:
            raise InputError("Only the channels of a spatial site, or of a layout, have positions.")
        index = pd.RangeIndex(1, self.site.channels + 1, name="channel")
        table = pd.DataFrame(positions, index, ["x", "y"])
        return table.assign(open_probability=self._each_channel())

    def _each_channel(self) -> Floats:
        return channel_open_probabilities(self._solution.chain, self._solution.weights)

    def _at_caps(self, found: dict[str, float] | None = None) -> dict[str, float]:
        """The probability at each domain's cap, in π or as `found` from π, less the error of π.

        The power family spreads its error over all states, and that must not count against a cap.
        """
        if found is None:
            found = {
                name: getattr(self, name).cap_probability for name in self._solution.chain.caps
            }
        error = self.report.error_estimate if self.report.checks else 0.0
        return {name: value - error for name, value in found.items()}

    def _figures(self) -> Figures:
        from casite.figures.stationary import of_result

        return of_result(self)

    def to_dict(self) -> dict[str, Any]:
        """What `casite solve --json` prints.

        Examples
        --------
        >>> list(casite.solve("small").to_dict()["lumen"])
        ['mean', 'sd', 'cap_probability']
        """
        record = deepcopy(self._statistics)
        if self._solution.chain.space.is_spatial:
            each = self._each_channel()
            record["channel_open_probabilities"] = each.tolist()
        return {**record, "solver": self.report.to_dict()}

    def _table(self) -> tuple[str, list[Row]]:
        values, rows = flatten(self._statistics), dict[str, str]()
        for each in self._solution.chain.space.network.statistics:
            value, (*outer, last) = values[each.name], each.path
            if outer[-1:] == ["occupancy"] and outer != ["populations", "occupancy"]:
                label = each.label.removesuffix(f" {last}")
                rows[label] = f"{rows[label]}, " if label in rows else ""
                rows[label] += f"{last} {value:.4g}"
            elif last == "sd" and outer:
                rows[outer[0]] += f", sd {value:.4g} {each.unit}"
            elif each.diagnostic:
                cap = self._solution.chain.caps[outer[0]]
                bound = "at most " * (outer[0] == probabilities.domain_on_points(self._solution))
                rows[outer[0]] += f"; {bound}{value:.1e} at the cap of {cap} ions"
            else:
                rows[each.label] = quantity(value, each.unit)
        channels = f"{self.site.channels} channel{'s' * (self.site.channels != 1)}"
        if (subunits := self.site.gating.subunits) > 1:
            channels += f" of {subunits} subunits"
        channels += "".join(f" and {p.channels} {n}" for n, p in self.site.populations.items())
        if self.site.outside is not None:
            channels += f" at {self.site.outside.voltage:g} mV"
        title = f"{self.site.name}: {channels}, {self.states:,} states"
        title += "".join(
            f" and a continuous {n}" for n in self._solution.chain.space.network.drifts
        )
        return title, [*rows.items(), ("solver", str(self.report))]
