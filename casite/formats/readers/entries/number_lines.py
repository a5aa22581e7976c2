"""Lines of numbers in text, split and converted by NumPy, a block at a time."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.core.decoding import decode
from casite.core.memory import require_memory
from casite.core.sources import read_bytes

BLOCK = 2**20
_WIDTH = 32
_DIGITS = 15
_LINE = re.compile(rb"\S[^\n]*")
_DECIMAL = r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?"
_NUMBER = re.compile(rf"\(?({_DECIMAL})\)?(?:/\(?({_DECIMAL})\)?)?", re.ASCII)
# Keeps what a decimal may hold, turns Fortran's D into E, and all else into "?".
_DECIMAL_BYTES = np.full(256, ord("?"), np.uint8)
_DECIMAL_BYTES[list(b"0123456789+-.eEdD")] = list(b"0123456789+-.eeee")


def read_lines(stream: BinaryIO) -> tuple[bytes, tuple[str, ...]]:
    """The text as UTF-8 whose every line is ended, and a note if the last one was not."""
    data = read_bytes(stream)
    require_memory(3 * len(data), "Reading the file")
    if not data.isascii() or any(byte in data for byte in (b"\r", b"\0", b"\x1a")):
        try:
            data = decode(data).replace("−", "-").replace("\xa0", " ").encode()
        except ValueError as error:
            raise ValueError(str(error)) from None  # so that `open_input` names the file
    if not data or data.isspace():
        raise ValueError("it is empty.")
    if data.endswith(b"\n"):
        return data, ()
    return data + b"\n", ("The last line has no line end: check that the file was not cut short.",)


def header_lines(data: bytes) -> Iterator[tuple[int, str, int, int]]:
    """The number and text of each line that is not blank, its offset, and the next line's."""
    number, at = 1, 0
    for line in _LINE.finditer(data):
        number += data.count(b"\n", at, line.start())
        at = line.start()
        yield number, line[0].decode(errors="replace").strip(), at, line.end() + 1


def whole_numbers(text: str) -> list[int]:
    """The counts on a line, or none if it holds anything else."""
    return list(map(int, text.split())) if re.fullmatch(r"(\s*+[0-9]{1,99}\b)+", text) else []


def number(word: str) -> float:
    """A decimal or a fraction, and NaN for anything else."""
    match = _NUMBER.fullmatch(word.replace("D", "e").replace("d", "e"))
    if not match:
        return math.nan
    top, bottom = match[1], match[2] or "1"
    try:
        if top.isdigit() and bottom.isdigit():  # exact models have integers beyond any double
            return int(top) / int(bottom)
        return float(top) / float(bottom)
    except (ArithmeticError, ValueError):
        return math.nan


