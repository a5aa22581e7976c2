"""What the channels of a site sense of each other, as registers of its program."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial, reduce

import numpy as np
import sympy

from casite.analysis.simulation.machine import ADD, DIVIDE, MULTIPLY, N_OPEN
from casite.analysis.simulation.program import Program
from casite.errors import InputError
from casite.model.geometry import (
    coupling_matrix,
    mean_field_coupling,
    mean_field_terms,
    mean_field_variance,
)
from casite.model.spec.site import Site
from casite.model.transport import OVERFLOW


class MeanField:
    """The registers of the channels' `mean` coupling and its `variance`: 0 unless in space."""

    def __init__(self, site: Site, program: Program) -> None:
        with np.errstate(all="ignore"):
            own, pair = mean_field_terms(site) if site.cytosol.in_space else (0, 0)
        terms, n_open = (float(own), float(pair)), sympy.Symbol("n_open")
        share = n_open / site.channels
        register = partial(program.compile, names={"n_open": N_OPEN})
        self._by_opening = [register(mean_field_coupling(terms, n_open, k)) for k in (0, 1)]
        self.mean = register(mean_field_coupling(terms, n_open, share))
        self.variance = register(mean_field_variance(terms, share))

    def coupling(self, channel: int | None, is_open: bool) -> int:
        return self._by_opening[is_open]

    def raised_by(self, channel: int | None) -> dict[int, int]:
        """What this channel adds to registers of the state while it is open."""
        return {}


class SpatialField:
    """The same for channels that are told apart, whose couplings are kept in `slots`.

    Those count in units of the last bit of the largest coupling, so that a closing takes away
    exactly what its opening added, and no rounding builds up along the path.
    """

    def __init__(self, site: Site, program: Program, slots: Sequence[int]) -> None:
        with np.errstate(all="ignore"):
            matrix = coupling_matrix(site)
            unit = 2 * math.ulp(matrix.sum(axis=0).max())
        if not math.isfinite(unit):
            raise InputError(OVERFLOW)
        self._slots, self._terms = slots, np.rint(matrix / unit).astype(np.int64)
        self._each = [program.apply(MULTIPLY, slot, program.constant(unit)) for slot in slots]

        def mean(registers: Sequence[int]) -> int:
            total = reduce(partial(program.apply, ADD), registers)
            return program.apply(DIVIDE, total, program.constant(len(registers)))

        self.mean = mean(self._each)
        opposite = program.apply(MULTIPLY, self.mean, program.constant(-1))
        offsets = [program.apply(ADD, each, opposite) for each in self._each]
        self.variance = mean([program.apply(MULTIPLY, offset, offset) for offset in offsets])

    def coupling(self, channel: int | None, is_open: bool) -> int:
        assert channel is not None
        return self._each[channel]

    def raised_by(self, channel: int | None) -> dict[int, int]:
        return dict(zip(self._slots, self._terms[channel].tolist(), strict=True))
