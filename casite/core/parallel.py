"""Mapping a function over items, on local threads or on Dask, with each result as it finishes."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial
from queue import SimpleQueue
from typing import Any, TypeVar

from casite.core import dask_client
from casite.core.threads import alone, one_blas_thread, spans
from casite.errors import NoAnswerError

Item = TypeVar("Item")
Value = TypeVar("Value")


def as_finished(
    function: Callable[[Item, int], Value],
    items: Sequence[Item],
    threads: int = 1,
    client: Any = None,
    if_killed: Callable[[NoAnswerError], Value] | None = None,
) -> Generator[tuple[Item, Value], None, None]:
    """Each item with `function(item, worker)`, as it finishes. Closing the iterator ends the work.

    The workers are local `threads`, or the threads of a `client` from `dask_client.connect`. They
    are numbered from 0. Each does one item at a time, from a run of neighbouring items, so the
    function may keep something under that number for the next item. An item that kills several
    Dask workers has the value `if_killed(error)`, or else raises that error.
    """
    if client is not None:
        with dask_client.connected(client):
            homes = [[name] for name, count in client.nthreads().items() for _ in range(count)]
        homes = homes or [[]]
        remote = partial(_on_dask, function, client, homes, if_killed)
        yield from _in_runs(remote, items, len(homes))
    elif min(threads, len(items)) <= 1:
        yield from ((item, function(item, 0)) for item in items)
    else:
        with one_blas_thread():
            yield from _in_runs(partial(_on_one_core, function), items, threads)


def _in_runs(
    function: Callable[[Item, int], Value], items: Sequence[Item], workers: int
) -> Generator[tuple[Item, Value], None, None]:
    """One future at a time for each worker, as Dask blames a death on all of a worker's tasks."""
    runs = [deque(items[begin:end]) for begin, end in spans(len(items), workers)]
    running: dict[Future[Value], tuple[Item, int]] = {}
    inboxes: list[SimpleQueue[tuple[Future[Value], Item] | None]] = [SimpleQueue() for _ in runs]

    def start(worker: int) -> None:
        run = runs[worker]
        if not run:  # take over the far half of the longest run
            longest = max(runs, key=len)
            run.extendleft([longest.pop() for _ in range((len(longest) + 1) // 2)])
        if run:
            future, item = Future[Value](), run.popleft()
            running[future] = item, worker
            inboxes[worker].put((future, item))

    def serve(worker: int) -> None:
        while task := inboxes[worker].get():
            future, item = task
            try:
                future.set_result(function(item, worker))
            except BaseException as error:
                future.set_exception(error)

    try:
        for worker in range(min(workers, len(items))):
            start(worker)
            # A daemon, since Python waits for a ThreadPoolExecutor at exit, even after Ctrl-C.
            threading.Thread(target=serve, args=(worker,), daemon=True).start()
        while running:
            for future in wait(running, dask_client.POLL_SECONDS, FIRST_COMPLETED).done:
                item, worker = running.pop(future)
                value = future.result()
                start(worker)
                yield item, value
    finally:
        for inbox in inboxes:
            inbox.put(None)


def _on_one_core(function: Callable[[Item, int], Value], item: Item, worker: int) -> Value:
    with alone():
        return function(item, worker)


def _on_dask(
    function: Callable[[Item, int], Any],
    client: Any,
    homes: list[list[str]],
    if_killed: Callable[[NoAnswerError], Any] | None,
    item: Item,
    worker: int,
) -> Any:
    """One item's value. `homes` has each worker's address, or none once that worker has died."""
    from distributed import KilledWorker

    home = homes[worker]
    where = {"workers": home, "allow_other_workers": True} if home else {}
    with dask_client.connected(client):
        task = client.submit(_on_one_core, function, item, worker, pure=False, **where)
    fetching = dask_client.fetch(client, [task])
    while home and not wait([fetching], dask_client.POLL_SECONDS).done:
        if home[0] not in dask_client.workers(client):
            # If all workers were down at once, Dask would keep the task for this address for ever.
            fetching.cancel()
            task.release()
            homes[worker] = []
            return _on_dask(function, client, homes, if_killed, item, worker)
    try:
        return dask_client.fetched(client, fetching)[0]
    except NoAnswerError as error:
        if if_killed is None or not isinstance(error.__cause__, KilledWorker):
            raise
        return if_killed(error)
