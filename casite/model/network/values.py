"""The quantities of a network at given inputs, and their derivatives."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from casite.model.network.parts import Network
from casite.model.rates.formulas import summed_to


class Values(dict[str, Any]):
    """Each quantity, computed when first asked for. Inputs are numbers or arrays."""

    def __init__(self, network: Network, inputs: Mapping[str, Any] = {}) -> None:
        super().__init__({**network.parameters, **network.constants, **inputs})
        self.network = network

    def __missing__(self, name: str) -> Any:
        self[name] = self.network.formulas[name].value(self.__getitem__)
        return self[name]

    def gradient(self, weights: Mapping[str, Any], absolute: bool = False) -> dict[str, Any]:
        """The derivative of Σ weights[name]·self[name] with respect to each input.

        One backward pass gives them all. `absolute` is as for `Formula.gradient`.
        """
        found = {name: summed_to(each, self[name]) for name, each in weights.items()}
        for name, formula in reversed(self.network.formulas.items()):
            if name in found:
                for used, term in formula.gradient(self.__getitem__, found.pop(name), absolute):
                    found[used] = found.get(used, 0.0) + term
        return found
