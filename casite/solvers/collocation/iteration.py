"""Passes of GMRES until the error is small enough.

No one cycle suits every chain. Sums of lines cannot move weight along lines that are slow, and
groups of lines can put large errors into far tails. So each pass is of the `Kind` that has gained
most so far, and a pass that loses is undone.

Residuals cannot weigh parts of a chain that seldom exchange anything: they are lost in rounding.
Where that shows, passes leave such exchanges alone, and alternate with exact balances of the lines.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from casite.core.arrays import Floats
from casite.core.memory import require_memory
from casite.core.progress import progress
from casite.core.threads import one_blas_thread
from casite.solvers.collocation.accuracy import Errors
from casite.solvers.collocation.level import BlockLevel, masses
from casite.solvers.collocation.passes import RESTART, Passes
from casite.solvers.collocation.tasks import Measure, Task

_TELLING = 6  # a pass of fewer steps says little about the slowest eigenmode
_AIM, _FINEST = 0.2, 1e-15  # GMRES aims at this share of the tolerance, and never below that
_GUIDED_AIM = 20  # on the scales of a guide, its norm is hundreds of times the error that counts
_SLOW = 100  # lines that are left this much faster than they settle need groups from the start
_GOOD = 0.02  # an untried kind is expected to leave this share of the error after a pass
_IDLE, _LOST = 0.3, 10  # a pass that leaves this much of the error gained nothing; or it lost
_MOST_IDLE = 3  # passes in a row, after which every kind has been tried
_TAIL_PASSES = 2  # for rare lines alone, which can carry more rounding than the tolerance
_LEAK, _DAMPING = 1e-4, 1e-3  # exchanges slower than this are left to the exact balances
_DEEPEST = 1e-100  # then lines down to this mass count, since they may be the way between peaks
_ASTRAY = 0.01  # a line that a balance moves by more of itself is wrong by more than rounding
_WILD = 30  # a line that a cycle moves by more times itself is thrown about
_MANY_LINES = 20_000  # beyond this a pass with groups is so dear that sums go on until idle
_RESERVE = 0.3  # the share of the cycles that is kept for that


class Kind(NamedTuple):
    """A cycle, and the power of a line's mass by which GMRES divides its errors."""

    grouped: bool
    power: float


_SUMS, _GROUPS, _BULK = Kind(False, 1.0), Kind(True, 1.0), Kind(True, 0.5)


def _require_room(level: BlockLevel) -> None:
    """For the inverse of each line, GMRES, and the vectors of a cycle."""
    need = 8 * level.chain.size * (level.length + RESTART + 16)
    require_memory(need, f"Solving for {level.chain.size:,} unknowns")


