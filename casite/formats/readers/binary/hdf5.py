"""HDF5 and version 7.3 MAT-files, read in a process apart: damage can crash or hang HDF5."""

from __future__ import annotations

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from casite.core.sources import check_unpacked, parsing
from casite.errors import TooLargeError
from casite.formats.readers.arrays import Candidate, choose
from casite.matrix.stored import StoredMatrix

_WHAT = "an HDF5 file or a version 7.3 MAT-file"
_SIGNATURE = b"MATLAB 7.3 MAT-file"
_PATIENCE = 20.0
_SLOWEST_BYTES_PER_SECOND = 1e6
_NOT_NUMBERS = {"char", "function_handle"}


def read_apart(path: str, name: str | None) -> StoredMatrix:
    """Call it inside `open_input`."""
    seconds = _PATIENCE + os.path.getsize(path) / _SLOWEST_BYTES_PER_SECOND
    environment = {**os.environ, "PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryDirectory() as folder:
        out = os.path.join(folder, "matrix")
        try:
            child = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=json.dumps([os.path.realpath(path), name, out]).encode(),
                capture_output=True,
                timeout=seconds,
                env=environment,
            )
        except subprocess.TimeoutExpired:
            raise ValueError(f"it is damaged: HDF5 was not done in {seconds:.0f} s.") from None
        if child.returncode:
            reason = child.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            raise ValueError(f"HDF5 failed on it ({reason or 'a crash'}). It may be damaged.")
        reply = json.loads(child.stdout.splitlines()[-1])
        if "error" in reply:
            raise (TooLargeError if reply["large"] else ValueError)(reply["error"])
        matrix = sparse.load_npz(f"{out}.npz") if reply["sparse"] else np.load(f"{out}.npy")
    return StoredMatrix(matrix, notes=tuple(reply["notes"]))


def read_here(path: str, name: str | None) -> StoredMatrix:
    import h5py

    with open(path, "rb") as stream:  # any program may write a user block; MATLAB signs its own
        matlab = stream.read(len(_SIGNATURE)) == _SIGNATURE
    with parsing(_WHAT):
        file = h5py.File(path, "r", locking=False)
    with file:
        with parsing(_WHAT):
            candidates = list(_arrays(file, "", set(), matlab))
        return choose(candidates, name)


def _members(group: Any) -> dict[str, Any]:
    """Links are never followed, since they can lead to other files."""
    import h5py

    keys = [key for key in group if not key.startswith("#")]
    return {k: group[k] for k in keys if isinstance(group.get(k, getlink=True), h5py.HardLink)}


def _arrays(node: Any, name: str, seen: set[Any], matlab: bool) -> Iterator[Candidate]:
    import h5py

    if node.id in seen:
        return
    seen.add(node.id)
    kind = node.attrs.get("MATLAB_class", "")
    kind = kind.decode() if isinstance(kind, bytes) else str(kind)
    if kind in _NOT_NUMBERS or {"MATLAB_empty", "MATLAB_object_decode"} & set(node.attrs):
        return
    if isinstance(node, h5py.Group):
        members = _members(node)
        if "MATLAB_sparse" in node.attrs:
            shape = int(np.ravel(node.attrs["MATLAB_sparse"])[0]), members["jc"].size - 1
            yield Candidate(name, shape, partial(_sparse, members, shape))
            return
        for key, member in members.items():
            yield from _arrays(member, f"{name}.{key}" if name else key, seen, matlab)
    elif h5py.check_ref_dtype(node.dtype):
        # A struct array keeps each field as references, with no class of their own.
        owner, _, field = name.rpartition(".")
        for index, reference in enumerate(np.ravel(_values(node)), 1):
            place = f"{name}.{index}" if kind or not owner else f"{owner}.{index}.{field}"
            yield from _arrays(node.file[reference], place, seen, matlab or bool(kind))
    elif node.dtype.kind in "biufc" or node.dtype.names == ("real", "imag"):
        if matlab or kind:  # MATLAB's arrays are stored transposed
            yield Candidate(name, node.shape[::-1], lambda: _values(node).T)
        else:
            yield Candidate(name, node.shape, partial(_values, node))


def _values(dataset: Any) -> Any:
    with parsing(_WHAT):
        elsewhere = dataset.is_virtual or dataset.external
        size, packed = dataset.nbytes, os.path.getsize(dataset.file.filename)
    if elsewhere:
        raise ValueError("an array's numbers are kept in another file, which is never opened.")
    check_unpacked(size, packed, "an array")
    with parsing(_WHAT):
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _sparse(members: dict[str, Any], shape: tuple[int, int]) -> sparse.csc_array:
    # A matrix of zeros has no data and no ir.
    data, rows, starts = (
        _values(members[key]).ravel() if key in members else np.empty(0)
        for key in ("data", "ir", "jc")
    )
    with parsing(_WHAT):
        return sparse.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shape=shape)


def _serve() -> dict[str, Any]:
    path, name, out = json.load(sys.stdin)
    try:
        stored = read_here(path, name)
    except ValueError as error:
        return {"error": str(error), "large": isinstance(error, TooLargeError)}
    if is_sparse := sparse.issparse(stored.matrix):
        sparse.save_npz(Path(out), stored.matrix, compressed=False)
    else:
        np.save(out, stored.matrix)
    return {"sparse": is_sparse, "notes": stored.notes}


if __name__ == "__main__":
    print(json.dumps(_serve()))
