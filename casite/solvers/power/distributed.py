"""A stepper whose columns are advanced by Dask workers.

Workers keep only the matrix. Columns travel with each task, so a task can be rerun anywhere, and
since a column's arithmetic does not depend on its neighbours, neither does the answer depend on
how many workers there are.
"""

from __future__ import annotations

import uuid
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from casite.core.arrays import Floats
from casite.core.dask_client import connect, connected, results, workers
from casite.core.threads import spans
from casite.errors import InputError, NoAnswerError


class DaskStepper:
    """Shares out the columns among the workers that are there at each call."""

    def __init__(self, client: Any, name: str, size: int) -> None:
        self._client, self._name, self.size = client, name, size

    def advance(self, block: Floats, steps: int) -> Floats:
        """(Pᵀ)^steps times a block of shape (size, s)."""
        from casite.solvers.power.plugins import advance_columns

        client, width = self._client, block.shape[1]
        addresses = workers(client)[:width]
        with connected(client), warnings.catch_warnings():
            # Dask advises scattering, but scattered data would die with its worker.
            warnings.filterwarnings("ignore", "Sending large graph")
            futures = [
                client.submit(
                    advance_columns,
                    self._name,
                    np.ascontiguousarray(block[:, begin:end]),
                    steps,
                    workers=[address],
                    allow_other_workers=True,
                    pure=False,
                )
                for address, (begin, end) in zip(
                    addresses, spans(width, len(addresses)), strict=True
                )
            ]
        try:
            return np.concatenate(results(client, futures), axis=1)
        finally:
            for future in futures:
                future.release()


@contextmanager
def dask_stepper(source: Any, scheduler: Any) -> Iterator[DaskStepper]:
    """A stepper for what `make_stepper` takes. Workers hold the source until the block ends."""
    with connect(scheduler) as client:
        from casite.solvers.power.plugins import Matrix, Release

        name = f"casite-{uuid.uuid4().hex}"
        matrix = Matrix(source)
        try:
            try:
                with connected(client):
                    client.register_plugin(Release(name, client.id), name=name)
                    client.register_plugin(matrix, name=name)
            except ImportError as error:
                raise InputError(
                    f"The Dask scheduler and every worker need this version of casite: {error}."
                ) from error
            del matrix  # a second copy of the source
            yield DaskStepper(client, name, source.shape[0])
        finally:
            # Either may be absent, or the scheduler gone, and that must not hide the reason.
            for remove in (client.unregister_worker_plugin, client.unregister_scheduler_plugin):
                with suppress(NoAnswerError, ValueError, KeyError), connected(client):
                    remove(name)
