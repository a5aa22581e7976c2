"""`spectrum`: the slowest eigenmodes of a site, or of any chain."""

from __future__ import annotations

import os
import re
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.refinement import UnsettledError
from casite.analysis.spectra import eigenmodes_on_points
from casite.analysis.stationary import OnPoints, no_way_left, solve_memory
from casite.api.display import Record, Row
from casite.api.matrices import given_matrix
from casite.api.result import Result
from casite.api.solving import as_result, solve
from casite.core.arrays import Floats
from casite.core.checks import whole_number
from casite.core.sources import open_input
from casite.errors import InputError, TooLargeError, warn
from casite.formats.results import is_saved_result
from casite.model.chain.chain import Chain
from casite.model.chain.space import StateSpace
from casite.model.spec import library
from casite.model.spec.site import Site
from casite.solvers.eigenmodes import Complexes, decay_constants, dtmc_eigenvalues, suggested_block
from casite.solvers.problem import Problem
from casite.solvers.recognition.inputs import as_table
from casite.solvers.recognition.interpretation import Say, check_choices, interpret

if TYPE_CHECKING:
    import pandas as pd

    from casite.figures.drawing import Figures

# A rate that may be off by this share of itself is not given without a warning.
_DOUBTFUL = 1e-3
# Λ of a counted site comes from a pass over its states, which beyond this many takes too long.
_MOST_STATES = 10**9
# Without Λ, P is the transition over this many ms.
_TIME_STEP = 1.0
# Enough of a file to reach the gating table of any site, even after a long list of positions.
_SITE_FILE_BYTES = 1_000_000
_GATING = re.compile(rb"^[ \t]*(\[+ *gating *[\].]|gating(\.\w+)* *=)", re.MULTILINE)


@dataclass(frozen=True, repr=False, eq=False)
class Spectrum(Record):
    """The slowest eigenmodes of a chain.

    Attributes
    ----------
    eigenvalues : numpy.ndarray
        Those of P, from 1 down. With a `time_step`, P is exp(Q·time_step).
    rates, frequencies : numpy.ndarray or None
        Q's eigenvalues other than 0 are −rates ± i·frequencies, per ms for a site. Both are None
        for a discrete-time chain.
    suggested_block : int
        The block of `BlockPower` that needs the fewest products. With a `time_step` there is no
        matrix to run it on, and this only tells how many eigenmodes lie before the widest gap.
    time_unit : str
        That of `time_constants`: "ms", "steps", or "" for a generator from elsewhere.
    sound : int
        How many eigenvalues can be trusted. A warning is given where that is not all of them.
    time_step : float or None
        1 ms for a site that has no matrix: a continuous one, or one of over 10⁹ states.
    points : int or None
        How many stood for a domain's range. None if the whole chain was searched.

    Examples
    --------
    >>> casite.spectrum(np.array([[-1.0, 1.0], [3.0, -3.0]])).time_constants.round(6).tolist()
    [0.25]
    """

    eigenvalues: Complexes
    rates: Floats | None
    frequencies: Floats | None
    suggested_block: int
    time_unit: str
    sound: int
    time_step: float | None = None
    points: int | None = None

    @property
    def time_constants(self) -> Floats:
        """The time in which each eigenmode but the stationary one falls by a factor of e."""
        with np.errstate(divide="ignore"):
            rates = -np.log(np.abs(self.eigenvalues[1:])) if self.rates is None else self.rates
            return np.asarray(1 / np.abs(rates))

    def to_frame(self) -> pd.DataFrame:
        """One row for each eigenmode but the stationary one, which is number 1.

        Examples
        --------
        >>> list(casite.spectrum("puff", modes=4).to_frame())
        ['eigenvalue', 'time_constant', 'rate', 'frequency']
        """
        import pandas as pd

        columns: dict[str, Any] = {
            "eigenvalue": self.eigenvalues[1:],
            "time_constant": self.time_constants,
        }
        if self.rates is not None:
            columns |= {"rate": self.rates, "frequency": self.frequencies}
        return pd.DataFrame(columns, pd.RangeIndex(2, len(self.eigenvalues) + 1, name="mode"))

    def _figures(self) -> Figures:
        from casite.figures.charts.numerics import spectrum as chart
        from casite.figures.drawing import Figures

        rates = partial(chart, time_constants=self.time_constants, unit=self.time_unit)
        marked = partial(rates, block=self.suggested_block, sound=self.sound)
        return Figures("a spectrum", {"spectrum": marked})

    def to_dict(self) -> dict[str, Any]:
        """What `casite spectrum --json` prints.

        Examples
        --------
        >>> len(casite.spectrum("puff", modes=4).to_dict()["rates"])
        3
        """
        lists = {name: getattr(self, name) for name in ("rates", "frequencies", "time_constants")}
        return {
            "eigenvalues": [[value.real, value.imag] for value in self.eigenvalues.tolist()],
            **{name: None if values is None else values.tolist() for name, values in lists.items()},
            "suggested_block": self.suggested_block,
            "sound": self.sound,
            "time_step": self.time_step,
            "points": self.points,
        }

    def _table(self) -> tuple[str, list[Row]]:
        rows, per = [("1", "stationary")], " per ms" * (self.time_unit == "ms")
        for k, (value, time) in enumerate(
            zip(self.eigenvalues[1:], self.time_constants, strict=True)
        ):
            text = f"λ = {value.real:.10f}" + (f" {value.imag:+.3g}i" if value.imag else "")
            text += f", time constant {time:.6g} {self.time_unit}".rstrip()
            if self.rates is not None:
                text += f", rate {self.rates[k]:.6g}{per}"
            rows.append((str(k + 2), text + " (may be wrong)" * (k + 2 > self.sound)))
        widest = self.suggested_block == len(self.eigenvalues) - 1 > 1
        advice = "; more modes may suggest a wider one" * widest
        if self.time_step is None:
            rows.append(("suggested block", f"{self.suggested_block}{advice}"))
        else:
            rows.append(("note", f"With no matrix, λ is the decay in {self.time_step:g} ms."))
        return "The slowest modes" + f", on {self.points} points" * bool(self.points), rows


