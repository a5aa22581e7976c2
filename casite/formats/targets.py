"""Checking and opening the files that are to be written."""

from __future__ import annotations

import gzip
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from io import BufferedIOBase

from casite.core.files import StrPath, atomic_path, check_writable, same_file
from casite.errors import InputError


def format_suffix(path: StrPath, suffixes: Sequence[str]) -> str:
    """The one of these lower-case suffixes that the path ends in, in any case."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file to write, not {type(path).__name__}.")
    name = os.fspath(path)
    for suffix in suffixes:
        if name.lower().endswith(suffix):
            return suffix
    raise InputError(
        f"Cannot write {name!r}: the suffix chooses the format, and must be one of "
        f"{', '.join(suffixes)}."
    )


def check_outputs(*paths: StrPath | None, source: StrPath | None = None) -> None:
    """Refuse a path that is unwritable, is the input `source`, or comes twice. None is skipped."""
    outputs = [os.path.expanduser(path) for path in paths if path is not None]
    for position, path in enumerate(outputs):
        check_writable(path)
        if source is not None and same_file(path, os.path.expanduser(source)):
            raise InputError(f"Cannot write {path}: that would overwrite the input, {source}.")
        if any(same_file(path, earlier) for earlier in outputs[:position]):
            raise InputError(f"Cannot write {path}: two outputs would go to the same file.")


@contextmanager
def open_output(path: StrPath) -> Iterator[BufferedIOBase]:
    """A binary stream that replaces `path` once the block finishes, compressed if that is a .gz."""
    name = os.path.expanduser(path)
    with atomic_path(name) as temporary, temporary.open("wb") as stream:
        if not name.lower().endswith(".gz"):
            yield stream
            return
        # The quickest level; and no name or time in the header, so equal contents give equal files.
        with gzip.GzipFile("", "wb", compresslevel=1, fileobj=stream, mtime=0) as packed:
            yield packed
