"""A stationary distribution, written for other programs."""

from __future__ import annotations

import csv
import io
from collections.abc import Sequence
from typing import IO

import numpy as np

from casite.core.arrays import Floats
from casite.core.files import StrPath
from casite.errors import InputError
from casite.formats.csv_writing import excel_mark, write_columns
from casite.formats.targets import check_outputs, format_suffix, open_output

VECTOR_SUFFIXES = (".csv", ".npy", ".mat")


def check_vector_path(path: StrPath, source: StrPath | None = None) -> None:
    """Refuse, before any work, a path of no known format, an unwritable one, or `source` itself."""
    format_suffix(path, VECTOR_SUFFIXES)
    check_outputs(path, source=source)


def write_vector(path: StrPath, pi: Floats, labels: Sequence[str] | None = None) -> None:
    """Write π in the format of the suffix. A .npy file has no room for the labels."""
    suffix = format_suffix(path, VECTOR_SUFFIXES)
    pi = np.asarray(pi, float)
    names = None if labels is None else [str(label) for label in labels]
    if names is not None and len(names) != len(pi):
        raise InputError(f"Cannot write {path}: {len(names):,} labels for {len(pi):,} states.")
    if suffix == ".csv":
        head = excel_mark(names or ()) + b"state,probability\n"
        states = np.arange(len(pi)) if names is None else np.array(names, object)
        # Labels are always quoted, since some spreadsheets would begin a new cell at a ; or a tab.
        return write_columns(path, head, [states, pi], csv.QUOTE_NONNUMERIC)
    with open_output(path) as stream:
        if suffix == ".npy":
            np.save(stream, pi, allow_pickle=False)
        else:
            _write_mat(stream, pi, names)


def _write_mat(stream: IO[bytes] | io.BufferedIOBase, pi: Floats, labels: list[str] | None) -> None:
    from scipy.io import savemat

    # In MATLAB, a variable named pi would hide the constant.
    variables = {"stationary": pi}
    if labels is not None:
        variables["labels"] = np.array(labels, object)
    savemat(stream, variables, oned_as="row")
