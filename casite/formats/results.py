"""The file of a saved result: a NumPy .npz without pickles. docs/saved-results.md has the layout.

Each array's declared shape is checked before any of it is read, so a file cannot ask for more
memory than its site needs.
"""

from __future__ import annotations

import json
import math
import os
import zipfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
import tomli_w
from numpy.lib import format as npy
from numpy.typing import NDArray
from pydantic import BaseModel, Field, ValidationError

from casite.core.arrays import Floats
from casite.core.files import StrPath, atomic_path
from casite.core.memory import amount, require_memory
from casite.core.sources import input_name, open_input, parsing
from casite.errors import InputError
from casite.formats.targets import check_outputs
from casite.model.chain.space import StateSpace
from casite.model.network.reporting import flatten
from casite.model.spec.documents import parse_toml
from casite.model.spec.domain import DOMAINS
from casite.model.spec.loading import loads
from casite.model.spec.site import Site

FORMAT, VERSION = "casite-result", 1

_WHAT = "a saved result"
_LONGEST_TEXT = 2**24
_HISTORY_COLUMNS = 5
_Count = Annotated[int, Field(ge=0, lt=2**63)]
_Size = Annotated[float, Field(ge=0, allow_inf_nan=False)]


class _Report(BaseModel, strict=True):
    method: str = Field(pattern=r"^[ -~]{1,200}$")
    converged: bool
    residual: _Size
    error_estimate: _Size
    steps: _Count
    matvecs: _Count
    passes: _Count
    seconds: _Size
    extraction_matvecs: _Count


class _Header(BaseModel, strict=True):
    caps: dict[str, _Count]
    shape: list[_Count]
    extractions: _Count
    statistics: dict[str, Any]
    solver: _Report


@dataclass(frozen=True, eq=False)
class SavedResult:
    """What the file holds. `solver` and `history` are the two parts of the report."""

    space: StateSpace
    pi: Floats
    statistics: Mapping[str, Any]
    solver: Mapping[str, Any]
    history: Floats


