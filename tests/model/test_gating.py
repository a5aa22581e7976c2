import re

import pytest

from casite.errors import InputError, NoAnswerError
from casite.model.spec.gating import Gating, Transition


def scheme(edges="CO OC", **changes):
    steps = [{"from": a, "to": b, "rate": "k"} for a, b in edges.split()]
    table = {"states": ["C", "O"], "open": ["O"], "transitions": steps, "parameters": {"k": 1}}
    return Gating(**table | changes)


def test_the_graph_keeps_parallel_transitions():
    graph = scheme("CO CO OC").graph()
    assert dict(graph.nodes(data="open")) == {"C": False, "O": True}
    step = Transition(source="C", target="O", rate="k")
    assert graph.edges["C", "O"]["transitions"] == (step, step)


def test_a_transient_state_is_not_a_closed_class():
    assert scheme("CO", open=[]).require_one_closed_class() is None


def test_closed_classes_are_named():
    with pytest.raises(NoAnswerError, match=r"\{C, O\} and \{X\}.*'X' has no transitions at all"):
        scheme(states=list("COX")).require_one_closed_class()
    with pytest.raises(NoAnswerError, match=r"\{O\} and \{X\}.*unique\. Add"):
        scheme("CO CX", states=list("COX")).require_one_closed_class()


def test_parameters_are_copied_and_frozen():
    values = {"k": -1}
    gating = scheme(parameters=values)
    values["k"] = 2
    assert gating.parameters == {"k": -1.0}
    with pytest.raises(TypeError):
        gating.parameters["k"] = 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"states": []}, "states: a scheme needs"),
        ({"states": ["C", "O", "C"]}, "'C' is listed more than once"),
        ({"states": ["C", "O", "ca"]}, "'ca' is reserved"),
        ({"states": ["C", "O", 110]}, "text in quotes, not 110"),
        ({"states": ["C", "O "]}, "stray spaces"),
        ({"open": "O"}, "open: must be a list"),
        ({"open": ["o"]}, "open: unknown state 'o'. Did you mean 'O'?"),
        ({"edges": "CO OO"}, "transition 2 (O -> O): from and to must be different"),
        ({"transitions": ["C"]}, "transition 1: must be a table"),
        ({"parameters": {"k": 1, "ca": 1}}, "parameters.ca: this name is reserved"),
        ({"parameters": {"k": 1, "k-1": 1}}, "parameters.k-1: a name is"),
        ({"parameters": {"k": True}}, "parameters.k: must be a number, not true"),
    ],
)
def test_refusals(changes, message):
    with pytest.raises(InputError, match=re.escape(message)):
        scheme(**changes)
