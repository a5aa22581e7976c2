"""Time and memory to read Ca-N2, and ten copies of it, in each format, beside SciPy."""

from __future__ import annotations

import argparse
import gzip
import io
import sys
import tempfile
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from scipy import sparse
from scipy.io import loadmat, mmread, mmwrite, savemat

import casite
from casite.formats.readers import read_stored
from solvers.timing import best_of, machine, markdown_table, peak_memory

FORMATS = ("mtx", "mtx.gz", "npz", "mat", "v73.mat", "tra", "rows.tra", "drn")
PEERS: dict[str, Callable[[Path], Any]] = {
    "mtx": mmread,
    "mtx.gz": mmread,
    "npz": sparse.load_npz,
    "mat": loadmat,
}
_READ = "import sys; from casite.formats.readers import read_stored; read_stored(sys.argv[1])"


def write_v73(path: Path, matrix: Any) -> None:
    columns = sparse.csc_array(matrix)
    with h5py.File(path, "w", userblock_size=512) as file:
        group = file.create_group("P")
        group.attrs.update(MATLAB_class=b"double", MATLAB_sparse=np.uint64(matrix.shape[0]))
        group["data"] = columns.data
        group["ir"], group["jc"] = columns.indices.astype("u8"), columns.indptr.astype("u8")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def write(path: Path, form: str, matrix: sparse.csr_array) -> None:
    """Write a transition matrix in one of `FORMATS`."""
    states = matrix.shape[0]
    if form == "npz":
        sparse.save_npz(path, matrix, compressed=False)
    elif form == "mat":
        savemat(path, {"P": matrix})
    elif form == "v73.mat":
        write_v73(path, matrix)
    elif form.startswith("mtx"):
        mmwrite(stream := io.BytesIO(), matrix, symmetry="general")
        data = stream.getvalue()
        path.write_bytes(gzip.compress(data, 1) if form == "mtx.gz" else data)
    else:
        distinct, where = np.unique(matrix.data, return_inverse=True)
        values = np.array(list(map(repr, distinct.tolist())), object)[where].tolist()
        targets, ends = matrix.indices.tolist(), matrix.indptr.tolist()
        with path.open("w", encoding="ascii", newline="\n") as file:
            drn = f"@type: DTMC\n@parameters\n\n@nr_states\n{states}\n@model\n"
            file.write(drn if form == "drn" else f"{states} {matrix.nnz}\n")
            for i in range(states):
                row = zip(
                    targets[ends[i] : ends[i + 1]], values[ends[i] : ends[i + 1]], strict=True
                )
                if form == "tra":
                    file.write("".join([f"{i} {j} {x}\n" for j, x in row]))
                elif form == "drn":
                    file.write(f"state {i}\n\taction 0\n")
                    file.write("".join([f"\t\t{j} : {x}\n" for j, x in row]))
                else:
                    file.write(f"{i} {' '.join([f'{x}:{j}' for j, x in row])}\n")


def measure(path: Path, form: str, matrix: sparse.csr_array, repeats: int) -> list[Any]:
    """The file's MB, the seconds, their ratio to SciPy's, and the peak MB of a fresh process."""
    write(path, form, matrix)
    seconds, stored = best_of(repeats, partial(read_stored, path))
    if (stored.matrix != matrix).nnz:
        raise RuntimeError(f"{path.name} was misread.")
    ratio = seconds / best_of(repeats, partial(PEERS[form], path))[0] if form in PEERS else "–"
    peak = peak_memory([sys.executable, "-c", _READ, str(path)])
    return [path.stat().st_size / 1e6, seconds, ratio, peak / 1e6]


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tiny", action="store_true", help="a small site, for the tests")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args(arguments)
    one = casite.build("small" if options.tiny else "ca-n2").transition_matrix()
    ten = sparse.csr_array(sparse.block_diag([one] * 10, "csr"))
    print(f"{machine('h5py')}\n\n{one.shape[0]:,} states and {one.nnz:,} entries at 1×\n")
    header = ["format", "MB, 10×", "s, 1×", "s, 10×", "÷ SciPy, 10×", "peak MB, 1×", "peak MB, 10×"]
    print(markdown_table(header, []))
    with tempfile.TemporaryDirectory() as folder:
        for form in options.formats:
            path = Path(folder) / f"p.{form}"
            small = measure(path, form, one, options.repeats + 1)  # the first run loads code
            large = measure(path, form, ten, options.repeats)
            path.unlink()
            row = [form, large[0], small[1], large[1], large[2], small[3], large[3]]
            print(markdown_table(header, [row]).splitlines()[-1], flush=True)


if __name__ == "__main__":
    main()
