"""`stationary`: from any chain and any method to one kind of answer."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from casite.core.arrays import Floats
from casite.core.kernels import clock
from casite.errors import InputError
from casite.solvers.choice import choose_method
from casite.solvers.levels.classes import period
from casite.solvers.long_run import long_run, starting_distribution
from casite.solvers.method import Method, Outcome
from casite.solvers.problem import Problem
from casite.solvers.recognition.inputs import as_table
from casite.solvers.recognition.interpretation import Say, check_choices, interpret
from casite.solvers.report import NotConvergedError, NotUniqueError, Report, Solution

__all__ = ["choose_method", "solve_matrix", "solve_problem", "stationary"]


def stationary(
    matrix: Any,
    method: Method | str | None = None,
    *,
    kind: str | None = None,
    orientation: str | None = None,
    start: Any = None,
    **settings: Any,
) -> Solution:
    """The stationary distribution of a dense or sparse array, a DataFrame or a `LinearOperator`.

    Parameters
    ----------
    matrix : array_like, sparse array, DataFrame or LinearOperator
        Transition probabilities, or rates in any one unit of inverse time.
    method : str or method object, optional
        "auto", "gth", "multilevel", "power", "block" or "window", or an object such as
        `Multilevel(tol=1e-12)`. The default is "auto", and "block" for an operator.
    kind : {"dtmc", "ctmc"}, optional
        Whether it holds probabilities or rates. By default the sums tell.
    orientation : {"rows", "columns"}, optional
        Whether a row or a column holds the moves out of a state. By default the sums tell.
    start : int, str or array_like, optional
        A state or a distribution to start from. With several closed classes, it decides their
        weights in the long run.
    **settings
        Arguments of the named method's class, such as `tol`, `max_steps` or `block`.

    Returns
    -------
    Solution
        π, the report, and `notes` on what was assumed.

    Raises
    ------
    NotUniqueError
        If there are several closed classes, and no `start`.
    NotConvergedError
        If the method stops short of its tolerance.

    Examples
    --------
    >>> solution = casite.solvers.stationary([[0.9, 0.1], [0.4, 0.6]])
    >>> solution.pi.round(6), solution.kind
    (array([0.8, 0.2]), 'dtmc')
    """
    if hasattr(matrix, "rmatvec") and method in (None, "auto") and "window" not in settings:
        method = "block"
    chosen = choose_method(method, **settings)
    return solve_matrix(matrix, chosen, kind, orientation, start)


def solve_matrix(
    matrix: Any,
    method: Method,
    kind: str | None,
    orientation: str | None,
    start: Any,
    listener: Say | None = None,
) -> Solution:
    """`stationary`, with a listener that hears each note at once, even if no answer follows."""
    check_choices(kind, orientation)
    began, notes = clock(), []

    def say(note: str) -> None:
        notes.append(note)
        if listener is not None:
            listener(note)

    if hasattr(matrix, "rmatvec"):
        from casite.solvers.recognition.operators import checked_operator

        if start is not None:
            raise InputError("An operator does not show its closed classes, so it takes no start.")
        return solve_problem(Problem(*checked_operator(matrix, kind, orientation)), method, began)
    table = as_table(matrix)
    for note in table.stored.notes:
        say(note)
    problem = Problem(*interpret(table, kind, orientation, say), name=table.state)
    weights = None if start is None else starting_distribution(table, start)
    try:
        if weights is not None and len(problem.classes) > 1:
            say(f"Of {len(problem.classes):,} closed classes, the start decides the weights.")
            outcome = long_run(problem, method, weights)
            solution = _reported(problem, outcome, outcome.x, began)
        else:
            solution = solve_problem(problem, method, began)
            _describe(problem, say)
    except NotUniqueError as error:
        error.args = (f"{error} Give --start STATE (start=) for the long run from that state.",)
        raise
    labels = None if table.labels is None else tuple(table.labels)
    return replace(solution, pi=table.labelled(solution.pi), labels=labels, notes=tuple(notes))


def _describe(problem: Problem, say: Say) -> None:
    states = problem.states_of(problem.classes[0])
    if transient := problem.size - len(states):
        if len(states) == 1:
            say(f"All the probability ends in the absorbing state {problem.name(int(states[0]))}.")
        say(f"Exactly 0 goes to the states that cannot be returned to: {transient:,} of them.")
    restless = problem.kind == "dtmc" and not problem.chain.diagonal()[states].any()
    if restless and (steps := period(problem.chain[states][:, states])) > 1:
        say(f"The chain has period {steps}: it does not converge to π, which is its time average.")


def solve_problem(problem: Problem, method: Method, began: float | None = None) -> Solution:
    """Run a method and report on it. The time counts from `began` on the kernels' clock."""
    began = clock() if began is None else began
    outcome = method.run(problem)
    return _reported(problem, outcome, problem.expand(outcome.x), began)


def _reported(problem: Problem, outcome: Outcome, pi: Floats, began: float) -> Solution:
    report = Report(
        method=outcome.method,
        converged=not outcome.failure,
        residual=problem.residual(outcome.x) if outcome.residual is None else outcome.residual,
        error_estimate=float(outcome.error_estimate),
        steps=outcome.steps,
        matvecs=outcome.matvecs,
        passes=outcome.passes,
        seconds=clock() - began,
        **outcome.extras,
    )
    if outcome.failure:
        raise NotConvergedError(f"{outcome.failure} ({report})", pi, report)
    return Solution(pi, report, problem.kind)
