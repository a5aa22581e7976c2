import os
import subprocess
import sys
import threading
from itertools import pairwise

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from casite.core.parallel import as_finished


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(0, 30), st.integers(0, 5))
def test_each_item_is_done_once(count, threads):
    found = as_finished(lambda item, _: item**2, range(count), threads)
    assert sorted(found) == [(item, item**2) for item in range(count)]


def test_a_free_worker_takes_over_runs_of_neighbours():
    release, seen = threading.Event(), []

    def hold_the_first(item, worker):
        if item == 0:
            assert release.wait(30)
        return worker

    for item, worker in as_finished(hold_the_first, range(32), 2):
        if worker == 1:
            seen.append(item)
        if len(seen) == 31:
            release.set()
    assert [item for before, item in pairwise(seen) if item != before + 1] == [8, 4, 2, 1]


def test_an_error_is_raised_and_ends_the_work():
    begun = []

    def fail(item, _):
        begun.append(item)
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        list(as_finished(fail, range(100), 2))
    assert set(begun) <= {0, 50}


def test_an_interrupted_program_does_not_wait_for_its_items():
    script = """
import _thread, threading
from casite.core.parallel import as_finished

def never_ends(item, worker):
    if item:
        _thread.interrupt_main()
    threading.Event().wait()

import signal
signal.signal(signal.SIGINT, signal.default_int_handler)
list(as_finished(never_ends, [0, 1], 2))
"""
    ended = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert b"KeyboardInterrupt" in ended.stderr


def test_an_item_that_kills_its_worker_is_reported_alone():
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    import dask

    def square(item, _):
        return os._exit(1) if item == 1 else item**2

    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(
            n_workers=1, threads_per_worker=1, dashboard_address=None, silence_logs=50
        ) as workers,
        distributed.Client(workers, set_as_default=False) as client,
    ):
        found = dict(as_finished(square, range(4), client=client, if_killed=str))
    assert "died" in found.pop(1)
    assert found == {0: 0, 2: 4, 3: 9}
