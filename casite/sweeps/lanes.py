"""Sharing points among threads or workers, so that each gets a run of neighbours."""

from __future__ import annotations

import queue
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from typing import Any, TypeVar

from casite.core.threads import spans

Item = TypeVar("Item")

# Windows notices Ctrl-C only between waits, so each lasts at most this many seconds.
_LONGEST_WAIT = 0.2


def _next(finished: queue.SimpleQueue[Item]) -> Item:
    while True:
        with suppress(queue.Empty):
            return finished.get(timeout=_LONGEST_WAIT)


def in_lanes(
    items: Sequence[Item], lanes: int, job: Callable[[int, Item], Any]
) -> Iterator[tuple[Item, Any]]:
    """Each item with `job(lane, item)`, as it finishes. Closing the iterator ends the work."""
    if lanes == 1:
        yield from ((item, job(0, item)) for item in items)
        return
    runs = [deque(items[begin:end]) for begin, end in spans(len(items), lanes)]
    lock, finished = threading.Lock(), queue.SimpleQueue[tuple[Any, Any]]()

    def drive(lane: int) -> None:
        while True:
            with lock:
                if not runs[lane]:  # take over the far half of the longest run
                    longest = max(runs, key=len)
                    runs[lane].extendleft([longest.pop() for _ in range((len(longest) + 1) // 2)])
                if not runs[lane]:
                    return
                item = runs[lane].popleft()
            try:
                finished.put((item, job(lane, item)))
            except BaseException as error:
                finished.put((item, error))
                return

    try:
        for lane in range(lanes):  # as daemons, so that Ctrl-C need not wait for a long point
            threading.Thread(target=drive, args=(lane,), daemon=True).start()
        for _ in items:
            item, outcome = _next(finished)
            if isinstance(outcome, BaseException):
                raise outcome
            yield item, outcome
    finally:
        with lock:
            for run in runs:
                run.clear()
