import socket
import sys
import time

import pytest

from casite.core import dask_client as module
from casite.core.dask_client import connect, results
from casite.errors import InputError, NoAnswerError

distributed = pytest.importorskip("distributed", reason="needs the dask extra")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(module, "CONNECT_SECONDS", 0.3)
    monkeypatch.setattr(module, "PATIENCE_SECONDS", 0.3)


@pytest.fixture
def empty():
    """A scheduler with no workers. Those that a test adds are threads."""
    with distributed.LocalCluster(
        n_workers=0,
        processes=False,
        protocol="tcp://",
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        yield cluster


def test_a_given_client_stays_open_and_our_own_is_closed(cluster):
    with connect(cluster) as client:
        assert client is cluster
    address = cluster.scheduler.address
    for target in (address, f" {address.removeprefix('tcp://')} ", cluster.cluster):
        with connect(target) as client:
            assert results(client, [client.submit(abs, -3)]) == [3]
        assert client.status == "closed"
    assert cluster.submit(abs, -4).result() == 4


def test_a_task_s_own_error_is_raised(cluster, tmp_path):
    with pytest.raises(FileNotFoundError):
        results(cluster, [cluster.submit(open, str(tmp_path / "absent"))])


@pytest.mark.parametrize(
    "address", ["", "8786", "tcp://", "127.0.0.1:x", "127.0.0.1:99999", "http://127.0.0.1:1", 8786]
)
def test_malformed_address(address):
    with pytest.raises(InputError, match="an address such as"), connect(address):
        pass


def test_dead_address(impatient):
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{held.getsockname()[1]}"
        with pytest.raises(InputError, match=f"No Dask scheduler .* {address}"), connect(address):
            pass


def test_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match=r"casite\[dask\]"), connect("anything"):
        pass


def test_no_workers_and_a_closed_client(empty, impatient):
    with distributed.Client(empty, set_as_default=False) as client:  # noqa: SIM117
        with pytest.raises(InputError, match="no workers"), connect(client):
            pass
    with pytest.raises(InputError, match="closed"), connect(client):
        pass


@pytest.mark.parametrize("lost", ["workers", "scheduler"])
def test_waiting_ends_when_the_cluster_is_gone(empty, impatient, lost):
    empty.scale(1)
    empty.wait_for_workers(1)
    with distributed.Client(empty, set_as_default=False) as own, connect(own) as client:
        never = client.submit(time.sleep, 0, resources={"absent": 1})
        if lost == "workers":
            empty.scale(0)
        else:
            empty.close()
        with pytest.raises(NoAnswerError, match=lost):
            results(client, [never])
