"""Writing files whole or not at all."""

from __future__ import annotations

import errno
import os
import re
import shutil
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, TypeVar

from casite.core.decoding import decode as decode
from casite.core.decoding import read_text as read_text
from casite.errors import InputError

StrPath = str | os.PathLike[str]
Value = TypeVar("Value")

# Seconds between tries. A virus scanner or a backup program holds a new file for a moment.
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6, 1.0)
_SIGNED_NUMBER = re.compile(r"[+-](\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _reason(error: OSError) -> str:
    reason = error.strerror or str(error)
    return reason[:1].lower() + reason[1:]


@contextmanager
def _writing(path: StrPath) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"Cannot write {path}: {_reason(error)}.") from error


def _is_stream(path: StrPath) -> bool:
    """Whether this is a pipe or a device, which must be written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _create_temporary(path: StrPath) -> Path:
    name = os.fspath(path)
    if not name or "\0" in name:
        raise InputError(f"Cannot write {name!r}: that is not a file name.")
    if os.path.isdir(name) or not os.path.basename(name):
        raise InputError(f"Cannot write {name}: it is a directory. Give a file name.")
    try:
        os.stat(name)  # a name that is too long, or a loop of links, fails here
    except FileNotFoundError:
        pass
    else:
        if not os.access(name, os.W_OK):
            raise PermissionError(errno.EACCES, "the file is read-only")
    folder = Path(tempfile.gettempdir()) if _is_stream(name) else Path(name).resolve().parent
    if not folder.exists():
        raise InputError(f"Cannot write {name}: the directory {folder} does not exist.")
    # The name keeps its end, because writers choose a format by suffixes such as .csv.gz.
    temporary = folder / f".{os.urandom(6).hex()}-{Path(name).name[-50:]}"
    temporary.touch(exist_ok=False)
    return temporary


def check_writable(path: StrPath) -> None:
    """Raise `InputError` now if `atomic_path(path)` would refuse the path later."""
    with _writing(path):
        _patiently(_create_temporary(path).unlink)


@contextmanager
def atomic_path(path: StrPath) -> Iterator[Path]:
    """Yield a temporary path that replaces `path` only if the block finishes."""
    with _writing(path):
        temporary = _create_temporary(path)
        try:
            yield temporary
            if _is_stream(path):
                with temporary.open("rb") as source, open(path, "wb") as stream:
                    shutil.copyfileobj(source, stream)
                return
            with temporary.open("rb+") as written:
                _flush_to_disk(written)
            target = Path(path).resolve()
            if target.exists():
                with suppress(OSError):  # a memory stick or a Windows share may have no modes
                    shutil.copymode(target, temporary)
            _patiently(lambda: temporary.replace(target))
        finally:
            with suppress(OSError):  # on Windows it may be held open; that must not hide an error
                temporary.unlink()


def append(path: StrPath, data: bytes) -> None:
    """Add to the end of a file, and return once the bytes are on the disk."""
    with _writing(path), _patiently(lambda: open(path, "ab")) as stream:
        stream.write(data)
        _flush_to_disk(stream)


def _flush_to_disk(stream: BinaryIO) -> None:
    stream.flush()
    try:
        os.fsync(stream.fileno())
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network drives cannot
            raise


def _patiently(action: Callable[[], Value]) -> Value:
    """Windows refuses to change a file while another program has it open: wait for that one."""
    if sys.platform != "win32":
        return action()
    for pause in _PAUSES:
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    try:
        return action()
    except PermissionError as error:
        reason = "access is denied. If another program has it open, such as Excel, close it there"
        raise PermissionError(errno.EACCES, reason) from error


def same_file(one: str, other: str) -> bool:
    """Whether two paths are one file, or would be once written. `one` must be writable."""
    if os.path.exists(one) and os.path.exists(other):
        return os.path.samefile(one, other)
    if "\0" in other:
        return False
    one, other = os.path.realpath(one), os.path.realpath(other)
    if one == other or one.casefold() != other.casefold():
        return one == other
    # Most disks under macOS and Windows ignore letter case, but only the disk itself can say.
    with _writing(one):
        probe = _create_temporary(one)
        try:
            return os.path.exists(Path(other).with_name(probe.name.swapcase()))
        finally:
            _patiently(probe.unlink)


def spreadsheet_safe(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would take it for a formula."""
    formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula and not _SIGNED_NUMBER.fullmatch(text) else text
