"""The Markov chain of a site."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from casite.core.arrays import Floats, Ints
from casite.core.memory import require_memory
from casite.errors import InputError, suggestion
from casite.matrix.lines import LineChain, uniformisation_rate
from casite.model.chain.base import BaseChain
from casite.model.chain.builder import assemble
from casite.model.chain.space import StateSpace

if TYPE_CHECKING:
    import pandas as pd
    from scipy.sparse.linalg import LinearOperator


class Chain(BaseChain):
    """A site's states and the rates between them. `casite.build` makes one.

    States are numbered by configuration, then luminal count, then cytosolic count. The matrices
    and the table of states are made on demand: solving needs neither.

    Parameters
    ----------
    space : StateSpace
        The site and its caps.

    Examples
    --------
    >>> chain = casite.build("ca-n2")
    >>> chain.size, chain.caps, chain.generator.nnz
    (109690, {'lumen': 10968}, 680058)
    """

    def __init__(self, space: StateSpace) -> None:
        for name in space.network.drifts:
            raise InputError(
                f"The {name} is continuous, so this site has no finite set of states, and no "
                f"matrix or pi over them. To count its ions, use --set {name}.mode=counted. "
                "For an approximate chain on cells, solve the site and build its result."
            )
        super().__init__(space)

    @cached_property
    def lines(self) -> LineChain:
        """The generator as the solvers take it.

        Examples
        --------
        >>> casite.build("small").lines.size
        3864
        """
        return assemble(self.space, self.moves)

    @cached_property
    def generator(self) -> sparse.csr_array:
        """Q, in events per ms: entry (i, j) is the rate from state i to state j."""
        return self.lines.matrix()

    @cached_property
    def uniformisation_rate(self) -> float:
        """Λ per ms: 1.02 times the largest exit rate."""
        return uniformisation_rate(self.lines.largest_exit_rate())

    def transition_matrix(self) -> sparse.csr_array:
        """P = I + Q/Λ as a sparse array, whose rows sum to 1.

        Examples
        --------
        >>> bool(np.allclose(casite.build("small").transition_matrix().sum(axis=1), 1))
        True
        """
        return self.lines.matrix(self.uniformisation_rate)

    def transition_operator(self) -> LinearOperator:
        """P as a `LinearOperator`: its entries are regenerated at each product, never stored.

        Examples
        --------
        >>> P = casite.build("small").transition_operator()
        >>> bool(np.allclose(P @ np.ones(P.shape[0]), 1))
        True
        """
        from casite.matrix.line_operator import LineOperator

        return LineOperator(self.lines, self.uniformisation_rate)

    @cached_property
    def _columns(self) -> dict[str, Callable[[], Any]]:
        """For each column of `states`, how to find its values."""
        space, network = self.space, self.space.network
        columns: dict[str, Callable[[], Any]] = {}
        for pool in network.pools:
            sums = {state: f"count({state})" for state in pool.states} | {"n_open": "n_open"}
            for column, name in sums.items():
                columns[pool.prefix + column] = partial(space.total, pool.prefix + name)
        for name in space.caps:
            columns[f"{name}_ions"] = partial(space.ions[name].astype, np.int32)
        for name in network.reported:
            columns[name] = partial(self._quantity, name)
        for number, pool in enumerate(network.pools):
            if pool.followed or pool.subunits > 1:  # the counts do not tell its states apart
                for j in range(pool.channels):
                    columns[f"{pool.prefix}channel {j + 1}"] = partial(self._channel, number, j)
        return columns

    def _quantity(self, name: str) -> Floats:
        settings = self.groupings.of([name])
        values = np.array(settings.values()[name], float, ndmin=3)
        return values[settings.setting] if len(values) > 1 else values

    def _channel(self, pool: int, channel: int) -> Ints:
        return self.space.repeated(pool, self.space.pools[pool].states[:, channel])

    @property
    def columns(self) -> list[str]:
        """The columns of `states`."""
        return list(self._columns)

    def column(self, name: str) -> Floats | Ints:
        """One column of `states`, shaped to broadcast over (configuration, lumen, cytosol).

        Parameters
        ----------
        name : str
            One of `columns`. Concentrations are in µM, and the others are counts.

        Examples
        --------
        >>> casite.build("small").column("n_open").shape
        (84, 1, 1)
        """
        if name not in self.columns:
            if name in ("lumen_ions", "cytosol_ions"):
                domain = name.removesuffix("_ions")
                mode = getattr(self.site, domain).mode
                raise InputError(f"The states have no {name}: the {domain} is {mode}, not counted.")
            raise InputError(f"The states have no column {name!r}.{suggestion(name, self.columns)}")
        values = self._columns[name]()
        return np.asarray(values if values.ndim == 3 else values[:, None, None])

    def state_table(self, begin: int, end: int) -> pd.DataFrame:
        """Some rows of `states`, for a chain whose whole table would not fit in memory.

        Parameters
        ----------
        begin, end : int
            The first configuration, and the one after the last.

        Examples
        --------
        >>> casite.build("ca-n2").state_table(0, 1).shape
        (10969, 8)
        """
        import pandas as pd

        shape = self.space.shape
        each = shape[1] * shape[2]
        end = min(end, shape[0])
        require_memory(12 * len(self.columns) * (end - begin) * each, "The table of states")
        return pd.DataFrame(
            {n: np.broadcast_to(self.column(n), shape)[begin:end].flatten() for n in self.columns},
            index=pd.RangeIndex(begin * each, end * each, name="state"),
            copy=False,
        )

    @cached_property
    def states(self) -> pd.DataFrame:
        """One row a state, in the order of π. Concentrations are in µM."""
        return self.state_table(0, self.space.shape[0])

    def describe_state(self, state: int) -> str:
        """A state's counts, as text.

        Parameters
        ----------
        state : int
            Its place in π.

        Examples
        --------
        >>> casite.build("ca-n2").describe_state(7)
        'C=2 O=0 I=0 CI=0 lumen_ions=7'
        """
        where = np.unravel_index(state, self.space.shape)
        return " ".join(
            f"{name}={np.broadcast_to(self.column(name), self.space.shape)[where]}"
            for name in self.columns
            if name not in self.space.network.reported and not name.endswith("n_open")
        )

    def __repr__(self) -> str:
        counts = "".join(f" × {cap + 1:,} {name} counts" for name, cap in self.caps.items())
        return (
            f"<Chain of {self.site.name}: {self.size:,} states, "
            f"{self.space.shape[0]:,} configurations{counts}>"
        )


class DeferredChain(Chain):
    """A chain that may never need its moves, and makes them when they are first asked for."""

    def _prepare(self) -> None:
        """Nothing is evaluated yet."""
