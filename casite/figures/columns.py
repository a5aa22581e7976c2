"""Choosing what to draw from a table."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import pandas as pd

from casite.core.arrays import Floats
from casite.errors import InputError, suggestion


def choose(option: str, name: object, choices: Iterable[str]) -> str:
    known = list(map(str, choices))
    if not isinstance(name, str) or name not in known:
        raise InputError(f"Cannot draw {option}={name!r}.{suggestion(str(name), known)}")
    return name


def numbers(table: pd.DataFrame, name: str, option: str = "y") -> Floats:
    """A column as floats, with NaN for what is missing or infinite."""
    column = table[choose(option, name, table.columns)]
    values = pd.to_numeric(column, errors="coerce")
    if len(words := column[values.isna() & column.notna()]):
        raise InputError(f"The column {name!r} holds {words.iloc[0]!r}, which is not a number.")
    found = values.to_numpy(float, na_value=np.nan)
    return np.where(np.isfinite(found), found, np.nan)
