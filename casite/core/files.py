"""Writing files whole or not at all."""

from __future__ import annotations

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from casite.core.decoding import decode as decode
from casite.core.decoding import read_text as read_text
from casite.errors import InputError

StrPath = str | os.PathLike[str]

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
        _create_temporary(path).unlink()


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
                os.fsync(written.fileno())
            target = Path(path).resolve()
            if target.exists():
                shutil.copymode(target, temporary)
            temporary.replace(target)
        finally:
            temporary.unlink(missing_ok=True)


def spreadsheet_safe(text: str) -> str:
    """The text, behind an apostrophe if a spreadsheet would take it for a formula."""
    formula = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if formula and not _SIGNED_NUMBER.fullmatch(text) else text
