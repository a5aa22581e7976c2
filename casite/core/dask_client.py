"""Reaching a Dask cluster, and waiting on it. Dask is an extra, imported only when asked for."""

from __future__ import annotations

import asyncio
import re
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import contextmanager
from typing import Any

from casite.errors import InputError, NoAnswerError

# Seconds for a scheduler to answer and for its first worker to appear.
CONNECT_SECONDS = 4.0
# Seconds for a worker to come back once the last one has gone.
PATIENCE_SECONDS = 60.0
# Seconds between checks on the workers. Windows also notices Ctrl-C only between waits.
POLL_SECONDS = 0.5

_ADDRESS = re.compile(r"(?:(?P<scheme>\w+)://)?(?:[\w.-]+|\[[\w:.%]+\]):(?P<port>[0-9]{1,5})/?")
_SCHEMES = (None, "tcp", "tls", "ws", "wss", "ucx")


@contextmanager
def connect(scheduler: Any) -> Iterator[Any]:
    """A `distributed.Client` that has workers, from an address, a cluster or a client.

    A client that was given is never closed, and one made here never becomes Dask's default.
    """
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            'A scheduler needs Dask, which is an extra: pip install "casite[dask]".'
        ) from error
    if isinstance(scheduler, Client):
        if scheduler.asynchronous:
            raise InputError("The Dask client is asynchronous. Give an ordinary one.")
        if scheduler.status != "running":
            raise InputError(f"The Dask client is {scheduler.status}. Give one that is running.")
        _require_workers(scheduler)
        yield scheduler
        return
    is_cluster = hasattr(scheduler, "scheduler_address")
    target = scheduler if is_cluster else _checked_address(scheduler)
    try:
        client = Client(target, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # whatever else listens on a port fails in its own way
        raise InputError(
            f"No Dask scheduler answers at {target} ({str(error) or type(error).__name__}). Give "
            "the address that `dask scheduler` prints, which is not that of its dashboard."
        ) from error
    try:
        _require_workers(client)
        yield client
    finally:
        client.close()


def _checked_address(address: Any) -> str:
    match = _ADDRESS.fullmatch(address.strip()) if isinstance(address, str) else None
    if match is None or match["scheme"] not in _SCHEMES or not 0 < int(match["port"]) < 2**16:
        raise InputError(
            "The scheduler must be an address such as tcp://127.0.0.1:8786, or a Dask client, "
            f"not {address!r}."
        )
    return match[0].removesuffix("/")


def _require_workers(client: Any) -> None:
    try:
        workers(client, CONNECT_SECONDS)
    except NoAnswerError as error:
        raise InputError(str(error)) from None


def workers(client: Any, patience: float | None = None) -> list[str]:
    """The addresses of the workers. With none for `patience` seconds, raises `NoAnswerError`."""
    patience = PATIENCE_SECONDS if patience is None else patience
    deadline = time.monotonic() + patience
    while True:
        with connected(client):
            found, address = sorted(client.nthreads()), client.scheduler.address
        if found:
            return found
        if time.monotonic() >= deadline:
            raise NoAnswerError(
                f"The Dask cluster has had no workers for {patience:g} s. "
                f"Start one with `dask worker {address}`."
            )
        time.sleep(min(POLL_SECONDS, patience / 4))


def results(client: Any, futures: Sequence[Any]) -> list[Any]:
    """The values of futures, as `client.gather` gives them, but never waiting on a dead cluster.

    Dask itself reruns the task of a worker that dies. A task's own exception is raised as it is.
    """
    return fetched(client, fetch(client, futures))


def fetch(client: Any, futures: Sequence[Any]) -> Future[list[Any]]:
    """Start to gather Dask's futures, as one future of the standard library."""

    async def gather() -> list[Any]:
        return await client.gather(list(futures), asynchronous=True)

    with connected(client):
        return asyncio.run_coroutine_threadsafe(gather(), client.loop.asyncio_loop)


def fetched(client: Any, fetching: Future[list[Any]]) -> list[Any]:
    """Wait for what `fetch` began, and put Dask's failures in plain words."""
    from distributed import KilledWorker

    try:
        while not wait([fetching], POLL_SECONDS).done:
            workers(client)
        return fetching.result()
    except KilledWorker as error:
        raise NoAnswerError(
            "Several Dask workers died while running the same task. They may have too little "
            "memory: see their logs."
        ) from error
    except CancelledError as error:
        raise NoAnswerError(
            "The Dask cluster dropped the work: its scheduler was stopped or restarted."
        ) from error
    finally:
        fetching.cancel()


@contextmanager
def connected(client: Any) -> Iterator[None]:
    """Turn the ways in which Dask reports a lost scheduler into one."""
    lost = NoAnswerError("The connection to the Dask scheduler was lost.")
    if client.status != "running":
        raise lost
    try:
        yield
    except Exception as error:
        if isinstance(error, OSError) or client.status != "running":
            raise lost from error
        raise
