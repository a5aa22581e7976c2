"""What a square matrix means: probabilities or rates, by rows or by columns."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from casite.core.arrays import Flags, Floats
from casite.errors import InputError, suggestion, warn
from casite.solvers.recognition.inputs import Table
from casite.solvers.recognition.labels import listing

Say = Callable[[str], None]

# The orientation of a stored matrix that is as likely to go by columns as by rows.
EITHER = "either"

# Sums this close are taken as rounded; the second term lets 0.999 itself pass.
_ROUNDING = 1e-3 + 1e-12
# And these as exact.
_EXACT = 1e-12


@dataclass(frozen=True, eq=False)
class _Fit:
    """How well one side's sums meet a total of 1, of 100, or (for a generator) of 0."""

    side: str
    total: float
    sums: Floats
    used: Flags
    misfit: Floats

    @classmethod
    def of(cls, matrix: sparse.csr_array, diagonal: Floats, side: str, generator: bool) -> _Fit:
        sums = matrix.sum(axis=1 if side == "rows" else 0)
        if generator:
            size = np.maximum(np.abs(diagonal), sums - diagonal)
            return cls(side, 0.0, sums, size > 0, np.abs(sums) / np.where(size > 0, size, 1))
        used = (sums != 0) | (diagonal != 0)
        total = 100.0 if 2 * np.count_nonzero(sums > 10) > np.count_nonzero(used) else 1.0
        return cls(side, total, sums, used, np.where(used, np.abs(sums / total - 1), 0))

    @property
    def worst(self) -> float:
        return float(self.misfit.max())

    @property
    def share(self) -> float:
        """The share of the non-empty rows that fit."""
        return 1 - int((self.misfit > _ROUNDING).sum()) / max(int(self.used.sum()), 1)

    def faults(self, table: Table) -> str:
        wrong = np.flatnonzero(self.misfit > _ROUNDING)
        named = [f"{table.place(self.side[:-1], i)} sums to {self.sums[i]:.6g}" for i in wrong[:8]]
        return "; ".join(named) + (f"; and {len(wrong) - 8:,} more" if len(wrong) > 8 else "")


def check_choices(kind: str | None, orientation: str | None) -> None:
    for name, value, choices in (
        ("kind", kind, ("dtmc", "ctmc", "counts")),
        ("orientation", orientation, ("rows", "columns")),
    ):
        if value is not None and value not in choices:
            raise InputError(f"Unknown {name} {value!r}.{suggestion(str(value), choices)}")


def interpret(
    table: Table, kind: str | None, orientation: str | None, say: Say
) -> tuple[sparse.csr_array, str]:
    """The chain by rows, and its kind. A "dtmc" sums to 1; the diagonal of a "ctmc" is ignored."""
    matrix, diagonal = table.matrix, table.matrix.diagonal()
    stated = None if table.stored.orientation == EITHER else table.stored.orientation
    kind, orientation = kind or table.stored.kind, orientation or stated
    _check_entries(table, "dtmc" if kind == "counts" else kind)
    if kind == "counts":
        return _counts(table, orientation, say), "dtmc"
    if kind == "ctmc" or (kind is None and diagonal.min() < 0):
        # 1 minus a sum can round to just below 0, on the diagonal of probabilities.
        rounded = kind is None and diagonal.min() > -_EXACT
        if not (rounded and _best_fit(table, diagonal, orientation, False).worst < _ROUNDING):
            return _rates(table, diagonal, orientation, say), "ctmc"
    fit = _best_fit(table, diagonal, orientation, False)
    empty = _names(table, ~fit.used)
    if fit.share < 1:
        if kind is None and fit.share <= 0.5:
            say("The sums are not 1, so the entries are not probabilities.")
            return _rates(table, diagonal, orientation, say), "ctmc"
        raise InputError(
            f"{'Most' if kind is None else 'In a dtmc all'} {fit.side} sum to {fit.total:g}, but "
            f"{fit.faults(table)}."
            + (f" The {fit.side} of {empty} are all zero." if empty else "")
            + " Correct them, or pass --kind ctmc if the entries are rates."
        )
    say(f"Read as {'percentages' if fit.total == 100 else 'probabilities'} (dtmc), by {fit.side}.")
    matrix = matrix if fit.side == "rows" else matrix.T.tocsr()
    if fit.worst > _EXACT:
        say(f"The {fit.side} miss {fit.total:g} by up to {fit.worst * fit.total:.1e}: rescaled.")
    if fit.worst > _EXACT or fit.total != 1:
        matrix = sparse.csr_array(sparse.diags_array(1 / np.where(fit.used, fit.sums, 1)) @ matrix)
    if empty:
        matrix = sparse.csr_array(matrix + sparse.diags_array(1.0 * ~fit.used))
        _say_absorbing(table, fit.used, say)
    return matrix, "dtmc"


