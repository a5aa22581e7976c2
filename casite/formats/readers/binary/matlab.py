"""MAT-files. SciPy reads the chosen array, once a walk through the file has shown it to be sound.

SciPy's parser trusts the sizes and type codes that it finds, so a damaged file can crash it.
"""

from __future__ import annotations

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from scipy.io import loadmat

from casite.core.sources import check_unpacked, is_hdf5, open_input, parsing, read_bytes
from casite.formats.readers.arrays import Candidate, choose
from casite.matrix.stored import StoredMatrix

_WHAT = "a MAT-file"
_MATRIX, _COMPRESSED = 14, 15
_NUMBER_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13}
_CELL, _STRUCT, _SPARSE, _LAST_NUMERIC = 1, 2, 5, 15
_COMPLEX = 0x800


def read(path: str, name: str | None = None) -> StoredMatrix:
    with open_input(path) as stream:
        head = stream.read(1024)
        if is_hdf5(stream):
            from casite.formats.readers.binary.hdf5 import read_apart

            return read_apart(path, name)
        if head.startswith(b"# Created by Octave"):
            raise ValueError("it is in Octave's text format. Save it with -v7.")
        stream.seek(0)
        data = read_bytes(stream)
        if 0 in data[:4]:  # version 4, which SciPy reads in plain Python
            found = {k: v for k, v in _variables(data).items() if v.dtype.kind in "biufc"}
            return choose([Candidate(k, v.shape, v.copy) for k, v in found.items()], name)
        with parsing(_WHAT):
            walk = _Walk(data)
        arrays = []
        for code, body in walk.elements:
            matrices = walk.inflate(body) if code == _COMPRESSED else body
            with parsing(_WHAT):
                arrays += list(walk.arrays(matrices, None))
        return choose(arrays, name)


def _variables(data: bytes) -> dict[str, Any]:
    with parsing(_WHAT), warnings.catch_warnings():
        warnings.simplefilter("error")
        found = loadmat(io.BytesIO(data), spmatrix=False)
    return {key: value for key, value in found.items() if not key.startswith("__")}


class _Walk:
    """The tagged elements of a version 5 file."""

    def __init__(self, data: bytes) -> None:
        self.header, self.packed, self.unpacked = data[:128], len(data), 0
        if data[124:128] not in (b"\0\1IM", b"\1\0MI"):
            raise ValueError("no whole header")
        self.order = "<" if data[126:128] == b"IM" else ">"
        self.elements = list(self.split(memoryview(data)[128:]))
        if any(code not in (_MATRIX, _COMPRESSED) for code, _ in self.elements):
            raise ValueError("an element is not a variable")

    def split(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        at = 0
        while at < len(data):
            code, size = struct.unpack_from(f"{self.order}II", data, at)
            start, at = at + 8, at + 8 + size + (0 if code == _COMPRESSED else -size % 8)
            if code >> 16:  # up to four bytes are packed into the tag
                code, size, start, at = code & 0xFFFF, code >> 16, start - 4, start
            if code == 0 or start + size > min(at, len(data)):
                raise ValueError("an element is cut short")
            yield code, data[start : start + size]

    def inflate(self, packed: memoryview) -> memoryview:
        with parsing(_WHAT):
            tag = zlib.decompressobj().decompress(packed[:4096], 8)
            size = 8 + struct.unpack(f"{self.order}II", tag)[1]
        self.unpacked += size
        check_unpacked(self.unpacked, self.packed)
        with parsing(_WHAT):
            stream = zlib.decompressobj()
            data = stream.decompress(packed, size + 8)
            if len(data) < size or not stream.eof:
                raise ValueError("a variable does not have the size that it declares")
        return memoryview(data)[8:size]

    def arrays(self, body: memoryview, name: str | None) -> Iterator[Candidate]:
        """The arrays of numbers in a variable. Text, objects and functions are passed over."""
        if not body:
            return
        parts = self.split(body)
        flags = struct.unpack(f"{self.order}II", next(parts)[1])
        kind = flags[0] & 0xFF
        if kind not in (_CELL, _STRUCT) and not _SPARSE <= kind <= _LAST_NUMERIC:
            return
        shape = tuple(np.frombuffer(next(parts)[1], f"{self.order}u4").tolist())
        own = bytes(next(parts)[1]).decode("latin-1")
        name = own if name is None else name
        if not name:  # MATLAB's own workspace for objects
            return
        if kind == _CELL:
            for index, (_, cell) in enumerate(parts, 1):
                yield from self.arrays(cell, f"{name}.{index}")
        elif kind == _STRUCT:
            (width,) = struct.unpack(f"{self.order}I", next(parts)[1])
            names = bytes(next(parts)[1]).decode("latin-1")
            fields = [names[k : k + width].split("\0")[0] for k in range(0, len(names), width or 1)]
            for index, (_, value) in enumerate(parts):
                item, field = divmod(index, len(fields))
                place = name if math.prod(shape) == 1 else f"{name}.{item + 1}"
                yield from self.arrays(value, f"{place}.{fields[field]}")
        else:
            numbers = list(parts)
            wanted = (3 if kind == _SPARSE else 1) + bool(flags[0] & _COMPLEX)
            sound = len(numbers) == wanted and all(code in _NUMBER_TYPES for code, _ in numbers)
            if not sound or not 2 <= len(shape) <= 32 or max(shape) >= 2**31:
                raise ValueError(f"the array {name!r} is malformed")
            yield Candidate(name, shape, partial(self.load, flags, shape, numbers))

    def load(
        self, flags: tuple[int, ...], shape: tuple[int, ...], numbers: list[tuple[int, memoryview]]
    ) -> Any:
        """Hand SciPy a file that holds this array alone."""
        pieces: list[Any] = []
        for code, data in (
            (6, struct.pack(f"{self.order}II", *flags)),
            (5, struct.pack(f"{self.order}{len(shape)}i", *shape)),
            (1, b"A"),
            *numbers,
        ):
            pieces += struct.pack(f"{self.order}II", code, len(data)), data, bytes(-len(data) % 8)
        tag = struct.pack(f"{self.order}II", _MATRIX, sum(map(len, pieces)))
        return _variables(b"".join((self.header, tag, *pieces)))["A"]