class Iteration:
    """Solves with one level. `weights` cover where solutions lie; for a closed level they are π.

    Weights that are a `guide` are positive and nearly balanced. They shape every cycle of a solve,
    as its own iterates cannot where their tails have both signs.
    A solve returns the best vector that it found in about `most` cycles, and sets `errors`.
    """

    def __init__(self, level: BlockLevel, weights: Floats, guide: bool = False) -> None:
        _require_room(level)
        self._level, self._passes = level, Passes(level, weights, fixed=guide)
        self._gains: dict[bool, float] = {}  # how many times an error may exceed a cycle's change
        self._kind: Kind | None = None  # the best so far
        self.errors = Errors(math.inf)

    @property
    def steps(self) -> int:
        """The cycles of the last solve."""
        return self._passes.steps

    def solve(self, task: Task, tol: float, most: int, start: Floats | None = None) -> Floats:
        """A `Measure` begins at `start` or else at the weights, and renews all but a guide."""
        with one_blas_thread(), np.errstate(all="ignore"), progress("Solving", "cycles") as bar:
            self._passes.steps, self._passes.tick = 0, bar.advance
            if isinstance(task, Measure):
                return self._settle(task, tol, most, start)
            x = self._passes.change(task, np.zeros(self._level.shape), self._first().grouped)
            return self._converge(task, x, tol, most)

    def _first(self) -> Kind:
        if self._passes.fixed:
            return _BULK
        return self._kind or (_GROUPS if self._passes.slowness() > _SLOW else _SUMS)

    def _settle(self, task: Measure, tol: float, most: int, start: Floats | None) -> Floats:
        passes, level = self._passes, self._level
        x = passes.weights if start is None else start
        x = x / np.abs(x).sum()
        if level.loss is not None:
            x *= np.abs(task.right).sum() / np.vdot(np.abs(x), level.exits)
        if passes.fixed:
            x = task.normalised(task.relaxed(task.relaxed(x)))
        else:
            passes.reweigh(x := task.roughly(x))
        x = self._converge(task, x, tol, math.ceil((1 - _RESERVE) * most))
        if not np.isfinite(x.sum()):
            return x
        # A balance sees the slowest exchanges, which a cycle may not.
        task.balance(image := x.copy())
        slow, linear = task.errors(x, image - x, task.sizes(x, passes.shares)), self.errors
        self.errors = first = Errors(*np.maximum(linear, slow))
        astray = slow.lines > min(_ASTRAY, _LOST * linear.lines) and slow.over(tol).max() > 1
        doubtful = (astray and task.negative_share(x) < tol) or task.has_negative_peak(x)
        if (doubtful or first.shortfall(tol)) and self.steps < most:
            other, errors = self._alternate(task, x, tol, most)
            if errors.worst(tol) <= max(first.worst(tol), 1):
                x, self.errors = other, errors
        return x

    def _pass(
        self, task: Task, x: Floats, change: Floats, kind: Kind, aim: float
    ) -> tuple[Floats, bool]:
        """A better x, and whether GMRES ran out of room."""
        passes, grouped = self._passes, kind.grouped
        sizes = task.sizes(x, passes.shares)
        # While a cycle throws the tails about, they would take all of GMRES's attention.
        errors = task.errors(x, change, sizes)
        wild = errors.lines > _WILD and errors.whole * self._gains.get(grouped, 1.0) > aim / _AIM
        if passes.fixed:
            sizes = sizes + passes.shares
        scale = task.scale(sizes, _BULK.power if wild else kind.power)
        better, gain, steps = passes.improved(task, x, change, scale, grouped, aim)
        known = self._gains.get(grouped, 1.0) if steps < _TELLING else 1.0
        self._gains[grouped] = max(gain, known, 1.0 if grouped else passes.slowness())
        if not isinstance(task, Measure):
            # A cycle can turn a small error into a larger one before it removes it.
            better += passes.change(task, better, grouped)
        elif np.isfinite(better.sum()):
            task.normalised(task.relaxed(task.relaxed(better)))
            passes.follow(better)
        return better, steps == RESTART

    def _converge(self, task: Task, x: Floats, tol: float, most: int) -> Floats:
        passes, kind = self._passes, self._first()
        kinds = (kind, _GROUPS, _SUMS) if task.adjoint else (kind, _GROUPS, _BULK, _SUMS)
        left = dict.fromkeys(kinds, _GOOD)  # the share of the error that each left when last used
        if kind == _SUMS and self._level.lines > _MANY_LINES:
            left = dict.fromkeys(kinds, _IDLE)
        aim, idle, tails, change = (_GUIDED_AIM if passes.fixed else _AIM) * tol, 0, 0, None
        best, self.errors = x, Errors(math.inf)
        while self.steps < most and idle < _MOST_IDLE:
            change = passes.change(task, x, kind.grouped) if change is None else change
            before = task.errors(x, change, task.sizes(x, passes.shares))
            trial, cut_short = self._pass(task, x, change, kind, aim)
            change, gain = passes.change(task, trial, kind.grouped), self._gains[kind.grouped]
            after = task.errors(trial, change, task.sizes(trial, passes.shares))
            errors = after.times(gain)
            if errors.worst(tol) <= max(self.errors.worst(tol), 1):
                best, self.errors, self._kind = trial, errors, kind
            wanting = before.times(gain).over(tol) > 1
            share = np.nanmin(np.append((after.over(tol) / before.over(tol))[wanting], 1.0))
            if after.whole <= _LOST * max(before.whole, tol):
                x = trial
            else:
                share, change = 1.0, None
                if isinstance(task, Measure):
                    passes.follow(x)
            idle, tails = (idle + 1) * (share > _IDLE), tails + (self.errors.worst(tol) <= 1)
            if tails and (idle or tails > _TAIL_PASSES or self.errors.over(tol).max() <= 1):
                break
            if tails and isinstance(task, Measure) and task.negative_share(best) > tol:
                break  # the points do not resolve the tails, so there are no digits to keep
            if not cut_short:
                aim = max(aim * _AIM / max(errors.over(tol).max(), 1), _FINEST)
            left[kind] = share if cut_short or idle else min(share, _GOOD)
            if kind == _BULK and errors.whole <= tol:
                left[kind] = 1.0
            rival = min((each for each in left if each != kind), key=left.__getitem__)
            if left[rival] < left[kind] or idle:
                kind, change = rival, None
        return best

    def _alternate(self, task: Measure, x: Floats, tol: float, most: int) -> tuple[Floats, Errors]:
        """Damped passes and exact balances, in turn. The error shows in how far a round moves x."""
        old, grouped = self._passes, self._passes.slowness() > _SLOW
        self._passes = passes = Passes(self._level, x, _LEAK)
        passes.steps, passes.tick = old.steps, old.tick
        del old
        x = x * (self._level.signs(x) if task.has_negative_peak(x) else 1.0)
        task.balance(x, exact=True)
        errors, last, idle = Errors(math.inf), Errors(math.inf), 0
        while self.steps < most and idle < _MOST_IDLE and np.isfinite(x.sum()):
            passes.reweigh(x)
            change, scale = passes.change(task, x, grouped), masses(x)[:, None]
            scale += _DEEPEST * scale.sum()
            new, _, steps = passes.improved(task, x, change, scale, grouped, _AIM * tol, _DAMPING)
            if not np.isfinite(new.sum()):
                break
            task.balance(task.relaxed(new), exact=True)
            moved = task.errors(new, x - new, task.sizes(new, passes.shares))
            share = min(moved.worst(tol) / last.worst(tol), 1.0)
            # A pass that ran out of room may have moved x little only because it was stuck.
            stuck = steps == RESTART and share > _IDLE
            errors = moved.times(max(self._gains.values(), default=1.0) if stuck else 2.0)
            if task.has_negative_peak(new):
                errors = errors._replace(whole=errors.whole + task.negative_share(new))
                new *= self._level.signs(new)
            gaining = (moved.over(tol) < _IDLE * last.over(tol)) & (errors.over(tol) > 1)
            idle = 0 if gaining.any() else idle + 1
            settled = errors.over(tol).max() <= 1 or (idle and errors.worst(tol) <= 1)
            x, known, last = new, math.isfinite(last.whole), moved
            if settled and (known or steps < RESTART):
                break
            if stuck and idle == 1:
                grouped = not grouped
        return x, errors