class Words:
    """The words of some whole lines. Line `k` of those with data has `counts[k]` from `first[k]`.

    A word is referred to by its index. Colons part words as spaces do, if `colons` is set.
    """

    def __init__(self, text: bytes, line: int, comments: bytes, colons: bool) -> None:
        self._text = b"\n" + text + b" " * _WIDTH
        self._line = line - 1
        self.bytes = np.frombuffer(self._text, np.uint8)
        breaks = self.bytes == ord("\n")
        gaps = breaks | (self.bytes == ord(" ")) | (self.bytes == ord("\t"))
        if colons:
            gaps |= self.bytes == ord(":")
        edges = np.flatnonzero(gaps[1:] != gaps[:-1]) + 1
        self.starts, self.ends = edges[::2].copy(), edges[1::2].copy()
        bounds = np.searchsorted(self.starts, np.flatnonzero(breaks))
        counts = np.diff(bounds)
        kept = np.flatnonzero(counts)
        kept = kept[~np.isin(self.initials(bounds[kept]), list(comments))]
        self.first, self.counts, self.lines = bounds[kept], counts[kept], kept + line

    def initials(self, words: Ints) -> Any:
        return self.bytes[self.starts[words]]

    def text(self, word: int) -> str:
        return self._text[self.starts[word] : self.ends[word]].decode(errors="replace")

    def equal(self, words: Ints, text: bytes) -> Any:
        found = sliding_window_view(self.bytes, len(text))[self.starts[words]]
        same = found.view(f"S{len(text)}")[:, 0] == text
        return same & (self.ends[words] - self.starts[words] == len(text))

    def refuse(self, words: Ints, problem: str) -> None:
        """Fail at the first of these words, if there is any. `{}` in the problem stands for it."""
        if len(words):
            line = self._line + self._text.count(b"\n", 0, self.starts[words[0]])
            raise ValueError(f"line {line}: {problem.format(repr(self.text(words[0])[:40]))}.")

    def every(self) -> Ints:
        """The words of all the lines with data."""
        skipped = self.first - (np.cumsum(self.counts) - self.counts)
        return np.repeat(skipped, self.counts) + np.arange(self.counts.sum())

    def indices(self, words: Ints, base: int, size: int | None) -> Ints:
        """Whole numbers that count `size` things from `base`, as indices from 0."""
        starts = self.starts[words]
        lengths = self.ends[words] - starts
        values, bad = np.zeros(len(words), np.int64), lengths > _DIGITS
        for place in range(min(lengths.max(initial=0), _DIGITS)):
            inside, digits = place < lengths, self.bytes[starts + place] - np.uint8(ord("0"))
            bad |= inside & (digits > 9)
            values = np.where(inside, 10 * values + digits, values)
        if bad.any():  # MATLAB and NumPy save indices as 1.0000000e+00
            real = self._decimals(words[bad], {})
            whole = (real == np.floor(real)) & (np.abs(real) < 10**_DIGITS)
            self.refuse(words[bad][~whole], "{} is not an index")
            values[bad] = real
        values -= base
        self.refuse(words[values < 0], f"the index {{}} is below {base}, where this format starts")
        if size is not None:
            self.refuse(
                words[values >= size],
                f"the index {{}} is outside the declared range, {base} to {size - 1 + base}",
            )
        return values

    def numbers(self, words: Ints, named: Mapping[str, float] | None = None) -> Floats:
        """Decimals, fractions, or names from `named`."""
        values = self._decimals(words, named or {})
        self.refuse(words[~np.isfinite(values)], "{} is not a finite number such as 0.25 or 1/4")
        return values

    def _decimals(self, words: Ints, named: Mapping[str, float]) -> Floats:
        lengths = self.ends[words] - self.starts[words]
        width = min(int(lengths.max(initial=1)), _WIDTH)
        inside = np.arange(width) < lengths[:, None]
        raw = sliding_window_view(self.bytes, width)[self.starts[words]] * inside
        decimal = _DECIMAL_BYTES[raw] * inside
        long = lengths > width
        odd = long | (decimal == ord("?")).any(axis=1)
        values = np.empty(len(words))
        try:
            with np.errstate(all="ignore"):
                values[~odd] = decimal.view(f"S{width}")[~odd, 0].astype(float)
        except ValueError:
            odd[:] = True
        odd &= ~long
        distinct, where = np.unique(raw.view(f"S{width}")[odd, 0], return_inverse=True)
        texts = [word.decode(errors="replace") for word in distinct]
        values[odd] = np.array([named.get(text, number(text)) for text in texts])[where]
        values[long] = [named.get(text, number(text)) for text in map(self.text, words[long])]
        return values


def blocks(data: bytes, start: int, comments: bytes, colons: bool = False) -> Iterator[Words]:
    """The words from an offset on, less the lines that start with a byte of `comments`."""
    line = 1 + data.count(b"\n", 0, start)
    while start < len(data):
        end = data.find(b"\n", start + BLOCK) + 1 or len(data)
        require_memory(40 * (end - start) if end - start > 2 * BLOCK else 0, f"Line {line}")
        yield Words(data[start:end], line, comments, colons)
        line += data.count(b"\n", start, end)
        start = end


def joined(pieces: Sequence[tuple[Any, ...]]) -> list[Any]:
    """The rows, columns and values of all the blocks."""
    if not any(len(piece[0]) for piece in pieces):
        raise ValueError("it holds no entries. It may have been cut short.")
    return [np.concatenate(part) for part in zip(*pieces, strict=True)]


def check_count(found: int, declared: int, line: int, what: str) -> None:
    if found != declared:
        hint = " It may have been cut short." if found < declared else ""
        raise ValueError(
            f"line {line} declares {declared:,} {what}, and the file holds {found:,}.{hint}"
        )


def assemble(rows: Ints, columns: Ints, values: Floats, shape: Sequence[int]) -> sparse.csr_array:
    """The matrix, with repeated entries added up."""
    index = np.int32 if max(shape) < 2**31 else np.int64
    at = rows.astype(index, copy=False), columns.astype(index, copy=False)
    return sparse.csr_array((values, at), shape=tuple(shape))
