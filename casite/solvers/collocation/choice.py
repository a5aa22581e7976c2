"""Whether to eliminate or to iterate. Costs are counted in the multiply-adds of an elimination."""

from __future__ import annotations

from casite.solvers.collocation.band import Band

_MOST_STEPS = 600
_RELAXATIONS, _OVERHEAD = 10, 2e6  # a cycle costs this many relaxations, plus this much
_USUAL_STEPS, _SET_UP_STEPS = 20, 25  # cycles for a solve, and those that its set-up is worth
_FEWEST_STEPS = 100  # iteration gets this many, however near at hand elimination is
_LAST_RESORT = 1.5e12  # the longest elimination that is worth trying once iteration fails: minutes


def _cycle(band: Band) -> float:
    return _RELAXATIONS * band.level.work + _OVERHEAD


def elimination_pays(band: Band, eliminations: int = 1, uses: int = 1) -> bool:
    """For this many solves."""
    direct = eliminations * band.work + uses * band.memory
    return direct < (_SET_UP_STEPS + uses * _USUAL_STEPS) * _cycle(band) and band.fits


def within_reach(band: Band) -> bool:
    return band.work < _LAST_RESORT and band.fits


def patience(band: Band, limit: int | None = None) -> int:
    """The cycles that iteration gets: no more than the `limit`, or than elimination is worth."""
    most = _MOST_STEPS if limit is None else limit
    if not within_reach(band):
        return most
    return int(min(max(band.work / _cycle(band), _FEWEST_STEPS), most))
