"""The layout of a .chunks file, which docs/out-of-core.md sets out, and reading it in pieces."""

from __future__ import annotations

import hashlib
import os
import stat
import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from casite.core.arrays import Floats

SUFFIX = ".chunks"
MAGIC = b"\x89casite\n"
VERSION = 1
KINDS = ("dtmc", "ctmc")

# Magic, version, kind, states, nonzeros, chunks, Λ. The fingerprint follows, then the chunks.
FIELDS = struct.Struct("<8sIIQQQd")
HEADER_BYTES = FIELDS.size + 32
RECORD = np.dtype([("columns", "<u4"), ("entries", "<u4"), ("checksum", "V32")])


class Chunk(NamedTuple):
    """Columns from `first` on. The entries of the i-th stop at `ends[i]`."""

    first: int
    values: Floats
    rows: NDArray[np.uint32]
    ends: NDArray[np.uint32]


def damaged(what: str) -> ValueError:
    return ValueError(f"the file is damaged: {what}. Write it again.")


@dataclass(frozen=True, eq=False)
class Layout:
    """What the header and the index say. A file that is wrong raises `ValueError`."""

    kind: str
    states: int
    nonzeros: int
    rate: float
    fingerprint: str
    index: NDArray[Any]

    @classmethod
    def read(cls, stream: BinaryIO) -> Layout:
        status = os.fstat(stream.fileno())
        if not stat.S_ISREG(status.st_mode):
            raise ValueError("it is read many times over, so it must be an ordinary file.")
        stream.seek(0)
        header, size = stream.read(HEADER_BYTES), status.st_size
        if not MAGIC.startswith(header[: len(MAGIC)]):
            raise ValueError(f"this is not a {SUFFIX} file. `casite build --out` writes one.")
        if len(header) < HEADER_BYTES:
            raise ValueError(f"the file is truncated: {size} bytes do not hold its header.")
        _, version, kind, states, nonzeros, chunks, rate = FIELDS.unpack_from(header)
        if version > VERSION:
            raise ValueError(
                f"it has version {version} of the format, and this casite reads up to version "
                f"{VERSION}. Upgrade casite."
            )
        if version < 1 or kind >= len(KINDS) or not 0 < chunks <= states or not 0 < rate < np.inf:
            raise damaged("its header is impossible")
        index_at = HEADER_BYTES + 12 * nonzeros + 4 * states
        expected = index_at + RECORD.itemsize * chunks
        if size != expected:
            fault = "truncated or damaged" if size < expected else "damaged"
            raise ValueError(f"the file is {fault}: it has {size:,} bytes, not {expected:,}.")
        stream.seek(index_at)
        records = stream.read(expected - index_at)
        digest = hashlib.sha256(header[: FIELDS.size] + records).digest()
        if digest != header[FIELDS.size :]:
            raise damaged("its header and index fail their checksum")
        index = np.frombuffer(records, RECORD)
        if index["columns"].sum() != states or index["entries"].sum() != nonzeros:
            raise damaged("its index does not match its header")
        return cls(KINDS[kind], states, nonzeros, rate, digest.hex(), index)

    def chunks(
        self, stream: BinaryIO, begin: int = 0, end: int | None = None, verify: bool = False
    ) -> Iterator[Chunk]:
        """These chunks in turn, all in one buffer. Their indices are always in range."""
        columns, entries = (self.index[name].astype(np.int64) for name in ("columns", "entries"))
        sizes, checksums = 12 * entries + 4 * columns, self.index["checksum"]
        buffer = np.empty(sizes.max(), np.uint8)
        first = int(columns[:begin].sum())
        stream.seek(HEADER_BYTES + int(sizes[:begin].sum()))
        for number in range(len(sizes))[begin:end]:
            data, count = buffer[: sizes[number]], int(entries[number])
            if stream.readinto(data) != len(data):  # type: ignore[attr-defined]
                raise ValueError("the file was truncated while it was in use.")
            if verify and hashlib.sha256(data.data).digest() != bytes(checksums[number]):
                raise damaged(f"chunk {number + 1:,} of {len(sizes):,} fails its checksum")
            rows, ends = data[8 * count : 12 * count].view("<u4"), data[12 * count :].view("<u4")
            if (
                not len(ends)
                or ends[-1] != count
                or (ends[1:] < ends[:-1]).any()
                or rows.max(initial=0) >= self.states
            ):
                raise damaged(f"chunk {number + 1:,} has an index out of range")
            yield Chunk(first, data[: 8 * count].view("<f8"), rows, ends)
            first += len(ends)
