"""Windows' rules for files, on Linux: `python -m pytest -p tests.like_windows`.

Text is in code page 1252 and written with CR LF unless the caller says otherwise, a name cannot
hold certain characters, and a file that this process has open cannot be replaced or deleted.
Child processes are not affected.
"""

import builtins
import errno
import io
import os
from contextlib import suppress

import pytest

_LONGEST_VARIABLE = 32767  # pytest keeps the running test's name in an environment variable
_FORBIDDEN = set('<>:"|?*')
_open = io.open


def _open_as_windows(
    file, mode="r", buffering=-1, encoding=None, errors=None, newline=None, *more, **named
):
    writing = bool(set(mode) & set("wax"))
    if writing and not isinstance(file, int) and _FORBIDDEN & set(os.fsdecode(file)):
        raise OSError(errno.EINVAL, "Invalid argument", file)
    if "b" not in mode:
        encoding = "cp1252" if encoding in (None, "locale") else encoding
        newline = "\r\n" if writing and newline is None else newline
    return _open(file, mode, buffering, encoding, errors, newline, *more, **named)


def _is_open(path, folder):
    for descriptor in os.listdir("/proc/self/fd"):
        with suppress(OSError):
            if os.path.samestat(os.fstat(int(descriptor)), os.lstat(path, dir_fd=folder)):
                return True
    return False


def _unless_open(action):
    def guarded(*paths, **named):
        if any(_is_open(path, named.get("dir_fd")) for path in paths):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return action(*paths, **named)

    return guarded


def pytest_configure(config):
    patch = pytest.MonkeyPatch()
    config.add_cleanup(patch.undo)
    for module in (builtins, io):
        patch.setattr(module, "open", _open_as_windows)
    for name in ("replace", "rename", "remove", "unlink"):
        patch.setattr(os, name, _unless_open(getattr(os, name)))


def pytest_runtest_setup(item):
    assert len(item.nodeid) < _LONGEST_VARIABLE, "give this test's parameters short ids"
