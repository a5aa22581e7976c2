"""The measured statistics and their gradients under every condition, here or on Dask."""

from __future__ import annotations

import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from casite.api.sizes import cost_of
from casite.api.solved.gradients import values_and_gradients
from casite.api.solving import solve_site
from casite.api.ways import Neighbours
from casite.core.arrays import Floats
from casite.core.dask_client import connect
from casite.core.memory import available_memory
from casite.core.parallel import as_finished
from casite.core.threads import cores
from casite.errors import CasiteError, NoAnswerError, collected_warnings
from casite.formats.measurements import Measurements
from casite.model.network.compiling import network_of
from casite.model.spec.site import Site
from casite.solvers.method import Method

# A smaller solve is mostly Python, which threads only slow down.
_STATES_FOR_THREADS = 50_000
# Beside a solve, a worker holds the adjoint's systems and what its last solve left.
_WORKER_MEMORY = 4

# What the last solves left behind, by the fit's token and the condition or the worker.
_continuations: dict[tuple[str, int], Neighbours] = {}


@dataclass(frozen=True)
class Condition:
    """The `site` under one condition, and the `rows` of the data that measure it."""

    number: int
    site: Site
    where: str
    rows: list[int]
    statistics: list[str]  # one for each row


class Answer(NamedTuple):
    """A value for each measurement, and its derivative to each free parameter."""

    values: Floats
    slopes: Floats
    warnings: list[str]


@dataclass(frozen=True)
class _Job:
    token: str
    method: Method
    threshold: int | None
    allow_truncation: bool
    keeps_all: bool  # whether there is room to keep every condition's last solve


def conditions_of(data: Measurements, sites: Sequence[Site]) -> list[Condition]:
    """Those under which something was measured. `sites` has one for each of the data's."""
    rows: dict[int, list[int]] = {}
    for place, row in enumerate(data.rows):
        rows.setdefault(row.condition, []).append(place)
    return [
        Condition(
            number,
            sites[number],
            ", ".join(f"{key}={value}" for key, value in data.conditions[number].items()),
            places,
            [data.rows[place].statistic for place in places],
        )
        for number, places in rows.items()
    ]


def _located(condition: Condition, message: str) -> str:
    return f"At {condition.where}: {message}" if condition.where else message


def _solve(
    job: _Job, parameters: Mapping[str, float], condition: Condition, worker: int
) -> Answer | CasiteError:
    slot = job.token, condition.number if job.keeps_all else worker
    last, names = (
        _continuations.setdefault(slot, Neighbours()),
        [*dict.fromkeys(condition.statistics)],
    )
    with collected_warnings() as warnings:
        try:
            known = network_of(condition.site).parameters
            felt = {key: value for key, value in parameters.items() if key in known}
            result = solve_site(
                condition.site.replace(felt), job.method, job.allow_truncation, last
            )
            values, gradients = values_and_gradients(result, names, job.threshold, list(felt))
        except CasiteError as error:
            return error
        except MemoryError:
            return NoAnswerError("Out of memory.")
    slopes = np.zeros((len(names), len(parameters)))
    slopes[:, [key in felt for key in parameters]] = gradients
    order = [names.index(name) for name in condition.statistics]
    return Answer(np.asarray(values, float)[order], slopes[order], warnings)


def _forget(token: str) -> None:
    for slot in [slot for slot in list(_continuations) if slot[0] == token]:
        _continuations.pop(slot, None)


@dataclass(frozen=True)
class Solves:
    """Called with the free parameters, it solves every condition, each from its last solve."""

    conditions: Sequence[Condition]
    job: _Job
    threads: int
    client: Any

    def __call__(self, parameters: Mapping[str, float]) -> Answer:
        count = sum(len(each.rows) for each in self.conditions)
        whole = Answer(np.empty(count), np.empty((count, len(parameters))), [])
        work = partial(_solve, self.job, parameters)
        run = as_finished(work, self.conditions, self.threads, self.client, lambda error: error)
        with closing(run):  # all finish, so that no thread is still at work in the next call
            answers = sorted(run, key=lambda pair: pair[0].number)
        for condition, answer in answers:
            if isinstance(answer, CasiteError):
                raise FailedConditionError(_located(condition, str(answer))) from answer
            whole.values[condition.rows] = answer.values
            whole.slopes[condition.rows] = answer.slopes
            whole.warnings.extend(_located(condition, each) for each in answer.warnings)
        return whole


class FailedConditionError(NoAnswerError):
    """A condition has no answer at these parameters. The cause is its own error."""


@contextmanager
def solving(
    conditions: Sequence[Condition],
    method: Method,
    threshold: int | None,
    allow_truncation: bool,
    workers: int | None,
    scheduler: Any,
) -> Iterator[Solves]:
    """`Solves`, whose leavings are freed at the end."""
    costs = [cost_of(each.site, method) for each in conditions]
    room = available_memory() // (_WORKER_MEMORY * max(1, *(cost.memory for cost in costs)))
    pays = max(cost.states for cost in costs) >= _STATES_FOR_THREADS
    threads = int(min(workers or (cores() if pays else 1), room))
    job = _Job(uuid.uuid4().hex, method, threshold, allow_truncation, room >= len(conditions))
    with ExitStack() as stack:
        client = None if scheduler is None else stack.enter_context(connect(scheduler))
        try:
            yield Solves(conditions, job, threads, client)
        finally:
            _forget(job.token)
            if client is not None and client.status == "running":
                with suppress(OSError):
                    client.run(_forget, job.token, on_error="ignore")
