"""A run goes on, with the right code, whatever happens to the cache of kernels."""

import errno
import os
import runpy
import tempfile

import numba
import pytest
from numba.core.caching import IndexDataCacheFile

from casite.core import kernel_cache

SOURCE = "from casite.core.kernels import kernel\n@kernel\ndef add(x):\n    return x + {}\n"


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """`fresh()` gives the kernel as a new process would find it. `fresh(n)` edits it first."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setattr(kernel_cache, "_failed", False)
    monkeypatch.setenv("CASITE_PROGRESS", "1")
    path = tmp_path / "adding.py"

    def load(amount=None):
        if amount is not None:
            path.write_text(SOURCE.format(amount), "utf-8")
        return runpy.run_path(str(path), run_name=__name__)["add"]

    return load


def failing(code):
    def fail(*_, **__):
        raise OSError(code, os.strerror(code))

    return fail


def test_a_kernel_is_compiled_once(fresh, capsys):
    assert fresh(1)(1) == 2
    again = fresh()
    assert (again(1), len(again.stats.cache_hits)) == (2, 1)
    assert not kernel_cache.cache_has_failed()
    assert not capsys.readouterr().err


@pytest.mark.parametrize("code", [errno.ENOSPC, errno.EDQUOT, errno.EROFS])
def test_a_full_disk_is_mentioned_once(fresh, monkeypatch, capsys, code):
    monkeypatch.setattr(IndexDataCacheFile, "_open_for_write", failing(code))
    add = fresh(1)
    assert (add(1), add(0.5)) == (2, 1.5)
    assert capsys.readouterr().err.count(os.strerror(code)) == 1
    assert kernel_cache.cache_has_failed()


def test_a_disk_that_fills_halfway_leaves_no_old_code_in_use(fresh, monkeypatch):
    assert fresh(1)(1) == 2
    with monkeypatch.context() as patch:
        patch.setattr(IndexDataCacheFile, "_save_data", failing(errno.EDQUOT))
        assert fresh(10)(1) == 11
    assert fresh()(1) == 11


def test_no_folder_is_writable(fresh, monkeypatch, capsys):
    monkeypatch.setattr(os, "makedirs", failing(errno.EACCES))
    monkeypatch.setattr(tempfile, "TemporaryFile", failing(errno.EACCES))
    assert fresh(1)(1) == 2
    assert "NUMBA_CACHE_DIR" in capsys.readouterr().err


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("length", [0, 40])
def test_a_file_that_was_cut_short_is_made_again(fresh, tmp_path, suffix, length):
    fresh(1)(1)
    (path,) = tmp_path.rglob(f"*.{suffix}")
    os.truncate(path, length)
    assert fresh()(1) == 2
    again = fresh()
    assert (again(1), len(again.stats.cache_hits)) == (2, 1)


def test_an_edit_to_a_neighbouring_file_renews_a_kernel(fresh, tmp_path):
    fresh(1)(1)
    neighbour = tmp_path / "callee.py"
    neighbour.touch()
    os.utime(neighbour, (4e9, 4e9))
    kernel_cache._last_edit.cache_clear()
    again = fresh()
    assert (again(1), len(again.stats.cache_hits)) == (2, 0)
