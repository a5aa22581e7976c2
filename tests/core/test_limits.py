"""Memory and cores under control groups, in imitations of the files that Linux shows."""

import math
import sys
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from casite.core import cgroups, memory, threads
from casite.errors import TooLargeError

MB = 10**6
V1_UNLIMITED = 9223372036854771712
V2_MOUNT = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate"
V1_MOUNTS = """\
22 1 8:1 / / rw - ext4 /dev/sda1 rw
37 36 0:33 {0} /sys/fs/cgroup/cpu,cpuacct rw shared:4 - cgroup cgroup rw,cpu,cpuacct
39 36 0:35 {0} /sys/fs/cgroup/cpuset rw - cgroup cgroup rw,cpuset
40 36 0:36 {0} /sys/fs/cgroup/memory rw - cgroup cgroup rw,memory
46 36 0:42 {0} /sys/fs/cgroup/unified rw - cgroup2 cgroup2 rw"""
JOB = "system.slice/slurmstepd.scope/job_7"
TASK = f"{JOB}/step_0/user/task_0"
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has these limits")


def write(root, membership, mounts, groups):
    files = {"proc/self/cgroup": membership, "proc/self/mountinfo": mounts}
    for group, contents in groups.items():
        files |= {f"sys/fs/cgroup/{group}/{name}": text for name, text in contents.items()}
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_bytes(f"{text}\n".encode())


@pytest.fixture
def system(tmp_path, monkeypatch):
    monkeypatch.setattr(cgroups, "_ROOT", tmp_path)
    threads._quota.cache_clear()
    yield lambda *description: write(tmp_path, *description)
    threads._quota.cache_clear()


def v2(limit, used, stat="", high="max"):
    return {"memory.max": limit, "memory.high": high, "memory.current": used, "memory.stat": stat}


def v1(limit, used, stat=""):
    return {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used, "memory.stat": stat}


def test_a_slurm_job_under_version_2(system):
    stat = "anon 250\nfile 440\nshmem 50\nactive_file 90\ninactive_file 300\nslab_reclaimable 10"
    system(f"0::/{TASK}", V2_MOUNT, {JOB: v2(1000, 700, stat), TASK: v2("max", 20)})
    assert cgroups.memory_room() == 1000 - 250 - 50


def test_a_slurm_job_under_version_1(system):
    job = "slurm/uid_1/job_7"
    stat = "inactive_file 1\ntotal_rss 300\ntotal_active_file 100\ntotal_inactive_file 300"
    system(
        f"4:memory:/{job}/step_0\n3:cpuset:/elsewhere\n1:name=systemd:/user.slice\n0::/",
        V1_MOUNTS.format("/"),
        {
            "memory": v1(V1_UNLIMITED, 10**12),
            f"memory/{job}": v1(1000, 700, stat),
            f"memory/{job}/step_0": v1(1000, 20),
            "memory/elsewhere": v1(1, 1),
        },
    )
    assert cgroups.memory_room() == 700


@pytest.mark.parametrize(
    ("membership", "mounts", "groups"),
    [
        ("0::/", V2_MOUNT, {"": v2(500, 100)}),
        ("0::/../../moved", V2_MOUNT, {"": v2(500, 100)}),
        ("0::/a", V2_MOUNT, {"a": v2(900, 100, high=500)}),
        ("0::/a b", V2_MOUNT.replace("cgroup rw", r"cgroup/x\040y rw"), {"x y/a b": v2(500, 100)}),
        ("4:memory:/docker/1f", V1_MOUNTS.format("/docker/1f"), {"memory": v1(500, 100)}),
        ("4:memory:/docker/1f/a", V1_MOUNTS.format("/docker/1f"), {"memory/a": v1(500, 100)}),
        (
            "4:memory:/",
            V1_MOUNTS.format("/"),
            {"memory": v1(V1_UNLIMITED, 100, "hierarchical_memory_limit 500")},
        ),
    ],
)
def test_containers(system, membership, mounts, groups):
    system(membership, mounts, groups)
    assert cgroups.memory_room() == 400


@given(st.lists(st.tuples(st.none() | st.integers(0, 99), st.integers(0, 99)), max_size=4))
def test_the_group_with_least_room_decides(tmp_path_factory, levels):
    root, names = tmp_path_factory.mktemp("root"), ["a", "a/b", "a/b/c", "a/b/c/d"]
    groups = {
        name: v2("max" if limit is None else limit, used)
        for name, (limit, used) in zip(names, levels, strict=False)
    }
    write(root, "0::/a/b/c/d", V2_MOUNT, groups)
    rooms = [max(limit - used, 0) for limit, used in levels if limit is not None]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(cgroups, "_ROOT", root)
        assert cgroups.memory_room() == min(rooms, default=math.inf)


@pytest.mark.parametrize(
    "description",
    [
        None,
        ("nonsense", "more - nonsense", {}),
        ("0::/a", V2_MOUNT, {"a": v2("", "?") | {"cpu.max": "max 100000"}}),
        ("4:memory:/", V1_MOUNTS.format("/"), {"memory": v1(V1_UNLIMITED, 5)}),
    ],
)
def test_absent_or_strange_files_set_no_limit(system, description):
    if description:
        system(*description)
    assert (cgroups.memory_room(), cgroups.cpu_quota()) == (math.inf, math.inf)


@linux
def test_work_that_the_job_has_no_room_for_is_refused(system):
    system(f"0::/{TASK}", V2_MOUNT, {JOB: v2(300 * MB, 200 * MB)})
    memory.require_memory(90 * MB, "This")
    with pytest.raises(TooLargeError, match=r"0\.1 GB is available"):
        memory.require_memory(110 * MB, "This")


@linux
@pytest.mark.parametrize(("name", "size"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_shells_limits_count(monkeypatch, name, size):
    import resource

    limits = {getattr(resource, name): getattr(psutil.Process().memory_info(), size) + 100 * MB}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (limits.get(kind, resource.RLIM_INFINITY),) * 2
    )
    assert memory.available_memory() == pytest.approx(100 * MB, rel=0.1)


@pytest.mark.parametrize("platform", ["darwin", "win32"])
def test_other_systems_need_nothing_of_linux(monkeypatch, platform):
    monkeypatch.setattr(memory, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setitem(sys.modules, "resource", None)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=123))
    assert memory.available_memory() == 123


@pytest.mark.parametrize(
    "description",
    [
        (f"0::/{TASK}", V2_MOUNT, {JOB: {"cpu.max": "250000 100000"}, TASK: {"cpu.max": "max 1"}}),
        (
            "3:cpuset:/\n2:cpu,cpuacct:/a/b",
            V1_MOUNTS.format("/"),
            {
                "cpu,cpuacct/a": {"cpu.cfs_quota_us": 125000, "cpu.cfs_period_us": 50000},
                "cpu,cpuacct/a/b": {"cpu.cfs_quota_us": -1, "cpu.cfs_period_us": 100000},
            },
        ),
    ],
)
@pytest.mark.parametrize(("seen", "chosen", "cores"), [(64, False, 3), (2, False, 2), (8, True, 8)])
def test_a_cpu_quota_limits_the_threads(system, monkeypatch, description, seen, chosen, cores):
    system(*description)
    monkeypatch.setattr(threads, "numba", SimpleNamespace(config=SimpleNamespace()))
    threads.numba.config.NUMBA_NUM_THREADS = seen
    monkeypatch.delenv("NUMBA_NUM_THREADS", raising=False)
    if chosen:
        monkeypatch.setenv("NUMBA_NUM_THREADS", str(seen))
    assert threads.cores() == cores
