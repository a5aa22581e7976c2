import json
import os
import signal
import threading
import time

import numpy as np
import pytest
from click.testing import CliRunner
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from casite.cli import main
from casite.errors import InputError
from casite.solvers import BlockPower, stationary
from casite.solvers.power.distributed import dask_stepper
from tests.support import dense_gth

# These runs are compared with each other, and some are rightly warned of their error.
pytestmark = pytest.mark.filterwarnings("ignore:The residual is")


@pytest.fixture(scope="module")
def P():
    """A walk along 40 states, with rates that differ."""
    up, down = np.random.default_rng(0).uniform(0.2, 0.4, (2, 39))
    moves = sparse.diags_array([down, up], offsets=[-1, 1])
    return sparse.csr_array(moves + sparse.diags_array(1 - moves.sum(axis=1)))


def spied(P, spy):
    """P as an operator that calls `spy` at each product, in any process but this one."""
    home, transposed = os.getpid(), P.T.tocsr()

    def product(block):
        if os.getpid() != home:
            spy()
        return transposed @ block

    return LinearOperator(
        P.shape, matvec=lambda x: P @ x, rmatvec=product, rmatmat=product, dtype=float
    )


def held(client):
    """What casite has left on the workers and the scheduler."""
    on_workers = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    on_scheduler = client.run_on_scheduler(
        lambda dask_scheduler: [*dask_scheduler.plugins, *dask_scheduler.worker_plugins]
    )
    return [n for names in (*on_workers, on_scheduler) for n in names if n.startswith("casite")]


@pytest.mark.parametrize(("block", "window"), [(1, 4), (5, 2)])
def test_same_answer_as_one_process(cluster, P, block, window):
    settings = {"block": block, "window": window, "seed": 3, "check_every": 1000, "tol": 1e-13}
    alone = stationary(P, BlockPower(**settings))
    shared = stationary(P, BlockPower(**settings, scheduler=cluster))
    np.testing.assert_array_equal(shared.pi, alone.pi)
    assert shared.report.steps == alone.report.steps
    assert np.abs(shared.pi - dense_gth(P)).sum() < 1e-8
    assert held(cluster) == []


def test_scheduler_flag(cluster):
    def solve(*more):
        arguments = ["solve", "small", "--set", "channels=2", "--method", "block", "--json"]
        result = CliRunner().invoke(main, [*arguments, "--seed", "1", *more])
        assert result.exit_code == 0, result.output
        answer = json.loads(result.stdout)
        del answer["solver"]["seconds"]
        return answer

    def tasks():
        return sum(cluster.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks()
    assert solve("--scheduler", cluster.scheduler.address) == solve()
    assert tasks() > before


def test_each_worker_takes_the_source_once(cluster, P, tmp_path):
    def arrive():
        with open(tmp_path / "arrivals", "a") as log:
            print(os.getpid(), file=log)
        return int

    class Spy:
        def __reduce__(self):
            return arrive, ()

    block = start = np.random.default_rng(1).random((40, 3))
    with dask_stepper(spied(P, Spy()), cluster) as stepper:
        for _ in range(4):
            block = stepper.advance(block, 5)
    np.testing.assert_allclose(block, np.linalg.matrix_power(P.toarray().T, 20) @ start)
    arrivals = map(int, (tmp_path / "arrivals").read_text().split())
    assert sorted(arrivals) == sorted(cluster.run(os.getpid).values())


def test_a_client_that_vanishes_leaves_nothing_behind(cluster, P):
    client = type(cluster)(cluster.scheduler.address, set_as_default=False)
    with dask_stepper(P, client):
        assert held(cluster)
        client.close()
        deadline = time.monotonic() + 20
        while held(cluster) and time.monotonic() < deadline:
            time.sleep(0.02)
        assert held(cluster) == []


def test_a_source_that_cannot_be_sent(cluster, P):
    source = spied(P, threading.Lock().locked)
    with pytest.raises(InputError, match="cannot be sent"), dask_stepper(source, cluster):
        pass


@pytest.mark.slow
def test_a_worker_killed_midway(cluster, P, tmp_path):
    products = []

    def die_once():
        products.append(None)
        if len(products) == 250:  # within the third run of 100 steps
            try:
                (tmp_path / "killed").touch(exist_ok=False)
            except FileExistsError:
                return
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))

    source, before = spied(P, die_once), set(cluster.run(os.getpid).values())
    settings = {"block": 4, "seed": 2, "check_every": 100, "tol": 1e-12}
    shared = stationary(source, BlockPower(**settings, scheduler=cluster))
    np.testing.assert_array_equal(shared.pi, stationary(source, BlockPower(**settings)).pi)
    cluster.wait_for_workers(2, timeout=60)
    assert len(before - set(cluster.run(os.getpid).values())) == 1


def test_a_worker_that_joins_gets_the_source(cluster, P, tmp_path):
    source = spied(P, lambda: (tmp_path / str(os.getpid())).touch())
    before, start = set(cluster.run(os.getpid).values()), np.eye(40, 2)
    with dask_stepper(source, cluster) as stepper:
        cluster.restart_workers(list(cluster.nthreads())[:1])
        cluster.wait_for_workers(2, timeout=60)
        np.testing.assert_allclose(stepper.advance(start, 1), P.T @ start)
    (new,) = set(cluster.run(os.getpid).values()) - before
    assert (tmp_path / str(new)).exists()
