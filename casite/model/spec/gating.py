"""The gating scheme of one channel: its states, transitions and parameters."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import replace
from graphlib import CycleError, TopologicalSorter
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from casite.errors import InputError, NoAnswerError, suggestion
from casite.model.rates.parsing import RESERVED, VARIABLES, Rate, is_name, parse_rate
from casite.model.spec.schema import BadKeyError, Flag, Frozen, Table, Whole, real_number, shown
from casite.model.spec.transition import Transition, state_name

if TYPE_CHECKING:
    import networkx

    from casite.model.spec.balance import Balance

# The table of a chain's states has these columns beside one for each gating state.
_COLUMNS = ("n_open", "lumen_ions", "cytosol_ions", "ca_lumen", "ca")
# In a key such as gating.open these mean the table's own entry, even if a parameter has the name.
GATING_KEYS = ("states", "open", "transitions", "parameters", "holds_ions", "scheme")


def _listed(value: object) -> tuple:
    if not isinstance(value, list | tuple):
        raise InputError(f"must be a list in square brackets, not {shown(value)}.")
    return tuple(value)


def _parameter(value: object) -> float | str:
    """A number, or the text of an expression that names something."""
    if not isinstance(value, str):
        return real_number(value)
    rate = parse_rate(value)
    return float(rate.expression) if rate.expression.is_Number else rate.text


def _in_transition(number: int, source: object, target: object, problem: object) -> BadKeyError:
    ends = f" ({source} -> {target})" if source and target else ""
    return BadKeyError("", f"transition {number}{ends}: {problem}")


class Gating(Table):
    """The gating scheme of a channel, or of each of its `subunits`.

    A channel conducts while `opens_with` of its subunits, by default all, are in `open` states.
    Transitions between the same two states add. A parameter is a number, or an expression's text.
    """

    states: tuple[str, ...]
    open: tuple[str, ...]
    transitions: tuple[Transition, ...]
    parameters: Mapping[str, Any] = Frozen({})
    holds_ions: Flag = False
    subunits: Whole = Field(default=1, ge=1, le=100)
    opens_with: Whole | None = Field(default=None, ge=1)

    @classmethod
    def file_keys(cls) -> list[str]:
        """The keys of [gating]; `scheme` is replaced by the others as a file is read."""
        return [*super().file_keys(), "scheme"]

    @field_validator("states", "open", mode="plain")
    @classmethod
    def _check_states(cls, value: object) -> tuple[str, ...]:
        names = tuple(map(state_name, _listed(value)))
        for name, times in Counter(names).items():
            if times > 1:
                raise InputError(f"{name!r} is listed more than once.")
            if name in _COLUMNS:
                raise InputError(f"{name!r} is reserved, and cannot name a state.")
        return names

    @field_validator("transitions", mode="plain")
    @classmethod
    def _check_transitions(cls, value: object) -> tuple[Transition, ...]:
        transitions = []
        for number, entry in enumerate(_listed(value), start=1):
            if isinstance(entry, Mapping):
                try:
                    entry = Transition(**{str(key): item for key, item in entry.items()})
                except InputError as error:
                    ends = entry.get("from"), entry.get("to")
                    raise _in_transition(number, *ends, error) from None
            if not isinstance(entry, Transition):
                example = '{ from = "C", to = "O", rate = "k" }'
                problem = f"must be a table such as {example}, not {shown(entry)}."
                raise _in_transition(number, None, None, problem)
            transitions.append(entry)
        return tuple(transitions)

    @field_validator("parameters", mode="plain")
    @classmethod
    def _check_parameters(cls, value: object) -> Frozen:
        if not isinstance(value, Mapping):
            raise InputError(f"must be a table, not {shown(value)}.")
        numbers = {}
        for name, number in value.items():
            try:
                if name in RESERVED:
                    raise InputError("this name is reserved in rates; choose another.")
                if not isinstance(name, str) or not is_name(name):
                    raise InputError("a name is a letter or _, then letters, digits or _.")
                numbers[str(name)] = _parameter(number)
            except InputError as error:
                raise BadKeyError(str(name), str(error)) from None
        return Frozen(numbers)

    @model_validator(mode="after")
    def _check_references(self) -> Self:
        if not self.states:
            raise BadKeyError("states", "a scheme needs at least one state.")
        for state in self.open:
            if state not in self.states:
                raise BadKeyError("open", self._unknown_state(state))
        for number, step in enumerate(self.transitions, start=1):
            for problem in self._unknown_names(step):
                raise _in_transition(number, step.source, step.target, problem).under("transitions")
        for name, rate in self.expressions.items():
            for problem in self._unknown_in(rate):
                raise BadKeyError(f"parameters.{name}", problem)
        if self.needed_to_open > self.subunits:
            problem = f"must be at most subunits, which is {self.subunits}, not {self.opens_with}."
            raise BadKeyError("opens_with", problem)
        for state in self.states if self.subunits > 1 else ():
            if re.fullmatch(r"channel \d+", state):  # a column of the table of states
                raise BadKeyError("states", f"{state!r} is reserved where channels have subunits.")
        if self.holds_ions:
            self._check_held_ions()
        return self

    @property
    def needed_to_open(self) -> int:
        """The active subunits with which a channel conducts."""
        return self.opens_with or self.subunits

    @property
    def numbers(self) -> dict[str, float]:
        """The parameters that are numbers."""
        return {name: v for name, v in self.parameters.items() if not isinstance(v, str)}

    @property
    def expressions(self) -> dict[str, Rate]:
        """The parameters that are expressions, each after those that it names."""
        rates = {name: parse_rate(v) for name, v in self.parameters.items() if isinstance(v, str)}
        needs = {name: sorted(rate.parameters & rates.keys()) for name, rate in rates.items()}
        try:
            return {name: rates[name] for name in TopologicalSorter(needs).static_order()}
        except CycleError as error:
            circle = error.args[1][::-1]
            problem = f"its definition is circular: {' -> '.join(circle)}."
            raise BadKeyError(f"parameters.{circle[0]}", problem) from None

    @property
    def rates(self) -> list[Rate]:
        """Every expression in the scheme: the transitions' rates, then the parameters'."""
        return [*(step.rate for step in self.transitions), *self.expressions.values()]

    @property
    def named(self) -> set[str]:
        """The parameters that the rates name, directly or through expressions, and `voltage`."""
        names = {name for step in self.transitions for name in step.rate.parameters}
        for name, rate in reversed(self.expressions.items()):
            names |= rate.parameters if name in names else set()
        return names

    @property
    def neighbours(self) -> set[str]:
        """The states that any expression names in `neighbours(STATE)`."""
        return {state for rate in self.rates for state in rate.neighbours}

    def key_of(self, parameter: str) -> str:
        """A parameter's full key, as seen from the table that holds this one."""
        return f"gating.{'parameters.' * (parameter in GATING_KEYS)}{parameter}"

    def values(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every parameter's value, beside what is `given`: ca and whatever else they name."""
        values = {**self.numbers, **given}
        for name, rate in self.expressions.items():
            if name not in given:
                values[name] = rate.evaluate(values)
        return values

    def ions_taken(self, transition: Transition) -> int:
        """With `holds_ions`, the ions that it takes from the cytosol; negative if it gives back."""
        if not self.holds_ions:
            return 0
        ends = (transition.target, transition.source)
        opposite = [step.binds for step in self.transitions if (step.source, step.target) == ends]
        return transition.binds or -max(opposite, default=0)

    def _check_held_ions(self) -> None:
        """Each state must hold the same number of ions, by whatever way it is reached."""
        import networkx

        graph = self.graph()
        held: dict[str, int] = {}
        forest = networkx.minimum_spanning_tree(graph.to_undirected(as_view=True))
        for known, state in networkx.dfs_edges(forest):
            forward = graph.has_edge(known, state)
            step = graph.edges[(known, state) if forward else (state, known)]["transitions"][0]
            held[state] = held.setdefault(known, 0) + self.ions_taken(step) * (1 if forward else -1)
        for step in self.transitions:
            if surplus := self.ions_taken(step) - held[step.target] + held[step.source]:
                cycle = [step.source, *networkx.shortest_path(forest, step.target, step.source)]
                raise BadKeyError(
                    "holds_ions",
                    f"the cycle {' - '.join(cycle)} would create or destroy {abs(surplus)} "
                    f"ion{'s' * (abs(surplus) > 1)}. Each state must hold a fixed number.",
                )

    def _unknown_state(self, state: str) -> str:
        return f"unknown state {state!r}.{suggestion(state, self.states)}"

    def _unknown_names(self, transition: Transition) -> Iterator[str]:
        for key, state in (("from", transition.source), ("to", transition.target)):
            if state not in self.states:
                yield f"{key}: {self._unknown_state(state)}"
        yield from (f"rate: {problem}" for problem in self._unknown_in(transition.rate))

    def _unknown_in(self, rate: Rate) -> Iterator[str]:
        yield from map(
            self._unknown_state, sorted((rate.counts | rate.neighbours) - {*self.states})
        )
        # The site supplies the voltage, or says that it cannot.
        for name in sorted(rate.parameters.difference(self.parameters, ["voltage"])):
            advice = suggestion(name, [*self.parameters, *sorted(VARIABLES)])
            yield f"unknown parameter {name!r}, which [gating.parameters] lacks.{advice}"

    def graph(self) -> networkx.DiGraph:
        """The scheme as a new graph. Nodes have the attribute `open`, and edges `transitions`.

        Examples
        --------
        >>> sorted(casite.load("small").gating.graph().successors("C"))
        ['CI', 'O']
        """
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from((state, {"open": state in self.open}) for state in self.states)
        for step in self.transitions:
            earlier = graph.get_edge_data(step.source, step.target, {}).get("transitions", ())
            graph.add_edge(step.source, step.target, transitions=(*earlier, step))
        return graph

    def cycles(self, ca: float, ca_lumen: float, voltage: float | None = None) -> Balance:
        """Each independent cycle's ratio of forward to backward rates, for one channel on its own.

        Parameters
        ----------
        ca, ca_lumen : float
            Cytosolic and luminal calcium, in µM.
        voltage : float, optional
            In mV, in place of the scheme's own.

        Returns
        -------
        Balance
            It has `cycles`, each with `states` and a `ratio`, and is `balanced` if all ratios are
            within 1e-3 of 1.

        Examples
        --------
        >>> casite.load("stern-1999").gating.cycles(10, 1000).balanced
        True
        """
        from casite.model.spec.balance import balance

        if voltage is None and self.lacks_voltage:
            raise InputError("The rates depend on the voltage: give voltage, in mV.")
        held = {} if voltage is None else {"voltage": real_number(voltage)}
        felt = {**self.numbers, **held}.get("voltage") if "voltage" in self.named else None

        def seen_from(state: str, calcium: Mapping[str, Any]) -> dict[str, Any]:
            counts = {f"count({each})": float(each == state) for each in self.states}
            counts |= {f"neighbours({each})": 0.0 for each in self.states}
            alone = {"channels": 1.0, "n_open": float(state in self.open)}
            return self.values({**counts, **alone, **held, **calcium})

        found = balance(self.graph(), seen_from, ca, ca_lumen)
        of = "subunit" if self.subunits > 1 else "channel"
        return replace(found, voltage=felt, of=of + " with no neighbours" * bool(self.neighbours))

    @property
    def lacks_voltage(self) -> bool:
        """Whether it names `voltage`, and has no parameter of that name."""
        named = any("voltage" in rate.parameters for rate in self.rates)
        return named and "voltage" not in self.parameters

    def require_one_closed_class(self) -> None:
        """Raise `NoAnswerError` if a channel can be trapped in more than one set of states."""
        from scipy.sparse import coo_array, csgraph  # NetworkX would add a tenth to the start-up

        number, size = {state: k for k, state in enumerate(self.states)}, len(self.states)
        steps = [(number[step.source], number[step.target]) for step in self.transitions]
        sources, targets = np.array(steps, np.int32).reshape(-1, 2).T
        links = coo_array((np.ones(len(steps)), (sources, targets)), (size, size))
        labels = csgraph.connected_components(links.tocsr(), connection="strong")[1]
        left = labels[sources[labels[sources] != labels[targets]]]
        closed = [label for label in dict.fromkeys(labels) if label not in left]
        if len(closed) == 1:
            return
        classes = [[s for s in self.states if labels[number[s]] == label] for label in closed]
        alone = [s for s in self.states if number[s] not in sources and number[s] not in targets]
        listed = " and ".join(f"{{{', '.join(members)}}}" for members in classes)
        isolated = "".join(f" State {state!r} has no transitions at all." for state in alone)
        raise NoAnswerError(
            f"The gating scheme has {len(classes)} closed classes, {listed}: a channel never "
            f"leaves the one it is in, so the stationary distribution is not unique.{isolated} "
            "Add transitions that join them, or remove the states that are not wanted."
        )
