"""Telling labels that are numbers from the matrix itself, by shape and by sums."""

from __future__ import annotations

import numpy as np

from casite.tables.cells import ERROR, NUMBER, TEXT


def balanced(values: np.ndarray, axes: tuple[int, ...] = (0, 1)) -> bool:
    """Whether all sums along one of the axes are 1, or 100, or 0, as a chain's are."""
    for axis in axes:
        sums, sizes = values.sum(axis=axis), np.abs(values).sum(axis=axis)
        for total in (1, 100, 0):
            if sizes.any() and (np.abs(sums - total) <= 0.01 * sizes).all():
                return True
    return False


def _distinct(kinds: np.ndarray, values: np.ndarray) -> bool:
    numbers = values[kinds != TEXT]
    return bool(((kinds == TEXT) | (kinds >= NUMBER)).all()) and len(set(numbers)) == len(numbers)


def _counting(values: np.ndarray) -> bool:
    return values[0] in (0, 1) and bool((np.diff(values) == 1).all())


def first_row_labels(kinds: np.ndarray, values: np.ndarray) -> bool:
    """Whether the first row is a header. Only a row too many for a square can be one."""
    if len(values) != values.shape[1] + 1 or not _distinct(kinds[0], values[0]):
        return False
    if balanced(values, (0,)):
        return False  # a chain by columns that lacks a column
    whole = not (values[0] % 1).any()
    if _counting(values[0]) or (whole and (kinds[0] == TEXT).any()):
        return True
    return balanced(values[1:]) and not balanced(values if whole else values[:1], (1,))


def both_labels(kinds: np.ndarray, values: np.ndarray) -> bool | None:
    """Whether the first row and the first column are both labels; None if nothing tells."""
    top, side = values[0, 1:], values[1:, 0]
    if min(values.shape) < 2 or kinds[0, 0] == ERROR:
        return False
    if not (_distinct(kinds[0, 1:], top) and _distinct(kinds[1:, 0], side)):
        return False
    if (kinds[0, 1:] == TEXT).any() and (kinds[1:, 0] == TEXT).any():
        return True
    if min(values.shape) < 3:
        return False
    if kinds[0, -1] == TEXT and values.shape[1] == len(values) + 1:  # a column of totals
        return both_labels(kinds[:, :-1], values[:, :-1])
    if kinds[-1, 0] == TEXT and values.shape[1] == len(values) - 1:
        return both_labels(kinds[:-1], values[:-1])
    same = set(top) == set(side)
    counting = _counting(top) and _counting(side)
    inner = values[1:, 1:]
    if kinds[0, 0] == TEXT:
        return same or counting or (balanced(inner) and not balanced(values[1:], (1,)))
    if balanced(values):
        return False
    if kinds[0, 0] >= NUMBER:
        if not (same and balanced(inner)):
            return None if counting and inner.diagonal().any() and values[0, 0] == 0 else False
        return True if inner.diagonal().any() else None
    if (kinds.diagonal() >= NUMBER).any():
        return same or counting or balanced(inner)
    # With the whole diagonal blank, an empty corner is no sign of labels.
    if counting and (len(top) > 2 or top[0] == 0):
        return True
    return None if counting or balanced(inner) or (same and not (top % 1).any()) else False
