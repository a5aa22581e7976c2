"""Marginal and joint distributions over the columns of a chain's states."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from casite.analysis.cells import summed_by
from casite.core.arrays import Floats, Ints
from casite.errors import InputError
from casite.model.chain.chain import Chain

if TYPE_CHECKING:
    import pandas as pd


def columns_of(chain: Chain, names: Sequence[str]) -> list[Floats | Ints]:
    if not all(isinstance(name, str) for name in names):
        raise InputError('Name the columns as separate arguments: distribution("n_open", "ca").')
    if not names or len(set(names)) < len(names):
        raise InputError(f"Name one or more different columns of: {', '.join(chain.columns)}.")
    return [chain.column(name) for name in names]


def distribution(chain: Chain, pi: Floats, names: Sequence[str]) -> pd.Series | pd.DataFrame:
    """A Series for one column; for more, a DataFrame whose columns are the last one's values.

    `pi` may be summed over the last axis, if no column varies along it.
    """
    table = pi.reshape(*chain.space.shape[:2], -1)
    return tabulated(chain, lambda bins: summed_by(bins, table), names)


def tabulated(
    chain: Chain, summed: Callable[[Ints], Floats], names: Sequence[str]
) -> pd.Series | pd.DataFrame:
    """The same from `summed`, which sums π over the configurations that have the same number."""
    import pandas as pd

    columns = columns_of(chain, names)
    # Configurations that agree in every column are summed first, so no table of all states is made.
    size = chain.space.shape[0]
    shared = chain.groupings.of(chain.space.network.reported).setting
    keys = [c[:, 0, 0] if c.size == len(c) else shared for c in columns if len(c) > 1]
    _, examples, bins = np.unique(
        np.column_stack(keys or [np.zeros(size)]), axis=0, return_index=True, return_inverse=True
    )
    weights = summed(bins.ravel())
    labels = [
        np.broadcast_to(column[examples] if len(column) > 1 else column, weights.shape).ravel()
        for column in columns
    ]
    series = pd.Series(weights.ravel(), name="probability").groupby(labels).sum()
    series = series.rename_axis(list(names))
    return series if len(names) == 1 else series.unstack(fill_value=0.0)