def names_a_site(source: str | os.PathLike[str]) -> bool:
    """Whether this is a library name, a site file or a saved result, and not a matrix."""
    path = os.path.expanduser(source)
    suffix = os.path.splitext(path)[1].lower()
    if not os.path.isfile(path):
        return suffix in ("", ".toml") or os.fspath(source) in library.names()
    return suffix == ".toml" or is_saved_result(source) or _has_gating(path)


def _has_gating(path: str) -> bool:
    """A site file may have any name, but it always has a gating table."""
    with open_input(path) as stream:
        start = stream.read(_SITE_FILE_BYTES).replace(b"\0", b"")  # as in UTF-16
    return _GATING.search(start) is not None


def spectrum(
    chain: Any,
    modes: int = 20,
    *,
    kind: str | None = None,
    orientation: str | None = None,
    name: str | None = None,
    **solver: Any,
) -> Spectrum:
    """The slowest eigenmodes of a site, or of any Markov chain.

    Parameters
    ----------
    chain : str, path, Site, Chain, Result or matrix
        A site in any form, a dense or sparse matrix, or a matrix file.
    modes : int
        How many eigenmodes, counting the stationary one.
    kind, orientation, name : str, optional
        For a matrix, as in `casite.stationary`.
    **solver
        For a site, the keywords of `solve`. For a matrix, `match`, `encoding`, `layout`, `labels`
        and `columns`, as in `casite.stationary`.

    Returns
    -------
    Spectrum

    Examples
    --------
    >>> casite.spectrum("puff", modes=3).time_constants.round(1).tolist()  # ms
    [24.6, 2.2]
    """
    modes = whole_number("modes", modes)
    reading = {
        key: solver.pop(key, None) for key in ("match", "encoding", "layout", "labels", "columns")
    }
    is_path = isinstance(chain, str | os.PathLike)
    if not (isinstance(chain, Site | Chain | Result) or (is_path and names_a_site(chain))):
        if solver:
            raise InputError(f"The spectrum of a matrix takes no {', '.join(solver)}.")
        return matrix_spectrum(chain, modes, kind, orientation, name, lambda _: None, **reading)
    if kind or orientation or name:
        raise InputError("kind, orientation and name are for a matrix, and this is a site.")
    if given := [key for key, value in reading.items() if value is not None]:
        raise InputError(f"{given[0]} is for a matrix, and this is a site.")
    result = as_result(chain, **solver)
    if result.report.points and (found := _on_points(result, modes)):
        return found
    # π weights the eigensolver's norm, and the power family's π is too rough in its tails for that.
    pi = None if result.report.checks else result.pi
    return _of_rates(Problem(result.chain.lines), modes, pi, "ms")


