"""The experiments, and what the paper reports of them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TypeAlias

import numpy as np
from scipy import sparse

import casite
from casite.core.arrays import Floats
from casite.core.files import read_text
from casite.errors import InputError
from casite.solvers import stationary

TOL = 1e-10
SEED = 0
EXTRACT = "residual"

# Ji, Weinberg and Li, "A Revisit of Block Power Methods for Finite State Markov Chain
# Applications". Steps by (experiment, block, window).
PAPER_STEPS = {
    ("five-state", 1, 1): 123_019,
    ("five-state", 2, 1): 59_518,
    ("five-state", 3, 1): 51,
    ("ca-n2", 1, 1): 50_910_000,
    ("ca-n2", 16, 1): 250_000,
    ("ca-n2", 128, 1): 100_000,
}
# Per cent fewer products than the power method.
PAPER_SAVINGS = {("ca-n2", 16, 1): 92.14, ("ca-n2", 1, 4): 57.14}

Subject: TypeAlias = casite.Chain | sparse.csr_array
Loaded = tuple[Subject, sparse.csr_array, Floats]


@dataclass(frozen=True)
class Experiment:
    """`load` gives the chain, its P and the default solver's π. It is None without the matrix."""

    name: str
    load: Callable[[], Loaded] | None
    blocks: tuple[int, ...]
    windows: tuple[int, ...] = (1,)


def _site(name: str, **changes: int) -> Loaded:
    chain = casite.build(casite.load(name).replace(changes))
    return chain, chain.transition_matrix(), casite.solve(chain, tol=1e-12).pi


def _table(path: Path) -> Loaded:
    lines = read_text(path).splitlines()
    try:
        P = np.loadtxt(lines, delimiter=",")
    except ValueError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
    if P.shape != (5, 5) or not np.allclose(P.sum(axis=1), 1, rtol=0, atol=1e-12):
        raise InputError(f"{path} must have five rows of five numbers, each row summing to 1.")
    matrix = sparse.csr_array(P)
    return matrix, matrix, stationary(P).pi


def experiments(five_state: Path | None, quick: bool = False) -> list[Experiment]:
    load = partial(_table, five_state) if five_state else None
    first = Experiment("five-state", load, (1, 2, 3))
    if quick:
        return [first, Experiment("small", partial(_site, "small", channels=2), (1, 4, 16), (1, 4))]
    doubling = (1, 2, 4, 8, 16, 32, 64, 128)
    return [
        first,
        Experiment("ca-n2", partial(_site, "ca-n2"), doubling, (1, 4, 8)),
        Experiment("ca-n40", partial(_site, "ca-n40"), doubling[:6], doubling[:6]),
    ]
