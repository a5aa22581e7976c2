"""What a network is made of. Every quantity has a name, and the parts refer to each other by it."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, Literal

from casite.model.rates.formulas import Formula
from casite.model.spec.transition import Transition

# Whether a spark is under way. A mean with a phase counts only the time spent in that phase.
Phase = Literal["inside", "outside"] | None


@dataclass(frozen=True)
class Pool:
    """Identical channels, each of `subunits` that move among `states` one at a time.

    A channel conducts while at least `opens_with` of its subunits are in `active` states. Channels
    are counted by state, unless they are `followed` one by one. `prefix` begins the pool's names.
    """

    prefix: str
    channels: int
    states: tuple[str, ...]
    active: tuple[bool, ...]
    subunits: int
    opens_with: int
    followed: bool

    @property
    def n_open(self) -> str:
        """The name of its number of open channels."""
        return f"{self.prefix}n_open"


@dataclass(frozen=True)
class Sum:
    """A sum over the channels of a pool: of their subunits in `state`, or if None of being open.

    `view` is "total" for the plain sum, and "own" for the share of the channel that is moving.
    In a followed pool, channel j sees Σ_i W_ij·(the share of i), where W is the quantity named
    `weights`. That is "local" for the moving channel, and has a "mean" and a "variance" over j.
    """

    pool: int
    state: int | None = None
    view: Literal["total", "own", "local", "mean", "variance"] = "total"
    weights: str = ""


@dataclass(frozen=True)
class Amount:
    """The ions of a domain that has a memory. Each field names a quantity.

    `steady` is the count at which the domain would settle if no channel moved, and `cap` the
    largest count kept. A step cannot change the keys in `fixed_keys`, which give counts meaning.
    """

    ions: str
    steady: str
    cap: str
    fixed_keys: tuple[str, ...]


@dataclass(frozen=True)
class Drift:
    """A domain that has a memory but no counting noise. The first three fields name quantities.

    Between events its concentration `free` changes at `speed`, in µM per ms. That is the net of
    the `terms`, each a rate and the ions that it adds, over the `capacity` in ions per µM.
    """

    free: str
    speed: str
    capacity: str
    terms: list[tuple[str, int]] = field(default_factory=list)


@dataclass(frozen=True)
class Event:
    """Adds `change` to the ions of each domain named, at the quantity `rate` per ms.

    In a gating event one subunit of a `pool` also goes from state `source` to `target`, and the
    rate is that of each subunit. An event that would take a count out of range does not happen.
    """

    rate: str
    change: Mapping[str, int]
    pool: int | None = None
    source: int = 0
    target: int = 0
    transition: Transition | None = None  # what the user wrote, for messages


@dataclass(frozen=True)
class Mean:
    """The mean of a quantity."""

    quantity: str
    phase: Phase = None


@dataclass(frozen=True)
class Flow:
    """How often, per ms, a pool's open channels change by `step`: from `start`, or any number."""

    pool: int
    step: int
    start: int | None = None
    phase: Phase = None


@dataclass(frozen=True)
class Statistic:
    """A formula in means and flows, reported under the nested keys of `path`."""

    path: tuple[str, ...]
    label: str
    unit: str = ""
    # It is a column of every time course, and its integral is reported under this name.
    in_course: bool = False
    integral: str = ""
    # A net flux has either sign, and can be 0 by cancellation. This names the sum of its parts.
    gross: str = ""
    largest: float = math.inf
    # It tells of the computation and not of the site, so it has no gradient and no limit.
    diagnostic: bool = False

    @property
    def name(self) -> str:
        return ".".join(self.path)

    @property
    def least(self) -> float:
        return -math.inf if self.gross else 0.0


@dataclass(frozen=True, eq=False)
class Network:
    """A site's physics and statistics. Its size does not depend on the number of states.

    A name is one of the `parameters` (under its key for `--set`), the `constants`, the `sums`, an
    amount's ions, a drift's concentration, the `observables`, the `origins`, or else has one of
    the `formulas`, which come in the order of their dependence. Pool 0 is the site's own channels.

    A variance is taken about an origin, so that it does not cancel. Any number will do for one: a
    back end gives it a typical value of the quantity that it is mapped to.
    """

    domains: tuple[str, ...]
    pools: list[Pool] = field(default_factory=list)
    amounts: dict[str, Amount] = field(default_factory=dict)  # by domain
    drifts: dict[str, Drift] = field(default_factory=dict)  # by domain
    parameters: dict[str, float] = field(default_factory=dict)
    constants: dict[str, Any] = field(default_factory=dict)
    sums: dict[str, Sum] = field(default_factory=dict)
    formulas: dict[str, Formula] = field(default_factory=dict)
    events: list[Event] = field(default_factory=list)
    observables: dict[str, Mean | Flow] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    statistics: list[Statistic] = field(default_factory=list)
    spark_statistics: list[Statistic] = field(default_factory=list)
    # The quantities that describe a state, beside its counts: name → unit.
    reported: dict[str, str] = field(default_factory=dict)
    # The parameters that change along a path, so that a mean of them is not a constant.
    varying: frozenset[str] = frozenset()
    # The constants hold only while these parameters stay strictly between the two values given.
    ranges: dict[str, tuple[float, float]] = field(default_factory=dict)
    _inputs: dict[str, frozenset[str]] = field(default_factory=dict)

    def can_take(self, key: str, value: object) -> bool:
        """Whether `with_parameters` gives the network of the site with this value at this key."""
        low, high = self.ranges.get(key, (-math.inf, math.inf))
        return key in self.parameters and isinstance(value, Real) and low < float(value) < high

    def with_parameters(self, values: Mapping[str, float]) -> Network:
        """The same network, with other values for some of its parameters."""
        return replace(self, parameters={**self.parameters, **values})

    def inputs(self, names: Iterable[str]) -> frozenset[str]:
        """Every name without a formula on which these depend."""
        found: set[str] = set()
        for name in names:
            if name not in self._inputs:
                formula = self.formulas.get(name)
                self._inputs[name] = self.inputs(formula.names) if formula else frozenset([name])
            found |= self._inputs[name]
        return frozenset(found)

    def observables_of(self, names: Iterable[str]) -> list[str]:
        """The means and flows that these statistics are made of."""
        needed = self.inputs(names)
        return [name for name in self.observables if name in needed]
