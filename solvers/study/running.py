"""Advancing an experiment within a budget of CPU time, from wherever it stopped.

The widest unfinished block leads, and is charged the time. The narrower ones ride with it, and go
on from there once it has finished or spent its budget.
"""

from __future__ import annotations

import hashlib
import sys
import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import sparse

import casite
from casite.core.arrays import Floats
from casite.core.files import atomic_path
from casite.core.threads import one_blas_thread
from casite.errors import InputError
from casite.solvers.power.steppers import make_stepper
from solvers.study import records
from solvers.study.plan import EXTRACT, SEED, TOL, Experiment, Subject
from solvers.study.records import Record, Run, Setup
from solvers.study.trajectory import Trajectory
from solvers.timing import machine

_SAVE_SECONDS = 60.0


def _state_path(state: Path, experiment: Experiment, block: int) -> Path:
    return state / f"{experiment.name}-{block}.npz"


def forget(experiment: Experiment, out: Path, state: Path) -> None:
    (out / f"{experiment.name}.json").unlink(missing_ok=True)
    for block in experiment.blocks:
        _state_path(state, experiment, block).unlink(missing_ok=True)


def _setup(P: sparse.csr_array) -> Setup:
    # In single precision, so that another machine's last digits do not make it another matrix.
    sums = (P @ np.random.default_rng(0).random(P.shape[0]))[:: P.shape[0] // 1000 + 1]
    checksum = hashlib.sha256(sums.astype("<f4").tobytes()).hexdigest()[:16]
    return Setup(
        states=P.shape[0], nonzeros=P.nnz, checksum=checksum, tol=TOL, seed=SEED, extract=EXTRACT
    )


def _wanted(run: Run | None, budget: float = np.inf) -> bool:
    return run is None or (
        run.seconds < budget and not all(run.finished(window, TOL) for window in run.readings)
    )


def _decay_rates(subject: Subject, count: int) -> list[float]:
    """−ln|λ| a step, for the sound ones of the first `count` eigenvalues."""
    found = casite.spectrum(subject, count)
    moduli = np.sort(np.abs(found.eigenvalues[: found.sound]))[::-1]
    return [0.0, *(float(f"{rate:.6g}") for rate in -np.log(moduli[1:]))]


@dataclass(frozen=True)
class _Runner:
    experiment: Experiment
    trajectory: Trajectory
    record: Record
    path: Path
    state: Path

    def lead(self, size: int, budget: float) -> None:
        runs, block = self._resumed(size)
        own = runs[size]
        while True:
            before, began = own.seconds, time.process_time()
            while _wanted(own, min(budget, before + _SAVE_SECONDS)):
                block = self.trajectory.onward(runs, block)
                own.seconds = round(before + time.process_time() - began, 3)
            self._save(size, runs, block)
            if not _wanted(own, budget):
                return

    def _saved_runs(self) -> dict[Path, dict[int, Run]]:
        """The runs of each saved block of this matrix, narrowest first."""
        found = {}
        for size in sorted(self.experiment.blocks):
            if (path := _state_path(self.state, self.experiment, size)).exists():
                with np.load(path, allow_pickle=False) as saved:
                    held = Record.model_validate_json(str(saved["record"]))
                if held.setup == self.record.setup:
                    found[path] = {s: run for s, run in held.runs.items() if s <= size}
        return found

    def _resumed(self, size: int) -> tuple[dict[int, Run], Floats]:
        """The furthest saved block that holds this one, with the runs that no other has passed."""
        windows, saved = self.experiment.windows, self._saved_runs()
        runs = {s: Run(readings={t: [] for t in windows}) for s in self.experiment.blocks}
        if holding := [path for path, held in saved.items() if size in held]:
            path = max(holding, key=lambda path: saved[path][size].step)
            with np.load(path, allow_pickle=False) as file:
                runs, block = saved[path], np.ascontiguousarray(file["block"][:, :size])
        else:
            block = self.trajectory.start(size)
        riders = {
            s: run
            for s, run in runs.items()
            if s < size
            and _wanted(self.record.runs.get(s))
            and all(held.get(s, run).step <= run.step for held in saved.values())
        }
        return {**riders, size: runs[size]}, block

    def _save(self, size: int, runs: dict[int, Run], block: Floats) -> None:
        """A saved block holds its own readings, so a kill between two files loses nothing."""
        if widest := max((s for s, run in runs.items() if _wanted(run)), default=0):
            held = Record(setup=self.record.setup, machine=self.record.machine, runs=runs)
            self.state.mkdir(parents=True, exist_ok=True)
            with atomic_path(_state_path(self.state, self.experiment, widest)) as temporary:
                np.savez(temporary, block=block[:, :widest], record=held.model_dump_json())
        for s, run in runs.items():
            # A run whose block was lost starts again, and shows only once it has caught up.
            if not _wanted(run) or run.step >= self.record.runs.get(s, run).step:
                self.record.runs[s] = run
        records.write(self.path, self.record)
        if widest < size:
            _state_path(self.state, self.experiment, size).unlink(missing_ok=True)


def advance(
    experiment: Experiment, budget: float, out: Path, state: Path, only: list[int] | None = None
) -> bool:
    """Let each block size lead until it has had `budget` CPU seconds. Says whether any ran."""
    path = out / f"{experiment.name}.json"
    record = records.read(path)
    runs = record.runs if record else {}
    blocks = [block for block in experiment.blocks if _wanted(runs.get(block), budget)]
    blocks = [block for block in blocks if only is None or block in only]
    if experiment.load is None or (not blocks and (record is None or record.rates)):
        return False
    subject, P, truth = experiment.load()
    record = record or Record(setup=_setup(P), machine=machine())
    if record.setup != _setup(P):
        raise InputError(f"{path} is of another matrix or other settings. --restart discards it.")
    if not record.rates:
        record.rates = _decay_rates(subject, max(experiment.blocks) + 1)
        records.write(path, record)
    trajectory = Trajectory(make_stepper(P), truth, P.nnz, max(experiment.windows))
    runner = _Runner(experiment, trajectory, record, path, state)
    # Idle BLAS threads spin, which would be charged to the budget.
    with one_blas_thread():
        for block in sorted(blocks, reverse=True):
            if not _wanted(record.runs.get(block)):
                continue
            # Compiling, and laying out the matrix, are not charged.
            trajectory.stepper.advance(np.ones((P.shape[0], min(block, 32))), 16)
            runner.lead(block, budget)
            run = record.runs[block]
            done = sum(run.finished(window, TOL) for window in run.readings)
            print(
                f"{experiment.name}, s = {block}: {run.step:,} steps, {run.seconds:.1f} CPU s; "
                f"{done} of {len(run.readings)} windows finished",
                file=sys.stderr,
            )
    return True
