"""A whole run of the loop: its start or its checkpoint, the stopping rule, and the report."""

from __future__ import annotations

import math
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from casite.core.memory import require_memory
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.errors import InputError, warn
from casite.matrix.lines import LineChain
from casite.solvers.method import Outcome
from casite.solvers.power.checkpoint import Checkpoint, digest, fingerprint
from casite.solvers.power.error import bounded_error, measured_error
from casite.solvers.power.loop import Check, State, check, iterate, next_check, starting_state
from casite.solvers.power.settings import Settings
from casite.solvers.power.steppers import Stepper, make_stepper
from casite.solvers.problem import Problem

# Warn when the error estimate is this many times the residual that was asked for.
_FAR_LARGER = 100
_THREADED_QR = 1e8  # entries, from which a QR gains more from BLAS threads than the steps lose


def run(method: Settings, problem: Problem) -> Outcome:
    if problem.has_entries:
        problem.level  # noqa: B018 (refuses several closed classes before any step)
    columns = min(method.block, problem.size) * (3 * method.window + 3)
    what = f"A block of {method.block} with a window of {method.window}"
    require_memory(8 * problem.size * columns, what, "Make one of them smaller.")
    source = _source(method, problem)
    state = starting_state(problem.size, method, probe=not problem.has_entries)
    checkpoint = _checkpoint(method, source, state.width)
    if checkpoint is not None:
        state = checkpoint.load(state.blocks[0].shape) or state
    blas = one_blas_thread(problem.size * columns < _THREADED_QR)
    with blas, _stepper(method, source) as stepper:
        if checkpoint is not None:
            checkpoint.confirm_matrix(stepper, state, method)
        best = _converge(method, stepper, state, checkpoint)
        x = problem.reduce(best.pi)
        x = x / x.sum() if x.any() else np.full(len(x), 1 / len(x))
        errors = measured_error(problem, x) if problem.has_entries else None
        if errors is None:  # nothing short of more steps could bound an unfinished run's error
            errors = 2.0 if best.residual > method.tol else bounded_error(stepper, state, best), 0.0
    error, watched = errors
    error, failure = min(2.0, error + best.negative_mass), ""
    if best.residual > method.tol:
        failure = (
            f"The {method.name} method did not reach a residual of {method.tol:g} in "
            f"{state.step:,} steps. Try a larger --max-steps, --block or --window."
        )
    elif max(error, watched / 100) > _FAR_LARGER * method.tol:
        warn(
            f"The residual is {best.residual:.1e}, but the L1 error is about {error:.1e}"
            + (f", and statistics are off by up to {watched:.1e} of themselves" * (watched > 0))
            + ": a small residual is not a small error. Lower --tol"
            + (", or use --method auto." if problem.has_entries else ".")
        )
    rows = tuple((k, k * state.width, k, *rest) for k, *rest in state.history)
    extras = {"extraction_matvecs": state.extraction_matvecs, "checks": rows}
    counts = (state.step, state.step * state.width, state.step)
    return Outcome(method.name, x, error, *counts, failure, best.residual, extras)


def _converge(
    method: Settings, stepper: Stepper, state: State, checkpoint: Checkpoint | None
) -> Check:
    """Go on until the tolerance or `max_steps`, and return the best extraction."""
    best, step = None, state.step
    if step:
        counted = state.extraction_matvecs
        best = check(stepper, state, method)
        state.extraction_matvecs = counted  # the run that saved it has counted this one
        if best.residual <= method.tol:
            return best
    with progress(method.name.capitalize(), "steps", done=step) as bar:
        for found in iterate(stepper, method, state, bar):
            # One forced by `max_steps` is not saved: a longer run would not extract at that step.
            if checkpoint is not None and found.step == next_check(step, method.check_every):
                checkpoint.save(state)
            step = found.step
            best = found if best is None or found.residual < best.residual else best
            if found.residual <= method.tol:
                break
            bar.advance(0, f"residual {found.residual:.1e}{_time_left(method, state.history)}")
    assert best is not None
    return best


def _time_left(method: Settings, history: list[tuple[int, float, float]]) -> str:
    """From the rate at which the residual fell in the later part of the run."""
    (_, before, then), (step, residual, now) = history[len(history) * 2 // 3], history[-1]
    if not residual < before:
        return ""
    seconds = (now - then) * math.log(residual / method.tol) / math.log(before / residual)
    minutes, seconds = divmod(round(min(seconds, now * (method.max_steps / step - 1))), 60)
    return f", about {minutes // 60}:{minutes % 60:02}:{seconds:02} left"


def _source(method: Settings, problem: Problem) -> Any:
    if not method.regenerate:
        return problem.transition_matrix()
    if not isinstance(problem.chain, LineChain):
        raise InputError("Only a site's matrix can be regenerated.")
    from casite.matrix.line_operator import LineOperator

    return LineOperator(problem.chain, problem.rate)


def _stepper(method: Settings, source: Any) -> AbstractContextManager[Stepper]:
    if method.scheduler is None:
        return nullcontext(make_stepper(source))
    from casite.solvers.power.distributed import dask_stepper

    return dask_stepper(source, method.scheduler)


def _checkpoint(method: Settings, source: Any, width: int) -> Checkpoint | None:
    if method.checkpoint is None:
        return None
    identity = {key: getattr(method, key) for key in ("window", "check_every", "extract", "seed")}
    identity |= {"block": width, "tol": float(method.tol), "qr": bool(method.qr)}
    identity["start"] = "random" if method.start is None else digest(method.start)[:16]
    return Checkpoint(method.checkpoint, identity | {"matrix": fingerprint(source)})
