"""Files and processors as Windows, macOS and network drives have them, imitated."""

import errno
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import llvmlite.binding as llvm
import numba
import numpy as np
import pytest

from casite.core import files, simd
from casite.errors import InputError
from casite.matrix.operators import combine


def refusing(action, times):
    """As Windows does while another program has the file open."""
    refusals = iter(range(times))

    def attempt(*arguments):
        if next(refusals, None) is not None:
            raise PermissionError(errno.EACCES, "Access is denied")
        return action(*arguments)

    return attempt


def replace(path):
    with files.atomic_path(path) as temporary:
        temporary.write_bytes(b"old, new")


def append(path):
    files.append(path, b", new")


@pytest.fixture
def table(tmp_path):
    (tmp_path / "table.csv").write_bytes(b"old")
    return tmp_path / "table.csv"


@pytest.fixture
def held_open(monkeypatch):
    def hold(times):
        monkeypatch.setattr(files, "sys", SimpleNamespace(platform="win32"))
        monkeypatch.setattr(files, "time", SimpleNamespace(sleep=lambda _: None))
        monkeypatch.setattr(Path, "replace", refusing(Path.replace, times))
        monkeypatch.setattr(files, "open", refusing(open, times), raising=False)

    return hold


@pytest.mark.parametrize("write", [replace, append])
def test_a_file_that_is_open_for_a_moment_is_waited_for(table, held_open, write):
    held_open(3)
    write(table)
    assert table.read_bytes() == b"old, new"


@pytest.mark.parametrize("write", [replace, append])
def test_a_file_that_stays_open_is_named_and_kept(table, held_open, write):
    held_open(1000)
    with pytest.raises(InputError, match=r"table\.csv: .*another program has it open"):
        write(table)
    assert table.read_bytes() == b"old"
    assert list(table.parent.iterdir()) == [table]


def fail_with(monkeypatch, module, name, code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    monkeypatch.setattr(module, name, fail)


@pytest.mark.parametrize("write", [replace, append])
def test_a_drive_without_modes_or_flushing(table, monkeypatch, write):
    fail_with(monkeypatch, shutil, "copymode", errno.EPERM)
    fail_with(monkeypatch, os, "fsync", errno.ENOTSUP)
    write(table)
    assert table.read_bytes() == b"old, new"


def test_a_quota_that_shows_only_on_flushing_keeps_the_old_file(table, monkeypatch):
    fail_with(monkeypatch, os, "fsync", errno.EDQUOT)
    with pytest.raises(InputError, match="Cannot write"):
        replace(table)
    assert table.read_bytes() == b"old"


@pytest.mark.parametrize("ignores_case", [True, False])
def test_names_that_differ_in_case_are_one_file_if_the_disk_says_so(
    tmp_path, monkeypatch, ignores_case
):
    def exists(path):
        key = str.lower if ignores_case else str
        return key(Path(path).name) in map(key, os.listdir(Path(path).parent))

    with monkeypatch.context() as patch:
        patch.setattr(os.path, "exists", exists)
        same = [files.same_file(str(tmp_path / "P.csv"), str(tmp_path / f"{n}.csv")) for n in "pq"]
    assert same == [ignores_case, False]
    assert not list(tmp_path.iterdir())


@pytest.fixture(scope="module")
def vector_code():
    """LLVM's code for a kernel that uses every one of our vector operations."""

    @numba.njit(_nrt=False, no_cpython_wrapper=True, no_cfunc_wrapper=True)
    def everything(x, y, rows, width):
        simd.prefetch(x, width)
        product = simd.multiply(simd.load(x, 0, 8), simd.splat(x[9], 8))
        simd.store(y, 0, simd.flush(simd.multiply_add(product, product, simd.load(y, 0, 8)), 1e-9))
        simd.store(y, 8, simd.zeros(8))
        combine(y, 1, x, width, x, rows, 0, width, 0.5)

    signature = tuple(map(numba.typeof, (np.zeros(1), np.zeros(1), np.zeros(1, np.uint32), 1)))
    everything.compile(signature)
    return everything.inspect_llvm(signature)


@pytest.mark.parametrize(
    ("triple", "instructions"),
    [
        ("arm64-apple-darwin", ["fmla", "prfm"]),
        ("aarch64-unknown-linux-gnu", ["fmla", "prfm"]),
        ("x86_64-pc-windows-msvc", ["mulpd", "prefetch"]),
    ],
)
def test_vector_operations_compile_for_other_processors(vector_code, triple, instructions):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        machine = llvm.Target.from_triple(triple).create_target_machine()
    except RuntimeError:
        pytest.skip(f"this LLVM was built without {triple}")
    module = llvm.parse_assembly(vector_code)
    module.triple, module.data_layout = triple, str(machine.target_data)
    assembly = machine.emit_assembly(module)
    assert all(instruction in assembly for instruction in instructions)
