"""The mean of many independent paths, and its standard errors.

A path's random numbers depend on the seed and its number alone. The paths are cut into groups by
their count alone, and the groups are added in order. So the workers change no bit of the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import dataclass
from functools import partial, reduce
from typing import Any

import numpy as np

from casite.analysis.simulation.events import Events
from casite.analysis.simulation.state import State
from casite.analysis.simulation.trial import Outcome, Trial
from casite.core.arrays import Floats
from casite.core.parallel import as_finished
from casite.core.progress import progress
from casite.errors import InputError
from casite.model.network.reporting import OVERFLOW, nested
from casite.model.network.values import Values

# From this many groups, a standard error is itself known to 5%.
_GROUPS = 200
# Groups for each worker between two waits for the slowest. Only so many tables are held at once.
GROUPS_HELD = 8
# With fewer paths, or fewer of the rarest events on them all, errors are too uncertain to trust.
_FEWEST_PATHS, _FEWEST_RAREST = 10, 80
# Estimates that differ by less than this part of their size differ by rounding alone.
_ROUNDING = 1e-13

Draw = Callable[[np.random.Generator], State]


@dataclass(frozen=True)
class Pooled:
    """The `mean` of paths, whose batches are groups of these `sizes`.

    `squares` sums the squared deviations of their samples from that mean.
    """

    mean: Outcome
    sizes: tuple[int, ...]
    squares: Floats | float = 0.0

    @property
    def paths(self) -> int:
        return sum(self.sizes)

    @property
    def errors(self) -> Floats:
        """The standard error of each mean sample."""
        return np.sqrt(self.squares / (self.paths * (self.paths - 1)))

    @property
    def is_enough(self) -> bool:
        """Whether the standard errors can be trusted."""
        return self.paths >= _FEWEST_PATHS and self.mean.rarest >= _FEWEST_RAREST

    def joined(self, other: Pooled) -> Pooled:
        """By the differences of means, which do not cancel as sums of squares would."""
        one, two, share = self.mean, other.mean, other.paths / (self.paths + other.paths)
        gap = two.samples - one.samples
        mean = Outcome(
            one.samples + share * gap,
            np.vstack([one.means, two.means]),
            one.rarest + two.rarest,
            one.events + two.events,
            min(one.burn_in, two.burn_in),
        )
        squares = self.squares + other.squares + self.paths * share * gap**2
        return Pooled(mean, self.sizes + other.sizes, squares)

    def as_one_group(self) -> Pooled:
        means = np.average(self.mean.means, axis=0, weights=self.sizes)[None]
        return Pooled(self.mean._replace(means=means), (self.paths,), self.squares)


def repeated(
    trial: Trial, repeats: int, seed: int, draw: Draw | None, workers: int, client: Any = None
) -> Pooled:
    """On `workers` threads, here or of a Dask `client`. `draw` gives starts other than rest."""
    count = min(repeats, _GROUPS)
    groups = [range(repeats * k // count, repeats * (k + 1) // count) for k in range(count)]

    def starts(group: range) -> list[State | None]:
        """Drawn here, so that π stays on this machine."""
        return [draw(_random(seed, number, 1)) for number in group] if draw else []

    # One state for all tables, so that it does not matter which of them a path is given.
    rest = trial.lead.rest
    typical = rest.draw(_random(seed, 0, 0)) if rest and not draw else starts(range(1))[0]
    assert typical is not None

    def in_order() -> Iterator[Pooled]:
        run, held = partial(_group, trial, seed, typical, []), GROUPS_HELD * workers
        with progress("Simulating", "paths", repeats) as bar:
            for first in range(0, count, held):
                wave, done = groups[first : first + held], {}
                items = [(group, starts(group)) for group in wave]
                with closing(as_finished(run, items, workers, client)) as finished:
                    for (group, _), pooled in finished:
                        done[group] = pooled
                        bar.advance(len(group))
                yield from map(done.pop, wave)

    return reduce(Pooled.joined, in_order())


def _random(seed: int, path: int, stream: int) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(path, stream)))


def _group(
    trial: Trial,
    seed: int,
    typical: State,
    spare: list[tuple[Events, Events]],
    item: tuple[range, list[State | None]],
    _: int,
) -> Pooled:
    """`spare` has the tables that earlier groups in this process have finished with."""
    numbers, starts = item
    try:
        tables = spare.pop()
    except IndexError:
        tables = trial.tables(typical)
    paths = (
        Pooled(trial.run(_random(seed, number, 0), starts[k] if starts else None, 1, tables), (1,))
        for k, number in enumerate(numbers)
    )
    pooled = reduce(lambda so_far, path: so_far.joined(path).as_one_group(), paths)
    spare.append(tables)
    return pooled


def pooled_averages(trial: Trial, pooled: Pooled) -> dict[str, Any]:
    """The statistics of all paths together, and `standard_errors` from leaving out each group."""
    if not np.isfinite(pooled.mean.means).all():
        raise InputError(OVERFLOW)
    sizes = np.array(pooled.sizes, float)
    kept = np.vstack([sizes, sizes * (1 - np.eye(len(sizes)))])
    means = (kept[:, :, None] * pooled.mean.means).sum(axis=1) / kept.sum(axis=1, keepdims=True)
    values = Values(trial.network, dict(zip(trial.observed, means.T, strict=True)))
    found, errors = {}, {}
    for each in trial.statistics:
        whole, *others = np.broadcast_to(values[each.name], len(kept))
        found[each.name] = min(whole, each.largest)
        errors[each.name] = _error(np.array(others), sizes)
    return {**nested(trial.statistics, found), "standard_errors": nested(trial.statistics, errors)}


def _error(without: Floats, sizes: Floats) -> float:
    """The jackknife for groups of unequal `sizes`, from the estimate `without` each."""
    scale = np.abs(without).max()
    if not np.isfinite(scale) or np.ptp(without) <= _ROUNDING * scale:
        return math.nan
    rest, scaled = sizes.sum() - sizes, without / scale
    # For a plain mean, these are the groups' own means less that of all.
    deviations = (np.average(scaled, weights=rest) - scaled) * rest / sizes
    return float(scale) * math.sqrt(np.average(deviations**2, weights=sizes) / (len(sizes) - 1))
