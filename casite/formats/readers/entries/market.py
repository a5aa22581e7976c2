"""Matrix Market, after https://math.nist.gov/MatrixMarket/formats.html."""

from __future__ import annotations

import io
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from casite.core.sources import open_input
from casite.formats.readers.arrays import check_size, refuse_name
from casite.formats.readers.entries import number_lines as text
from casite.matrix.stored import StoredMatrix

_BANNER = re.compile(
    r"%+\s*matrixmarket\s+matrix\s+(coordinate|array)\s+(real|double|integer|unsigned-integer"
    r"|pattern|complex)(?:\s+(general|symmetric|skew-symmetric|hermitian))?"
)
_OWN_COMMENT = re.compile(rb"written by casite\.\n%[^\n(]*\((dtmc|ctmc)\): entry \(i, j\)")
_COMMENTS = b"%#"
# Below this many bytes, loading the kernel takes longer than SciPy's parser saves.
LARGE = 2**22


@dataclass(frozen=True)
class _Header:
    field: str
    symmetry: str
    sizes: list[int]
    line: int
    end: int


def read(path: str, name: str | None = None) -> StoredMatrix:
    with open_input(path) as stream:
        refuse_name(name)
        data, notes = text.read_lines(stream)
        header = _header(data)
        own = _OWN_COMMENT.search(data, 0, header.end)
        if len(header.sizes) == 2:
            matrix = _array(data, header)
        else:
            rows, columns, values = _by_scipy(data, header) or _coordinates(data, header)
            del data
            if header.symmetry != "general":
                rows, columns, values = _mirrored(rows, columns, values, header.symmetry)
            matrix = text.assemble(rows, columns, values, header.sizes[:2])
            if matrix.nnz < len(values):
                notes += (f"Added up repeated entries ({len(values) - matrix.nnz:,}).",)
        if header.field == "pattern":
            notes += ("The file gives a pattern with no values: took each entry as 1.",)
    if own:
        return StoredMatrix(matrix, kind=own[1].decode(), orientation="rows", notes=notes)
    return StoredMatrix(matrix, notes=notes)


def _header(data: bytes) -> _Header:
    layout, field, symmetry = None, "real", "general"
    for number, line, _, end in text.header_lines(data):
        if layout is None and re.match(r"%+\s*matrixmarket\s+(matrix|vector)", line.lower()):
            banner = _BANNER.fullmatch(line.lower())
            if not banner:
                raise ValueError(f"line {number}: {line[:80]!r} is not the banner of a matrix.")
            layout, field, symmetry = banner.groups("general")
            if field == "complex":
                raise ValueError(f"line {number}: the matrix holds complex numbers.")
        elif line.startswith("%%") and number == 1 and re.search("symmetric|hermitian", line):
            raise ValueError(f"line 1: {line[:80]!r} is not the banner of a matrix.")
        if line.startswith(("%", "#")):
            continue
        sizes = text.whole_numbers(line)
        if len(sizes) not in {"array": (2,), "coordinate": (3,), None: (2, 3)}[layout]:
            wanted = "rows and columns" if layout == "array" else "rows, columns and entries"
            raise ValueError(f"line {number}: {line[:40]!r} should count the {wanted}.")
        if 0 in sizes[:2]:
            raise ValueError(f"line {number}: the matrix is empty.")
        if symmetry != "general" and sizes[0] != sizes[1]:
            raise ValueError(f"line {number}: a {symmetry} matrix must be square.")
        if len(sizes) == 3:
            check_size(max(sizes[:2]), sizes[2], f"line {number} declares")
        return _Header(field, symmetry, sizes, number, end)
    raise ValueError("it ends before the line that gives its size.")


def _by_scipy(data: bytes, header: _Header) -> list[Any] | None:
    """The entries of a large, tidy file. SciPy is quick, but reads 0,5 as 0 and 1D-3 as 1."""
    if len(data) < LARGE or header.symmetry != "general" or header.field == "pattern":
        return None
    from scipy.io import mmread

    from casite.formats.readers.entries.triplets import count_tidy_lines

    if count_tidy_lines(np.frombuffer(data, np.uint8)[header.end :]) != header.sizes[2]:
        return None
    banner = b"%%MatrixMarket matrix coordinate real general\n"
    if not data.startswith(banner):
        sizes = " ".join(map(str, header.sizes)).encode()
        data = b"".join((banner, sizes, b"\n", memoryview(data)[header.end :]))
    try:
        matrix = mmread(io.BytesIO(data), spmatrix=False)
    except (ValueError, OverflowError):
        return None  # our own parser names the line
    return [matrix.row, matrix.col, matrix.data] if np.isfinite(matrix.data).all() else None


def _coordinates(data: bytes, header: _Header) -> list[Any]:
    pattern = header.field == "pattern"
    wanted = "a row and a column" if pattern else "a row, a column and a value"
    pieces = []
    for words in text.blocks(data, header.end, _COMMENTS):
        first = words.first
        words.refuse(first[words.counts != (2 if pattern else 3)], f"an entry must be {wanted}")
        rows, columns = (words.indices(first + k, 1, header.sizes[k]) for k in (0, 1))
        pieces.append((rows, columns, np.ones(len(first)) if pattern else words.numbers(first + 2)))
    text.check_count(sum(len(p[0]) for p in pieces), header.sizes[2], header.line, "entries")
    return text.joined(pieces)


def _mirrored(rows: Any, columns: Any, values: Any, symmetry: str) -> list[Any]:
    if (rows < columns).any() and (rows > columns).any():
        raise ValueError(
            f"its banner says {symmetry}, but it has entries on both sides of the diagonal. "
            "If it lists every entry, write 'general' there."
        )
    off, sign = rows != columns, -1 if symmetry == "skew-symmetric" else 1
    return text.joined([(rows, columns, values), (columns[off], rows[off], sign * values[off])])


def _array(data: bytes, header: _Header) -> Any:
    rows, columns = header.sizes
    skew = int(header.symmetry == "skew-symmetric")
    count = rows * columns if header.symmetry == "general" else rows * (rows + 1 - 2 * skew) // 2
    pieces = [np.empty(0)]
    for words in text.blocks(data, header.end, _COMMENTS):
        # Several values on a line are a table by rows more often than an array by columns.
        words.refuse(words.first[words.counts != 1], "an array must have one value on each line")
        pieces.append(words.numbers(words.first))
    values = np.concatenate(pieces)
    text.check_count(len(values), count, header.line, "values")
    if header.symmetry == "general":
        return values.reshape(columns, rows).T
    matrix = np.zeros((rows, rows))
    j, i = np.triu_indices(rows, skew)
    matrix[j, i], matrix[i, j] = -values if skew else values, values
    return matrix
