"""Opening the files that are to be read."""

from __future__ import annotations

import gzip
import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import BinaryIO

from casite.core.files import StrPath
from casite.core.memory import amount, gigabytes, require_memory
from casite.errors import InputError

GZIP = b"\x1f\x8b"
_HDF5 = b"\x89HDF\r\n\x1a\n"
UNPACKED_FREELY = 2**28
PACKING_RATIO = 200


def input_name(path: StrPath) -> str:
    """The path as text, with `~` expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file to read, not {type(path).__name__}.")
    return os.path.expanduser(path)


@contextmanager
def open_input(path: StrPath) -> Iterator[BinaryIO]:
    """A binary stream. An `OSError` or a `ValueError` becomes an `InputError` that names it."""
    name = input_name(path)
    try:
        with open(name, "rb") as stream:
            yield stream
    except InputError:
        raise
    except OSError as error:
        reason = error.strerror or str(error)
        raise InputError(f"Cannot read {name}: {reason[:1].lower()}{reason[1:]}.") from error
    except ValueError as error:
        raise InputError(f"Cannot read {name}: {error}") from None


@contextmanager
def parsing(what: str) -> Iterator[None]:
    """Around another library's parser, which may raise anything at all on a bad file."""
    try:
        yield
    except InputError:
        raise
    except MemoryError:
        raise ValueError("the matrix that it declares does not fit in memory.") from None
    except Exception as error:
        raise ValueError(f"it is damaged, or not {what} ({str(error).rstrip('.')}).") from error


def check_unpacked(size: int, packed: int, what: str = "it") -> None:
    """Refuse data that swells from `packed` to `size` bytes, if no matrix that we can hold would.

    A dense array that is nearly all zeros is honest and packs a thousandfold, so small sizes pass.
    """
    if size > UNPACKED_FREELY and size > PACKING_RATIO * packed:
        raise ValueError(
            f"{what} unpacks from {amount(packed)} bytes to {gigabytes(size)} or more, "
            "which is absurd. If it is a real matrix, save it as a sparse one."
        )
    require_memory(2 * size, "Unpacking the file")


def check_archive(stream: BinaryIO) -> None:
    """Refuse a zip that is damaged or unpacks to an absurd size. Call it inside `open_input`.

    The sizes in the directory can be trusted, because `zipfile` stops a member at its own.
    """
    with parsing("a whole zip archive"), zipfile.ZipFile(stream) as archive:
        size = sum(member.file_size for member in archive.infolist())
    check_unpacked(size, stream.seek(0, os.SEEK_END))
    stream.seek(0)


def is_hdf5(stream: BinaryIO) -> bool:
    """Whether HDF5's signature is at the start, or after a user block of 512, 1024, … bytes."""
    size, at = stream.seek(0, os.SEEK_END), 0
    while at < size:
        stream.seek(at)
        if stream.read(len(_HDF5)) == _HDF5:
            return True
        at = max(512, 2 * at)
    return False


def read_bytes(stream: BinaryIO) -> bytes:
    """All that the stream holds, unpacked if it is gzipped, whatever its name says."""
    data = stream.read()
    if not data.startswith(GZIP):
        return data
    pieces: list[bytes] = []
    size = 0
    with gzip.GzipFile(fileobj=io.BytesIO(data)) as packed:
        while True:
            with parsing("a whole gzip file"):
                piece = packed.read(2**24)
            if not piece:
                return b"".join(pieces)
            pieces.append(piece)
            size += len(piece)
            check_unpacked(size, len(data))


def unpacked(stream: BinaryIO) -> BinaryIO:
    """The stream itself, or its contents if it is gzipped."""
    packed = stream.read(len(GZIP)) == GZIP
    stream.seek(0)
    return io.BytesIO(read_bytes(stream)) if packed else stream