def _check_entries(table: Table, kind: str | None) -> None:
    matrix = table.matrix
    suspects = np.flatnonzero(~((matrix.data >= 0) & (matrix.data < 1e300)))
    rows = np.searchsorted(matrix.indptr, suspects, side="right") - 1
    values, least = matrix.data[suspects], -_EXACT if kind == "dtmc" else -1e300
    wrong = (matrix.indices[suspects] != rows) | ~((values >= least) & (values < 0))
    if wrong.any():
        k = np.argmax(wrong)
        fault = "No probability or rate is negative" if values[k] < 0 else "It must be finite"
        place = table.cell(int(rows[k]), int(matrix.indices[suspects[k]]))
        raise InputError(f"The entry at {place} is {values[k]:g}. {fault}.")


def _best_fit(table: Table, diagonal: Floats, orientation: str | None, generator: bool) -> _Fit:
    """By rows, unless the columns fit better beyond doubt."""
    rows = _Fit.of(table.matrix, diagonal, orientation or "rows", generator)
    if orientation or rows.worst <= 1e-15:
        return rows
    columns = _Fit.of(table.matrix, diagonal, "columns", generator)
    if rows.share == columns.share == 1:
        return columns if rows.worst > 100 * max(columns.worst, 1e-15) else rows
    return columns if columns.share > max(rows.share, 0.5) else rows


def _require_direction(table: Table, orientation: str | None) -> None:
    """For a matrix whose sums do not show its direction."""
    matrix = table.matrix
    if orientation is None and table.stored.orientation == EITHER and (matrix != matrix.T).nnz:
        raise InputError(
            "Neither the sums nor the layout show which way the chain runs. Give --orientation "
            "rows if a row, or an outer key, holds the moves out of a state, and --orientation "
            "columns if it holds the moves into it, as in the JSON that pandas writes by default."
        )


def _counts(table: Table, orientation: str | None, say: Say) -> sparse.csr_array:
    """Each state's counts as shares of their sum, which is the maximum-likelihood chain."""
    _require_direction(table, orientation)
    side = orientation or "rows"
    matrix = table.matrix if side == "rows" else table.matrix.T.tocsr()
    sums = matrix.sum(axis=1)
    left = sums > 0
    say(f"Read as counts, by {side}, and divided by their sums to give probabilities (dtmc).")
    _say_absorbing(table, left, say)
    shares = sparse.diags_array(1 / np.where(left, sums, 1)) @ matrix
    return sparse.csr_array(shares + sparse.diags_array(1.0 * ~left))


def _rates(table: Table, diagonal: Floats, orientation: str | None, say: Say) -> sparse.csr_array:
    negative = bool(diagonal.min() < 0)
    fit = _best_fit(table, diagonal, orientation or (None if negative else "rows"), True)
    if table.blank is not None and not (negative and fit.share == 1):
        raise InputError(f"The entry at {table.cell(*table.blank)} is missing. Is it 0?")
    if not (negative and fit.share > 0.5):
        _require_direction(table, orientation)
    say(f"Read as rates (ctmc), by {fit.side}. The diagonal is rebuilt from the rates.")
    if negative and fit.share < 1:
        warn(
            f"A generator's {fit.side} sum to 0, but {fit.faults(table)}. The diagonal is ignored."
        )
    elif diagonal.max() > 0:
        say(
            "Rates from a state to itself have no effect. If the entries are counts or coarsely "
            f"rounded probabilities, give --kind counts to divide the {fit.side} by their sums."
        )
    matrix = table.matrix if fit.side == "rows" else table.matrix.T.tocsr()
    # Counted, not summed: a rate of 1e-20 beside a diagonal of 1 is still a way out.
    entries = np.diff(np.concatenate([[0], np.cumsum(matrix.data != 0)])[matrix.indptr])
    _say_absorbing(table, entries > (diagonal != 0), say)
    return matrix


def _say_absorbing(table: Table, moves: Flags, say: Say) -> None:
    if not moves.all() and len(moves) > 1:
        say(f"With no way out, and so absorbing: {_names(table, ~moves)}.")


def _names(table: Table, chosen: Flags) -> str:
    states = np.flatnonzero(chosen)
    return listing([table.state(i) for i in states[:6]], len(states))
