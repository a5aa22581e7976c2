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
from dataclasses import dataclass, replace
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
from casite.model.chain.cells import GivenGrid, space_on
from casite.model.chain.points import PointSpace
from casite.model.chain.space import StateSpace
from casite.model.chain.spans import span_of
from casite.model.network.reporting import flatten
from casite.model.spec.documents import parse_toml
from casite.model.spec.domain import DOMAINS
from casite.model.spec.loading import loads
from casite.model.spec.site import Site

# Version 2 is written only for a solution on points, which version 1 cannot hold.
FORMAT, VERSION = "casite-result", 2

_WHAT = "a saved result"
_LONGEST_TEXT = 2**24
_HISTORY_COLUMNS = 5
# No line has this many points or cells.
_LONGEST_LINE = 2**14
# Sums that should be equal differ by no more than this, which is far more than rounding.
_SAME_SUM = 1e-9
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


class _Points(BaseModel, strict=True):
    domain: str
    count: int = Field(ge=1, lt=_LONGEST_LINE)
    breaks: list[_Size] = Field(min_length=1)
    pole: Annotated[float, Field(allow_inf_nan=False)] | None
    tol: float = Field(gt=0, allow_inf_nan=False)
    max_steps: _Count


class _HeaderOnPoints(_Header):
    points: _Points


@dataclass(frozen=True, eq=False)
class SavedPoints:
    """A solution on points, whose weights have both signs, and the settings that found it."""

    space: PointSpace
    weights: Floats
    tol: float
    max_steps: int


@dataclass(frozen=True, eq=False)
class SavedResult:
    """What the file holds. `solver` and `history` are the two parts of the report.

    With `points`, `pi` is over the cells of a continuous domain, or summed over a counted one.
    """

    space: StateSpace
    pi: Floats
    statistics: Mapping[str, Any]
    solver: Mapping[str, Any]
    history: Floats
    points: SavedPoints | None = None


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
    header: dict[str, Any] = {
        "format": FORMAT,
        "version": 1,
        "gating_states": site.gating.states,
        "caps": dict(space.caps),
        "shape": space.shape,
        "extractions": len(history),
        "statistics": saved.statistics,
        "solver": saved.solver,
    }
    arrays: dict[str, Any] = {"pi": saved.pi}
    if (points := saved.points) is not None:
        assert isinstance(space, PointSpace)
        span = points.space.grid.span
        header["version"], header["axes"] = 2, ["configuration", *space.network.domains]
        header["points"] = {
            "domain": span.domain,
            "count": points.space.length,
            "breaks": list(map(float, span.breaks)),
            "pole": span.pole,
            "tol": float(points.tol),
            "max_steps": int(points.max_steps),
        }
        arrays = {"points": points.space.grid.points, "signed_weights": points.weights}
        arrays["marginal"] = saved.pi.reshape(space.lines, -1).sum(axis=1)
        if not span.counted:
            arrays |= {"pi": saved.pi, "cells": space.grid.points}
    labels = tomli_w.dumps({"name": site.name, "description": site.description})
    with atomic_path(os.path.expanduser(path)) as temporary, temporary.open("wb") as stream:
        np.savez(
            stream,
            header=json.dumps(header, allow_nan=False, default=lambda number: number.item()),
            site=labels + site.to_toml(),
            **arrays,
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
        space, points = _space(_site(archive), header), None
        if isinstance(header, _HeaderOnPoints):
            points = _points(archive, space, header)
            space, pi = _beside_points(archive, points, header)
        elif space.network.drifts:
            raise _damaged("version 1 cannot hold a continuous domain")
        else:
            _check_shape(space, header)
            pi = _probabilities(archive, "pi", space.size)
        shape = space.shape[0], sum(len(pool.states) for pool in space.network.pools)
        counts = _numbers(archive, "configurations", "i", shape)
        if not np.array_equal(counts, space.counts):
            raise ValueError("its states are not in the order that this version of casite uses.")
        history = _numbers(archive, "history", "f", (header.extractions, _HISTORY_COLUMNS))
    return SavedResult(space, pi, header.statistics, header.solver.model_dump(), history, points)


def _points(archive: zipfile.ZipFile, whole: StateSpace, header: _HeaderOnPoints) -> SavedPoints:
    """The points are taken as stored, so a file does not depend on how casite chooses them."""
    stored = header.points
    if stored.domain not in (whole.network.drifts or whole.caps):
        raise _damaged("its points are not on a continuous or counted domain of its site")
    lines = whole.size // (whole.caps.get(stored.domain, 0) + 1)
    weights = _array(archive, "signed_weights", "f", (lines * stored.count,)).astype(float)
    if not np.isfinite(weights).all():
        raise _damaged("signed_weights has an entry that is infinite or NaN")
    values, breaks = _rising(archive, "points", stored.count), stored.breaks
    if (
        breaks != values[np.isin(values, breaks)].tolist()
        or (breaks[0], breaks[-1]) != (values[0], values[-1])
        or (stored.pole is not None and stored.pole >= values[0])
    ):
        raise _damaged("its points do not fit their breaks")
    span = replace(span_of(whole, stored.domain), breaks=tuple(breaks), pole=stored.pole)
    space = PointSpace(whole.site, whole.caps, GivenGrid(span, values))
    return SavedPoints(space, weights, stored.tol, stored.max_steps)


def _beside_points(
    archive: zipfile.ZipFile, points: SavedPoints, header: _Header
) -> tuple[PointSpace, Floats]:
    """The probabilities of a file with points, which must agree with the weights."""
    space = points.space
    pi = marginal = _probabilities(archive, "marginal", space.lines)
    if not space.grid.span.counted:
        if not (header.shape and 0 < header.shape[-1] < _LONGEST_LINE):
            raise _damaged("its shape has no valid number of cells")
        space = space_on(space, _rising(archive, "cells", header.shape[-1]))
        pi = _probabilities(archive, "pi", space.size)
    _check_shape(space, header)
    for each in (pi, points.weights):
        if np.abs(each.reshape(space.lines, -1).sum(axis=1) - marginal).max() > _SAME_SUM:
            raise _damaged("its probabilities are not those of its weights")
    return space, pi


def _rising(archive: zipfile.ZipFile, name: str, count: int) -> Floats:
    values = _numbers(archive, name, "f", (count,))
    if (np.diff(values) <= 0).any():
        raise _damaged(f"its {name} do not rise")
    return values


def _probabilities(archive: zipfile.ZipFile, name: str, count: int) -> Floats:
    values = _numbers(archive, name, "f", (count,))
    if values.max() > 1 + _SAME_SUM or abs(values.sum() - 1) > _SAME_SUM:
        raise _damaged(f"{name} does not sum to 1")
    return values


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
        return (_Header if entries["version"] == 1 else _HeaderOnPoints).model_validate(entries)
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
    return StateSpace(site, {name: caps[name] for name in given})


def _check_shape(space: StateSpace, header: _Header) -> None:
    if tuple(header.shape) != space.shape:
        raise _damaged(f"its site has {amount(space.size)} states, which is not what it declares")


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
