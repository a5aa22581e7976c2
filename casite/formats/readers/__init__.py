"""One module a format, whose `read(path, name)` returns the matrix as it is stored.

The readers of tables take a whole `Reading` in place of the name.
"""

from __future__ import annotations

import gzip
import os
import re
import shutil
import tempfile
import zipfile
from importlib import import_module
from typing import Any, BinaryIO

from casite.core.decoding import decode
from casite.core.files import StrPath
from casite.core.sources import GZIP, input_name, is_hdf5, open_input, parsing
from casite.errors import InputError
from casite.formats.chunks.layout import MAGIC
from casite.formats.readers.options import Reading
from casite.matrix.stored import StoredMatrix

_SUFFIXES = {
    ".chunks": "binary.chunks",
    ".drn": "entries.drn",
    ".mat": "binary.matlab",
    ".mm": "entries.market",
    ".mtx": "entries.market",
    ".npy": "binary.npz",
    ".npz": "binary.npz",
    ".pexp": "entries.tra",
    ".tra": "entries.tra",
    ".xlsm": "tables.excel",
    ".xlsx": "tables.excel",
}
_TEXT_MARKS = {
    "entries.market": r"\A\s*%+\s*MatrixMarket",
    "entries.drn": r"^@type\s*:",
    "entries.tra": r"^# Transitions \([A-Z]*(MC|MDP)\)$|\A\s*#\s*Transitions \(\w+\)"
    r"|\A\s*((dtmc|ctmc|mdp)[ \t]*\n\s*\d+[ \t]+\d+[ \t]+\S+$)",
}
# Under a name that says nothing, a count line and more triplets than a square table could have.
_TRIPLETS = r"[ \t]*\n(?:[ \t]*\d+[ \t]+\d+[ \t]+\S+[ \t]*\n){4}"
_TEXT_SHAPES = {
    "entries.market": rf"(?:%.*\n)*[ \t]*([1-9]\d*)[ \t]+\1[ \t]+[1-9]\d*{_TRIPLETS}",
    "entries.tra": rf"[1-9]\d*[ \t]+\d+(?:{_TRIPLETS}|[ \t]*\n0 [\d.eE-]+:\d)",
}
_HEAD = 2**14


def read_stored(path: StrPath, name: str | None = None, **options: Any) -> StoredMatrix:
    """The matrix in a file. What the file starts with chooses the reader, or else its suffix.

    The options are the other fields of `Reading`.
    """
    reading = Reading(name, **options)
    path = input_name(path)
    suffix = os.path.splitext(path.lower().removesuffix(".gz"))[1]
    with open_input(path) as stream:
        if not stream.seekable():  # a pipe can be read only once
            with tempfile.TemporaryDirectory() as folder:
                copy = os.path.join(folder, os.path.basename(path))
                with open(copy, "wb") as target:
                    shutil.copyfileobj(stream, target)
                try:
                    return read_stored(copy, name, **options)
                except InputError as error:
                    raise type(error)(str(error).replace(copy, path)) from None
        module = _by_content(stream, suffix) or _SUFFIXES.get(suffix, "text")
        if module.startswith("entries.") and suffix not in _SUFFIXES and reading.wants_edges:
            module = "text"
    tabular = module in ("text", "tables.excel")
    if module != "text":
        used = ("name", "layout", "labels", "columns") if tabular else ("name",)
        reading.warn_unused(f"the format of {path} leaves no such choice", used)
    read = import_module(f"{__name__}.{module}").read
    stored: StoredMatrix = read(path, reading if tabular else name)
    return stored


def _by_content(stream: BinaryIO, suffix: str) -> str | None:
    head = stream.read(_HEAD)
    if head.startswith(MAGIC):
        return "binary.chunks"
    if head.startswith(b"\x93NUMPY"):
        return "binary.npz"
    if is_hdf5(stream) or head[124:128] in (b"\0\1IM", b"\1\0MI", b"\0\2IM"):
        return "binary.matlab"
    if head.startswith(b"PK\x03\x04"):
        with parsing("a whole zip archive"), zipfile.ZipFile(stream) as archive:
            return (
                "binary.npz"
                if any(n.endswith(".npy") for n in archive.namelist())
                else "tables.excel"
            )
    if head.startswith(GZIP):
        stream.seek(0)
        with parsing("a whole gzip file"), gzip.GzipFile(fileobj=stream) as packed:
            head = packed.read(_HEAD)
    try:
        text = decode(head)
    except InputError:
        return None
    for module, mark in _TEXT_MARKS.items():
        if re.search(mark, text, re.IGNORECASE | re.MULTILINE):
            return module
    if suffix not in _SUFFIXES:
        return next((m for m, shape in _TEXT_SHAPES.items() if re.match(shape, text)), None)
    # MATLAB's `save -ascii` writes a plain table, often under the name .mat.
    return "text" if suffix == ".mat" and re.match(r"\s*[-+.\d]", text) else None
