"""Writing a network: formulas are text, in the grammar of rates."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from casite.model.network.parts import Event, Flow, Mean, Network, Phase, Statistic, Sum
from casite.model.rates.formulas import Formula, Operation
from casite.model.rates.parsing import parse_rate


@dataclass(frozen=True)
class Scope:
    """Adds quantities whose names begin with `prefix`. Each method returns the full name.

    A name in a formula is one of the keywords given with it, or else a quantity of this scope, or
    else one with no prefix.
    """

    network: Network
    prefix: str = ""

    def within(self, name: str) -> Scope:
        return Scope(self.network, f"{self.prefix}{name}.")

    def __getitem__(self, name: str) -> str:
        net, full = self.network, self.prefix + name
        tables = net.formulas, net.parameters, net.constants, net.sums, net.observables
        is_ions = any(full == amount.ions for amount in net.amounts.values())
        is_free = any(full == drift.free for drift in net.drifts.values())
        return full if is_ions or is_free or any(full in table for table in tables) else name

    def _add(self, table: dict[str, Any], name: str, entry: Any) -> str:
        table[self.prefix + name] = entry
        return self.prefix + name

    def parameter(self, name: str, value: float) -> str:
        return self._add(self.network.parameters, name, value)

    def constant(self, name: str, value: Any) -> str:
        return self._add(self.network.constants, name, value)

    def sum(self, name: str, *fields: Any) -> str:
        return self._add(self.network.sums, name, Sum(*fields))

    def define(self, name: str, text: str, /, **names: str) -> str:
        formula = parse_rate(text).formula.renamed(lambda used: names.get(used) or self[used])
        return self._add(self.network.formulas, name, formula)

    def total(self, name: str, quantity: str) -> str:
        """The sum of the entries of a quantity that is a fixed array."""
        return self._add(self.network.formulas, name, Formula((quantity, (Operation.SUM, 0))))

    def event(self, name: str, text: str, change: Mapping[str, int], /, **names: str) -> None:
        """Ions move at this rate: one at a time where they are counted, and else as a drift."""
        net, rate = self.network, self.define(name, text, **names)
        for domain in net.drifts.keys() & change.keys():
            net.drifts[domain].terms.append((rate, change[domain]))
        if kept := {domain: n for domain, n in change.items() if domain in net.amounts}:
            net.events.append(Event(rate, kept))

    def mean(self, text: str, phase: Phase = None, /, **names: str) -> str:
        """The mean of a formula. That of a constant is the constant, exactly."""
        net = self.network
        quantity = self.define(f"term {len(net.formulas)}", text, **names)
        if phase is None and self._is_constant(quantity):
            return quantity
        return self._add(net.observables, f"mean {len(net.observables)}", Mean(quantity, phase))

    def _is_constant(self, quantity: str) -> bool:
        net = self.network
        inputs = net.inputs([quantity])
        fixed = all(name in net.parameters or name in net.constants for name in inputs)
        return fixed and inputs.isdisjoint(net.varying)

    def variance(self, quantity: str) -> str:
        name = f"variance {len(self.network.formulas)}"
        if self._is_constant(quantity):
            return self.define(name, "0")
        names = {"x": quantity, "origin": f"origin of {quantity}"}
        self.network.origins[names["origin"]] = quantity
        first, second = (self.mean(text, **names) for text in ("x - origin", "(x - origin)^2"))
        return self.define(name, "max(second - first^2, 0)", first=first, second=second)

    def flow(self, *fields: Any) -> str:
        observables = self.network.observables
        return self._add(observables, f"flow {len(observables)}", Flow(*fields))

    def statistic(self, statistic: Statistic, text: str, /, **names: str) -> None:
        """Report a formula in means, variances and flows."""
        net = self.network
        full = {used: names.get(used) or self[used] for used in parse_rate(text).formula.names}
        Scope(net).define(statistic.name, text, **full)
        of_sparks = any(net.observables[n].phase for n in net.observables_of([statistic.name]))
        (net.spark_statistics if of_sparks else net.statistics).append(statistic)
