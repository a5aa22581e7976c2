"""A run's state on disk: an .npz of plain arrays, with its description as JSON."""

from __future__ import annotations

import hashlib
import json
import os
import zipfile
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from casite.core.files import StrPath, atomic_path, check_writable
from casite.errors import InputError
from casite.solvers.power.loop import State, check
from casite.solvers.power.settings import Settings
from casite.solvers.power.steppers import Stepper

FORMAT, VERSION = "casite checkpoint", 1
_COUNTS = ("probe", "step", "lazy", "extraction_matvecs")
_ROUNDING = 1e-14  # of a unit vector's residual, when P's entries differ in their last bits
_TRIALS, _SAFETY = 3, 10  # a few random roundings show only the order of an extraction's noise
_GOLDEN = 0.6180339887498949  # its multiples modulo 1 never repeat, and are the same everywhere
_ANOTHER = "is the checkpoint of another matrix"


def digest(*arrays: np.ndarray) -> str:
    hasher = hashlib.sha256()
    for array in arrays:
        hasher.update(np.ascontiguousarray(array).data)
    return hasher.hexdigest()


def fingerprint(source: Any) -> str:
    """A hash of P's entries, or of what a user's operator makes of a fixed vector."""
    if sparse.issparse(source):
        return digest(source.indptr.astype("<i8"), source.indices.astype("<i8"), source.data)
    if hasattr(source, "fingerprint"):
        return str(source.fingerprint)
    size = source.shape[0]
    return digest(source.rmatmat((np.arange(1, size + 1) * _GOLDEN % 1).reshape(-1, 1)))


class Checkpoint:
    """The file of one run. `identity` holds the matrix's hash and the settings that shape it."""

    def __init__(self, path: StrPath, identity: dict[str, Any]) -> None:
        check_writable(path)
        self._path, self._identity, self._other_hash = path, identity, False

    def save(self, state: State) -> None:
        header = {"format": FORMAT, "version": VERSION, "run": self._identity}
        header |= {name: int(getattr(state, name)) for name in _COUNTS}
        arrays: dict[str, Any] = {f"block{i}": block for i, block in enumerate(state.blocks)}
        with atomic_path(self._path) as temporary, temporary.open("wb") as stream:
            np.savez(stream, header=json.dumps(header), history=np.array(state.history), **arrays)

    def load(self, shape: tuple[int, ...]) -> State | None:
        """The saved state, whose blocks have this shape; None if there is no file yet."""
        if not os.path.exists(self._path):
            return None
        try:
            with open(self._path, "rb") as stream, np.lib.npyio.NpzFile(stream) as archive:
                header = json.loads(str(archive["header"]))
                self._check(header)
                blocks = [archive[f"block{i}"] for i in range(len(archive.files) - 2)]
                history = [(int(k), r, t) for k, r, t in archive["history"].tolist()]
            counts = {name: int(header[name]) for name in _COUNTS}
            if self._other_hash and blocks[0].shape != shape:
                raise self._refusal(_ANOTHER)
            if {(block.shape, block.dtype.name) for block in blocks} != {(shape, "float64")}:
                raise ValueError("wrong blocks")
            if history[-1][0] != counts["step"] or not all(np.isfinite(b).all() for b in blocks):
                raise ValueError("wrong history or entries")
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, EOFError, RuntimeError, zipfile.error):
            raise self._refusal("is damaged, or is not a casite checkpoint") from None
        probe, step, lazy, products = counts.values()
        return State(blocks, bool(probe), step, bool(lazy), products, history)

    def confirm_matrix(self, stepper: Stepper, state: State, method: Settings) -> None:
        """Refuse the loaded state, unless this matrix has its hash or gives its saved residual.

        A hash changes with the last bit of an entry, and with the layout of a site's tables.
        """
        if not self._other_hash:
            return
        residual = check(stepper, replace(state), method).residual
        excess = abs(residual - state.history[-1][1]) - _ROUNDING
        # Nearly dependent iterates magnify rounding. Changing their last bits shows by how much.
        rng, noise = np.random.default_rng(0), 0.0
        for _ in range(_TRIALS if excess > 0 else 0):
            blocks = [np.nextafter(b, rng.choice([-np.inf, np.inf], b.shape)) for b in state.blocks]
            other = check(stepper, replace(state, blocks=blocks), method).residual
            noise = max(noise, abs(other - residual))
        if not excess <= _SAFETY * noise:
            raise self._refusal(_ANOTHER)

    def _check(self, header: dict[str, Any]) -> None:
        if header["format"] != FORMAT:
            raise ValueError("another format")
        if header["version"] > VERSION:
            raise self._refusal(f"has format {header['version']}, and needs a newer casite")
        saved = header["run"]
        self._other_hash = saved["matrix"] != self._identity["matrix"]
        if different := [k for k, v in self._identity.items() if k != "matrix" and saved[k] != v]:
            listed = [f"{key} was {saved[key]}, not {self._identity[key]}" for key in different]
            raise self._refusal(f"was made with other settings ({'; '.join(listed)})")

    def _refusal(self, reason: str) -> InputError:
        return InputError(f"{self._path} {reason}. It is left as it is: choose another file.")
