"""Which of very many lines are too rare to be worth solving for."""

from __future__ import annotations

import numpy as np

from casite.core.arrays import Flags, Floats
from casite.solvers.collocation.accuracy import Errors
from casite.solvers.collocation.level import BlockLevel, masses
from casite.solvers.levels.classes import closed_classes
from casite.solvers.problem import Watch

_SHARE = 0.1  # of the tolerance, for all that is left out
_MARGIN = 2  # the guide is only roughly right
_WORTH = 0.9  # keeping more of the lines than this saves too little
_DEEPER, _TRIES = 0.03, 8  # where a watched value lies in the tails, less is left out
# Peaks must be joined by lines this many times likelier than any that is left out. Otherwise the
# way between them could be cut or narrowed, and that would change their weights.
_PASS = 1e4


def likely_lines(level: BlockLevel, guide: Floats, tol: float, watch: Watch | None) -> Flags:
    """The lines of a closed level that matter to `tol`, by the positive weights `guide`.

    They are one closed class once the links to the others are cut. In doubt, all lines matter.
    """
    own = masses(guide) / guide.sum()
    rising = np.sort(own)
    totals = np.cumsum(rising)
    for attempt in range(_TRIES):
        least = rising[np.searchsorted(totals, _SHARE * tol * _DEEPER**attempt)]
        if (kept := own >= least).mean() > _WORTH:
            break
        if _without(guide, kept, watch).worst(tol) <= _SHARE and all(
            _joined(level, lines) for lines in (own >= min(_PASS * least, rising[-1]), kept)
        ):
            return np.asarray(kept)
    return np.ones(level.lines, bool)


def omission(
    level: BlockLevel, guide: Floats, kept: Flags, found: Floats, watch: Watch | None
) -> float:
    """The relative error, of the whole or of a watched value, from solving for `kept` lines alone.

    It is what the others hold in the guide, or more if the weights `found` send them more flow.
    """
    if kept.all():
        return 0.0
    leaving = level.across(np.repeat(1.0 * ~kept, level.length), adjoint=True)[kept]
    sent, expected = np.vdot(found, leaving), np.vdot(guide[kept], leaving)
    errors = _without(guide, kept, watch)
    return (
        _MARGIN * max(float(abs(sent) / expected), 1.0) * float(max(errors.whole, errors.watched))
    )


def _without(guide: Floats, kept: Flags, watch: Watch | None) -> Errors:
    return Errors.of_measure(guide, -guide * ~kept[:, None], np.ones(len(kept)), watch)


def _joined(level: BlockLevel, lines: Flags) -> bool:
    """Whether each of these lines leads to every other, without leaving them."""
    classes = closed_classes(level.part(lines, closed=True).graph)
    return len(classes[0]) == int(lines.sum())