def _on_points(result: Result, modes: int) -> Spectrum | None:
    """None if some eigenmodes do not settle, and the whole chain can be searched instead."""
    solution = result._solution
    if not isinstance(solution, OnPoints):
        solution = solve(result.site)._solution
        if not isinstance(solution, OnPoints):
            return None
    ladder = solution.ladder
    space = StateSpace(ladder.site, ladder.caps)
    try:
        eigenmodes = eigenmodes_on_points(ladder, modes)
    except UnsettledError as error:
        if not solution.falls_back:
            raise
        if size := _too_large(space):
            raise no_way_left(error, size) from None
        return None
    found, settled, points = eigenmodes
    if settled < len(found) and solution.falls_back and not _too_large(space):
        return None
    constants = found.values
    sound = _sound_modes(1, found.errors[:settled], constants.real[:settled])
    if sound == settled < len(found):
        warn(
            f"Modes from number {sound + 1} on may be wrong: they do not settle on points of the "
            f"{ladder.span.domain}. The earlier ones are sound."
        )
    if ladder.span.counted and space.states <= _MOST_STATES:
        spectrum = _uniformised(constants, result.chain.uniformisation_rate, "ms", sound)
        return replace(spectrum, points=points)
    rates, frequencies = constants.real[1:], np.abs(constants.imag[1:])
    block, values = suggested_block(-constants.real[:sound]), np.exp(-_TIME_STEP * constants)
    return Spectrum(values, rates, frequencies, block, "ms", sound, _TIME_STEP, points)


def _too_large(space: StateSpace) -> TooLargeError | None:
    """Why the whole chain cannot be searched, if it cannot."""
    try:
        space.require(solve_memory(space))
    except TooLargeError as error:
        return error
    return None


def matrix_spectrum(
    matrix: Any,
    modes: int,
    kind: str | None,
    orientation: str | None,
    name: str | None,
    say: Say,
    **reading: Any,
) -> Spectrum:
    check_choices(kind, orientation)
    modes = whole_number("modes", modes)
    table = as_table(given_matrix(matrix, name, **reading))
    for note in table.stored.notes:
        say(note)
    problem = Problem(*interpret(table, kind, orientation, say), name=table.state)
    if problem.kind == "ctmc":
        return _of_rates(problem, modes, None, "")
    found = dtmc_eigenvalues(problem, modes)
    values = found.values
    sound = _sound_modes(len(problem.classes), found.errors, np.abs(1 - values))
    block = suggested_block(np.log(np.abs(values) + np.finfo(float).tiny))
    return Spectrum(values, None, None, block, "steps", sound)


def _sound_modes(classes: int, errors: Floats, rates: Floats) -> int:
    """How many eigenmodes come before the first doubtful one, which is warned of."""
    doubtful = errors > _DOUBTFUL * rates
    doubtful[:classes] = False  # each closed class has a stationary eigenmode
    if not doubtful.any():
        return len(doubtful)
    sound = int(doubtful.argmax())
    warn(
        f"Modes from number {sound + 1} on may be wrong: their eigenvalues are too sensitive to "
        "small errors in the arithmetic. The earlier ones are sound."
    )
    return sound


def _of_rates(problem: Problem, modes: int, pi: Floats | None, unit: str) -> Spectrum:
    found = decay_constants(problem, modes, pi)
    constants = found.values
    sound = _sound_modes(len(problem.classes), found.errors, constants.real)
    return _uniformised(constants, problem.rate, unit, sound)


def _uniformised(constants: Complexes, rate: float, unit: str, sound: int) -> Spectrum:
    """From the decay constants, where P = I + Q/rate."""
    steps = constants / rate
    # log|1 − step| by log1p, since 1 − step rounds to 1 for a slow enough eigenmode.
    logs = np.log1p(np.maximum(np.abs(steps) ** 2 - 2 * steps.real, np.nextafter(-1, 0))) / 2
    rates, frequencies = constants.real[1:], np.abs(constants.imag[1:])
    return Spectrum(1 - steps, rates, frequencies, suggested_block(logs), unit, sound)
