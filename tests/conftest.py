import sys

import pytest
from hypothesis import HealthCheck, settings

# The first example may compile kernels, so nothing here depends on how long one takes.
settings.register_profile(
    "casite",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("casite")


def pytest_itemcollected(item):
    """The benchmarks' tests, and those that start Dask workers, run apart from the quick ones."""
    if item.path.parent.name == "studies" or "_local_cluster" in item.fixturenames:
        item.add_marker(pytest.mark.slow)


@pytest.fixture
def symlink():
    """`symlink(link, target)` makes one, or skips the test where that takes special rights."""

    def make(link, target):
        try:
            link.symlink_to(target)
        except OSError:
            if sys.platform != "win32":
                raise
            pytest.skip("Windows allows symbolic links only in developer mode")

    return make


@pytest.fixture(scope="session")
def _local_cluster():
    distributed = pytest.importorskip("distributed", reason="needs the dask extra")
    with (
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            processes=True,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def cluster(_local_cluster):
    """A client of two worker processes on loopback. A worker that is killed starts again."""
    _local_cluster.wait_for_workers(2, timeout=60)
    return _local_cluster
