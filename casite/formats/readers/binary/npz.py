"""NumPy's .npy and .npz, and what `scipy.sparse.save_npz` writes. Nothing is unpickled."""

from __future__ import annotations

import math
import os
import zipfile
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from scipy import sparse

from casite.core.memory import amount, require_memory
from casite.core.sources import check_archive, open_input, parsing, unpacked
from casite.formats.readers.arrays import Candidate, checked, choose, refuse_name
from casite.matrix.stored import StoredMatrix

_WHAT = "a NumPy file"
_PICKLED = (
    "it holds pickled Python objects, which are never loaded because they can run code. Save a "
    "sparse matrix with scipy.sparse.save_npz, and a dense one as an array of floats."
)


def read(path: str, name: str | None = None) -> StoredMatrix:
    with open_input(path) as raw:
        stream = unpacked(raw)
        is_array = stream.read(len(npy.MAGIC_PREFIX)) == npy.MAGIC_PREFIX
        size = stream.seek(0, os.SEEK_END)
        stream.seek(0)
        if not is_array:
            check_archive(stream)
            with zipfile.ZipFile(stream) as archive:
                return _from_archive(archive, name)
        refuse_name(name)
        if _describe(stream, size)[1].hasobject:
            raise ValueError(_PICKLED)
        require_memory(size, f"Loading {path}")
        stream.seek(0)
        with parsing(_WHAT):
            array = npy.read_array(stream, allow_pickle=False)
        return StoredMatrix(checked(array))


def _describe(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    """The shape and type of an array, if they account for just the bytes that it has."""
    with parsing(_WHAT):
        old = npy.read_magic(stream) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(stream)
    declared, held = math.prod(shape) * dtype.itemsize, size - stream.tell()
    if declared != held and not dtype.hasobject:
        raise ValueError(
            f"it is damaged: an array declares {amount(abs(declared))} bytes and has {held:,}."
        )
    return shape, dtype


def _load(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Any:
    with parsing(_WHAT), archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)


def _from_archive(archive: zipfile.ZipFile, name: str | None) -> StoredMatrix:
    arrays, numeric, pickled = {}, [], []
    for member in archive.infolist():
        key = member.filename.removesuffix(".npy")
        if key == member.filename or key.startswith("__MACOSX/"):
            continue
        with parsing(_WHAT):
            stream = archive.open(member)
        with stream:
            shape, dtype = _describe(stream, member.file_size)
        arrays[key] = Candidate(key, shape, partial(_load, archive, member))
        if dtype.hasobject:
            pickled.append(key)
        elif dtype.kind in "biufc":
            numeric.append(arrays[key])
    layout = {"format", "indptr", "row"} & arrays.keys()
    if layout and {"data", "shape"} <= arrays.keys():
        refuse_name(name)
        return _sparse(arrays)
    if name in pickled or (pickled and not any(c.square for c in numeric)):
        raise ValueError(_PICKLED)
    return choose(numeric, name)


def _sparse(arrays: dict[str, Candidate]) -> StoredMatrix:
    notes: tuple[str, ...] = ()
    with parsing("a sparse matrix from SciPy"):
        if "format" in arrays:
            layout = arrays["format"].load().astype(str).item()
        elif "indptr" in arrays:
            layout, notes = "csr", ("The file does not name its sparse layout: took it as CSR.",)
        else:
            layout = "coo"

        def indices(key: str) -> Any:
            if (array := arrays[key].load()).dtype.kind not in "iu":
                raise ValueError(f"{key} does not hold whole numbers")
            return array

        parts: tuple[Any, ...]
        if layout == "coo":
            parts = (indices("coords") if "coords" in arrays else (indices("row"), indices("col")),)
        elif layout == "dia":
            parts = (indices("offsets"),)
        else:
            parts = (indices("indices"), indices("indptr"))
        make = getattr(sparse, f"{layout}_array")
        matrix = make((arrays["data"].load(), *parts), shape=tuple(indices("shape").tolist()))
    return StoredMatrix(checked(matrix), notes=notes)
