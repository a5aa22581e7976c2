"""What runs on Dask's scheduler and workers. Importing this needs the `dask` extra."""

from __future__ import annotations

import asyncio
import threading
from typing import Any

from distributed import SchedulerPlugin, WorkerPlugin, get_worker
from distributed.protocol import pickle as wire

from casite.core.arrays import Floats
from casite.errors import InputError


class Matrix(WorkerPlugin):
    """A worker's copy of the source. The scheduler also hands it to workers that join later."""

    def __init__(self, source: Any) -> None:
        import cloudpickle

        try:
            # Packed until a task needs it: a worker that is busy in `setup` looks dead.
            self._packed = cloudpickle.dumps(source)
        except Exception as error:
            raise InputError(f"The matrix cannot be sent to Dask workers: {error}.") from error
        self._stepper: Any = None

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()

    def advance(self, block: Floats, steps: int) -> Floats:
        from casite.solvers.power.steppers import make_stepper

        with self._lock:  # a stepper has buffers of its own, and already uses every core
            if self._stepper is None:
                self._stepper = make_stepper(wire.loads(self._packed))
                self._packed = b""
            return self._stepper.advance(block, steps)


class Release(SchedulerPlugin):
    """Frees the matrix of a client that was killed before it could do so itself."""

    def __init__(self, name: str, client: str) -> None:
        self.name, self._client = name, client

    def remove_client(self, scheduler: Any, client: str) -> None:
        if client == self._client:
            self._task = asyncio.ensure_future(self._release(scheduler))

    async def _release(self, scheduler: Any) -> None:
        if self.name in scheduler.plugins:
            scheduler.remove_plugin(self.name)
        if self.name in scheduler.worker_plugins:
            await scheduler.unregister_worker_plugin(None, self.name)


def advance_columns(name: str, block: Floats, steps: int) -> Floats:
    """The task: advance some columns with this worker's matrix."""
    matrix: Any = get_worker().plugins[name]
    return matrix.advance(block, steps)