def check_result_path(path: StrPath, source: StrPath | None = None) -> None:
    """Refuse, before any work, a path that is unwritable, is `source`, or holds a site file."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Give the path of a file to write, not {type(path).__name__}.")
    check_outputs(path, source=source)
    # A site does not remember its file, nor those that its scheme came from.
    target = os.path.realpath(os.path.expanduser(path))
    if target.lower().endswith(".toml") and os.path.exists(target):
        raise InputError(f"Cannot write {path}: that would overwrite a site file. Use a .npz name.")


def write_result(path: StrPath, saved: SavedResult) -> None:
    """Write to exactly this name, whatever its suffix."""
    check_result_path(path)
    space, site = saved.space, saved.space.site
    history = saved.history.reshape(-1, _HISTORY_COLUMNS)
    header = {
        "format": FORMAT,
        "version": VERSION,
        "gating_states": site.gating.states,
        "caps": dict(space.caps),
        "shape": space.shape,
        "extractions": len(history),
        "statistics": saved.statistics,
        "solver": saved.solver,
    }
    labels = tomli_w.dumps({"name": site.name, "description": site.description})
    with atomic_path(os.path.expanduser(path)) as temporary, temporary.open("wb") as stream:
        np.savez(
            stream,
            header=json.dumps(header, allow_nan=False, default=lambda number: number.item()),
            site=labels + site.to_toml(),
            pi=saved.pi,
            configurations=np.ascontiguousarray(space.counts),
            history=history,
        )


def is_archive(path: StrPath) -> bool:
    """Whether this is, or was meant to be, a .npz. A pipe is left unread."""
    name = input_name(path)
    if not os.path.isfile(name):
        return False
    with open_input(name) as stream:
        return name.lower().endswith(".npz") or stream.read(4) == b"PK\x03\x04"


def is_saved_result(path: StrPath) -> bool:
    """Whether the file says that it is a saved result, of any version."""
    try:
        if not is_archive(path):
            return False
        with _opened(path):
            return True
    except InputError:
        return False


def read_site(path: StrPath) -> Site:
    """The site alone, however large its chain is."""
    with _opened(path) as (archive, header):
        _check_version(header)
        return _site(archive)


def read_result(path: StrPath) -> SavedResult:
    with _opened(path) as (archive, entries):
        _check_version(entries)
        header = _checked_header(entries)
        space = _space(_site(archive), header)
        pi = _numbers(archive, "pi", "f", (space.size,))
        if pi.max() > 1 + 1e-9 or abs(pi.sum() - 1) > 1e-9:
            raise _damaged("pi does not sum to 1")
        shape = space.shape[0], sum(len(pool.states) for pool in space.network.pools)
        counts = _numbers(archive, "configurations", "i", shape)
        if not np.array_equal(counts, space.counts):
            raise ValueError("its states are not in the order that this version of casite uses.")
        history = _numbers(archive, "history", "f", (header.extractions, _HISTORY_COLUMNS))
    return SavedResult(space, pi, header.statistics, header.solver.model_dump(), history)


def _damaged(reason: str) -> ValueError:
    return ValueError(f"it is damaged: {reason}.")


@contextmanager
def _opened(path: StrPath) -> Iterator[tuple[zipfile.ZipFile, dict[str, Any]]]:
    with open_input(path) as stream:
        with parsing(_WHAT):
            archive = zipfile.ZipFile(stream)
        header = None
        if "header.npy" in archive.namelist():
            text = _text(archive, "header")
            with parsing(_WHAT):
                header = json.loads(text)
        if not isinstance(header, dict) or header.get("format") != FORMAT:
            raise ValueError(
                "it is not a saved result, as `casite solve --out` and `result.save` write. "
                "For a matrix, use `casite stationary`."
            )
        yield archive, header


def _check_version(header: Mapping[str, Any]) -> None:
    version = header.get("version")
    if type(version) is not int or version < 1:
        raise _damaged("it has no valid format version")
    if version > VERSION:
        raise ValueError(
            f"it has format version {version}, from a newer casite, and this one "
            f"reads up to version {VERSION}. Upgrade casite to open it."
        )


def _checked_header(entries: Mapping[str, Any]) -> _Header:
    try:
        return _Header.model_validate(entries)
    except ValidationError as error:
        place = ".".join(map(str, error.errors()[0]["loc"]))
        raise _damaged(f"{place[:60]!r} in its header is missing or not valid") from None


def _site(archive: zipfile.ZipFile) -> Site:
    text = _text(archive, "site")
    try:
        for key in flatten(parse_toml(text)):
            if key == "gating.scheme" or (key.endswith(".gating.scheme") and key.count(".") == 3):
                raise InputError(f"{key} refers to another file.")
        return loads(text)
    except InputError as error:
        raise ValueError(f"its site is not valid: {error}") from None


def _space(site: Site, header: _Header) -> StateSpace:
    given = {n: getattr(site, n).max_ions for n in DOMAINS if getattr(site, n).mode == "counted"}
    caps = header.caps
    if set(caps) != set(given) or any(cap not in (None, caps[n]) for n, cap in given.items()):
        raise _damaged("its caps are not those of its site")
    space = StateSpace(site, {name: caps[name] for name in given})
    if tuple(header.shape) != space.shape:
        raise _damaged(f"its site has {amount(space.size)} states, which is not what it declares")
    return space


def _text(archive: zipfile.ZipFile, name: str) -> str:
    array = _array(archive, name, "U", ())
    with parsing(_WHAT):
        return array.astype(array.dtype.newbyteorder("<")).tobytes().decode("utf-32-le")


def _numbers(
    archive: zipfile.ZipFile, name: str, kind: str, shape: tuple[int, ...]
) -> NDArray[Any]:
    array = _array(archive, name, kind, shape)
    if not np.isfinite(array).all() or (array < 0).any():
        raise _damaged(f"{name} has an entry that is negative, infinite or NaN")
    return np.ascontiguousarray(array, float) if kind == "f" else array


def _array(archive: zipfile.ZipFile, name: str, kind: str, shape: tuple[int, ...]) -> NDArray[Any]:
    member = f"{name}.npy"
    if member not in archive.namelist():
        raise _damaged(f"it has no array named {name}")
    with parsing(_WHAT), archive.open(member) as stream:
        if npy.read_magic(stream) != (1, 0):
            raise ValueError(f"{name} has an unknown layout")
        found, _, dtype = npy.read_array_header_1_0(stream)
        stored = archive.getinfo(member).file_size - stream.tell()
    if dtype.kind != kind or dtype.itemsize > _LONGEST_TEXT:
        raise _damaged(f"{name} has the wrong type, {dtype.str}")
    if found != shape:
        raise _damaged(f"{name} has the shape {found}, and should have {shape}")
    if stored != math.prod(shape) * dtype.itemsize:
        raise _damaged(f"{name} is not as long as it declares")
    require_memory(2 * stored, f"The array {name} of {archive.filename}")
    with parsing(_WHAT), archive.open(member) as stream:
        return npy.read_array(stream, allow_pickle=False)
