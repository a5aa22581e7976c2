"""What was measured, as one JSON file an experiment. Nothing projected is ever stored."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Literal, NamedTuple

from pydantic import BaseModel, ValidationError

from casite.core.files import atomic_path, read_text
from casite.errors import InputError


class Reading(NamedTuple):
    """One extraction. `error` is the L1 distance from the default solver's π."""

    step: int
    residual: float
    error: float


class Run(BaseModel):
    """One block's trajectory: how far it got, in how much CPU time, and each window's readings."""

    step: int = 0
    seconds: float = 0.0
    readings: dict[int, list[Reading]] = {}

    def finished(self, window: int, tol: float) -> bool:
        readings = self.readings.get(window)
        return bool(readings and readings[-1].residual <= tol)


class Setup(BaseModel):
    """What must stay the same for a run to be continued. `checksum` tells matrices apart."""

    states: int
    nonzeros: int
    checksum: str
    tol: float
    seed: int
    extract: str


class Record(BaseModel):
    """An experiment. `rates` holds −ln|λ| from λ₁ on, where known; `runs` is keyed by block."""

    version: Literal[1] = 1
    setup: Setup
    machine: str
    rates: list[float] = []
    runs: dict[int, Run] = {}


def read(path: Path) -> Record | None:
    if not path.exists():
        return None
    try:
        return Record.model_validate_json(read_text(path))
    except ValidationError as error:
        reason = error.errors()[0]["msg"]
        raise InputError(f"{path} is not a record of this study: {reason}.") from None


def write(path: Path, record: Record) -> None:
    text = json.dumps(record.model_dump(), separators=(",", ":"))
    # A line a cell keeps the differences between two runs readable.
    text = re.sub(r'("(?:\d+|rates|runs)":)', r"\n\1", text)
    with atomic_path(path) as temporary:
        temporary.write_text(text + "\n", encoding="utf-8", newline="\n")
