"""The long-run distribution from a given start, in a chain with several closed classes.

It is each class's own stationary distribution, times the chance of ending in that class. Those
chances come from a stationary problem too: merge each class into one state, which leads back to
the start at rate 1. The merged states' probabilities are then in proportion to the chances.
"""

from __future__ import annotations

import numbers
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.errors import InputError, suggestion
from casite.solvers.method import Method, Outcome
from casite.solvers.power.method import BlockPower
from casite.solvers.problem import Problem
from casite.solvers.recognition.inputs import Table


def starting_distribution(table: Table, start: Any) -> Floats:
    """From a state's label or number, weights by state, or a weight for every state."""
    size = table.matrix.shape[0]
    weights = np.zeros(size)
    try:
        if isinstance(start, Mapping) or hasattr(start, "to_dict"):
            for state, weight in dict(start).items():
                weights[_state(table, state)] += weight
        elif np.ndim(start) == 0:
            weights[_state(table, start)] = 1
        else:
            weights = np.array(start, float)
    except InputError:
        raise
    except (TypeError, ValueError):
        weights = np.zeros(0)
    if weights.shape != (size,) or not (weights.min() >= 0 and 0 < weights.sum() < np.inf):
        raise InputError(
            f"start must be a state, or a distribution over the {size:,} states. "
            "For a starting block, use BlockPower(start=...)."
        )
    return weights / weights.sum()


def _state(table: Table, state: Any) -> int:
    """A label wins over a number, which counts from 0."""
    text, labels, size = str(state), table.labels or (), table.matrix.shape[0]
    if text in labels:
        if labels.count(text) > 1:
            raise InputError(f"More than one state has the label {text!r}.")
        return labels.index(text)
    numbered = isinstance(state, numbers.Integral | str) and text.isdecimal() and len(text) < 19
    if numbered and int(text) < size and not any(label.isdecimal() for label in labels):
        return int(text)
    advice = suggestion(text, labels) if labels else f" The states are 0 to {size - 1}."
    raise InputError(f"There is no state {text!r} to start from.{advice}")


def long_run(problem: Problem, method: Method, start: Floats) -> Outcome:
    """The outcome's vector is on all of the problem's states."""
    if isinstance(method, BlockPower):  # its start and checkpoint suit one matrix, not many
        method = replace(method, checkpoint=None, start=None)
    matrix, classes = problem.chain, [problem.states_of(nodes) for nodes in problem.classes]
    chances, outcomes = _chances(problem, classes, method, start)
    pi = np.zeros(problem.size)
    error = sum(outcome.error_estimate for outcome in outcomes)
    for chance, states in zip(chances, classes, strict=True):
        pi[states] = chance
        if chance > 0 and len(states) > 1:
            part = Problem(matrix[states][:, states], problem.kind)
            outcomes.append(method.run(part))
            pi[states] *= part.expand(outcomes[-1].x)
            error += chance * outcomes[-1].error_estimate
    steps, matvecs, passes = np.sum([(o.steps, o.matvecs, o.passes) for o in outcomes], axis=0)
    failure = next((outcome.failure for outcome in outcomes if outcome.failure), "")
    flow = pi @ problem.transition_matrix() - pi
    residual = float(np.linalg.norm(flow) / np.linalg.norm(pi))
    name = max(outcomes, key=lambda outcome: len(outcome.x)).method
    return Outcome(name, pi, error, int(steps), int(matvecs), int(passes), failure, residual)


def _chances(
    problem: Problem, classes: list[Ints], method: Method, start: Floats
) -> tuple[Floats, list[Outcome]]:
    count, merged = len(classes), np.full(problem.size, -1)
    merged[np.concatenate(classes)] = np.repeat(np.arange(count), list(map(len, classes)))
    transient = np.flatnonzero(merged < 0)
    merged[transient] = count + np.arange(len(transient))
    hub = count + len(transient)  # on the way back, so that each class needs only one link
    moves = problem.chain[transient].tocoo()
    keep = moves.col != transient[moves.row]
    source, rates = moves.row[keep], moves.data[keep]
    # Only the order of visits matters, so each state is left at rate 1.
    rates = rates / np.bincount(source, rates)[source]
    begun = np.flatnonzero(start)
    rows = np.concatenate([count + source, np.arange(count), np.full(len(begun), hub)])
    columns = np.concatenate([merged[moves.col[keep]], np.full(count, hub), merged[begun]])
    rates = np.concatenate([rates, np.ones(count), start[begun]])
    cycle = Problem(
        sparse.csr_array((rates, (rows, columns)), shape=(hub + 1, hub + 1)),
        watch=lambda x: x[:count],
    )
    outcome = method.run(cycle)
    ends = cycle.expand(outcome.x)[:count]
    if not ends.any():
        failure = "The chain ends too slowly for double precision to say where."
        return np.full(count, 1 / count), [replace(outcome, error_estimate=2.0, failure=failure)]
    # GTH is accurate in each entry, and the multilevel method settles the watched ones to 1000·tol.
    error = outcome.error_estimate * (1 if outcome.method == "gth" else 2 / ends.sum())
    error = min(error, 2e3 * method.tol if outcome.method == "multilevel" else 2.0)
    return ends / ends.sum(), [replace(outcome, error_estimate=error)]
