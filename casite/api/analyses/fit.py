"""`fit`: the parameters with which a site best gives measured statistics."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from itertools import combinations, compress
from typing import TYPE_CHECKING, Any

import numpy as np

from casite.analysis.fitting.notes import listed, on_misfit, on_parameters
from casite.analysis.fitting.search import on_bounds
from casite.analysis.fitting.uncertainty import uncertainty_at
from casite.analysis.sparks import check_threshold
from casite.api.display import Record, Row
from casite.api.fitting.conditions import Condition, conditions_of, solving
from casite.api.fitting.free import coordinates_of, free_keys
from casite.api.fitting.run import Run
from casite.api.sites import SiteLike, site_of
from casite.core.checks import whole_number
from casite.core.files import StrPath, atomic_path
from casite.core.progress import progress
from casite.errors import InputError, warn
from casite.formats.measurements import Measurements, read_measurements
from casite.formats.targets import check_outputs
from casite.model.spec.placing import site_at
from casite.model.spec.roles import unit_of
from casite.model.spec.site import Site
from casite.solvers.driver import choose_method

if TYPE_CHECKING:
    import pandas as pd

    from casite.figures.drawing import Figures

Interval = tuple[float | None, float | None]

# Conditions tend to repeat each other's warnings.
_MOST_WARNINGS = 5


@dataclass(frozen=True, repr=False, eq=False)
class Fit(Record):
    """A site fitted to measurements. Parameters are under their full keys, in the site's units.

    Attributes
    ----------
    site : Site
        The site with the fitted values.
    parameters, standard_errors : dict
        The estimates, and their standard errors: None where the data cannot give one.
    correlations : dict
        For each parameter, its correlation with each other; None without a standard error.
    unidentifiable, at_bounds : list of str
        The parameters that the data cannot tell apart, and those that sit on a bound.
    converged : bool
        Whether this is an optimum. If not, `notes` says why.
    chi_square, p_value : float or None
        Over the measurements that have an error: the sum of squares, and the chance of a larger
        one if the model is right.
    degrees_of_freedom : int
        The measurements, less the combinations of parameters that they determine.
    intervals : dict
        Each 95% interval as (low, high), cut at the bounds. An end that is open or unknown is None.
    optima : list of dict
        The distinct optima, best first: "parameters", "sum_of_squares", and how many "starts"
        ended there.
    notes : list of str
        What to know before trusting the numbers.
    sum_of_squares : float
        What was minimised.
    profiled : list of str
        The parameters whose intervals are by profile likelihood, and not from standard errors.
    interrupted : bool
        Whether Ctrl-C ended the work early.

    Examples
    --------
    >>> import pandas as pd
    >>> data = pd.DataFrame({"mean_open_time": [4.0], "se(mean_open_time)": [0.2]})
    >>> found = casite.fit("two-state", data, "k_close")
    >>> round(found.standard_errors["gating.k_close"], 4)
    0.0125
    """

    site: Site
    parameters: dict[str, float]
    standard_errors: dict[str, float | None]
    correlations: dict[str, dict[str, float | None]]
    unidentifiable: list[str]
    at_bounds: list[str]
    converged: bool
    chi_square: float | None
    degrees_of_freedom: int
    p_value: float | None
    intervals: dict[str, Interval]
    optima: list[dict[str, Any]]
    notes: list[str]
    sum_of_squares: float
    profiled: list[str]
    interrupted: bool
    _rows: list[dict[str, Any]]
    _labels: list[str]

    def to_frame(self) -> pd.DataFrame:
        """One row a measurement: its condition, `statistic`, `data`, `se`, `model` and `residual`.

        Examples
        --------
        >>> import pandas as pd
        >>> found = casite.fit("two-state", pd.DataFrame({"mean_open_time": [4.0]}), "k_close")
        >>> list(found.to_frame())
        ['statistic', 'data', 'se', 'model', 'residual']
        """
        import pandas as pd

        from casite.figures.labels import site_units

        last = ["statistic", "data", "se", "model", "residual"]
        frame = pd.DataFrame(self._rows).astype({"se": float})
        keys = [key for key in frame if key not in last]
        frame = frame[keys + last]
        frame.attrs.update(
            analysis="fit", keys=keys, name=self.site.name, units=site_units(self.site)
        )
        return frame

    def to_dict(self) -> dict[str, Any]:
        """What `casite fit --json` prints.

        Examples
        --------
        >>> import pandas as pd
        >>> found = casite.fit("two-state", pd.DataFrame({"mean_open_time": [4.0]}), "k_close")
        >>> found.to_dict()["unidentifiable"]
        []
        """
        public = {name: value for name, value in vars(self).items() if not name.startswith("_")}
        del public["site"]
        intervals = {key: list(ends) for key, ends in self.intervals.items()}
        return deepcopy(public | {"intervals": intervals, "residuals": self._rows})

    def _figures(self) -> Figures:
        from casite.figures.charts.fits import fit_chart
        from casite.figures.drawing import Figures

        return Figures("a fit", {"fit": partial(fit_chart, table=self.to_frame())})

    def _estimate(self, key: str) -> str:
        error, unit = self.standard_errors[key], unit_of(key)
        text = f"{self.parameters[key]:.6g}" + ("" if error is None else f" ± {error:.3g}")
        text += f" {unit}" if unit else ""
        if error is None:
            text += ", unidentifiable" if key in self.unidentifiable else ", no standard error"
        else:
            low, high = ("open" if end is None else f"{end:.5g}" for end in self.intervals[key])
            text += f", 95%{' by profile' * (key in self.profiled)}: {low} to {high}"
        return text + ", on a bound" * (key in self.at_bounds)

    def _table(self) -> tuple[str, list[Row]]:
        rows = [(key, self._estimate(key)) for key in self.parameters]
        freedom = (
            f"{self.degrees_of_freedom} degree{'s' * (self.degrees_of_freedom != 1)} of freedom"
        )
        if self.chi_square is None or any(row["se"] is None for row in self._rows):
            rows.append(("sum of squares", f"{self.sum_of_squares:.5g} with {freedom}"))
            freedom = "the measurements that have errors"
        if self.chi_square is not None:
            chance = "" if self.p_value is None else f", p = {self.p_value:.3g}"
            rows.append(("chi-square", f"{self.chi_square:.5g} on {freedom}{chance}"))
        for one, other in combinations(self.parameters, 2):
            if (value := self.correlations[one][other]) is not None:
                rows.append((f"correlation of {one}, {other}", f"{value:+.3f}"))
        for label, row in zip(self._labels, self._rows, strict=True):
            error = "" if row["se"] is None else f" ± {row['se']:.3g}"
            both = f"data {row['data']:.5g}{error}, model {row['model']:.5g}"
            rows.append((label, f"{both}, residual {row['residual']:+.3g}"))
        for number, each in enumerate(self.optima if len(self.optima) > 1 else (), 1):
            values = ", ".join(f"{key}={value:.5g}" for key, value in each["parameters"].items())
            cost = f"sum of squares {each['sum_of_squares']:.5g}"
            rows.append((f"optimum {number}", f"{values}; {cost}; found {each['starts']}×"))
        rows += [("note", note) for note in self.notes]
        state = "converged" if self.converged else "not converged"
        count = len(self._rows)
        return f"Fit of {self.site.name} to {count} measurement{'s' * (count != 1)}: {state}", rows


def fit(
    site: SiteLike,
    data: StrPath | pd.DataFrame,
    free: str | Sequence[str],
    *,
    threshold: int | None = None,
    bounds: Mapping[str, tuple[float | None, float | None]] | None = None,
    starts: int = 1,
    seed: int = 0,
    profile: bool = False,
    out: StrPath | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    **solver: Any,
) -> Fit:
    """The values of the free parameters that best give measured statistics, with their errors.

    It minimises the sum of the squares of (model − data)/se, or of log(model/data) where there is
    no standard error. After Ctrl-C it returns the best point so far, as not converged.

    Parameters
    ----------
    site : str, path, Site, Chain or Result
        Its values are the first guess.
    data : path or pandas.DataFrame
        A table shaped like a sweep's. A column that is a key of the site is a condition, one that
        is a statistic is a measurement, and `se(NAME)` is its standard error.
    free : list of str, or str
        The keys of the continuous parameters to fit. Text separates them with commas.
    threshold : int, optional
        The open channels that make a spark. By default, the data's `sparks.threshold`.
    bounds : mapping, optional
        (low, high) for free keys, in the site's units, with None for an open end. A parameter that
        starts above 0 stays so, unless it is a voltage or a scheme's with a negative lower bound.
    starts : int
        How many descents to make. Those after the first begin between the bounds, or within a
        factor of ten of the guess.
    seed : int
        For those further starts.
    profile : bool
        Find the intervals by profile likelihood, at the cost of a few more fits a parameter.
    out : path, optional
        Where to write the fitted site, as a complete site file.
    workers : int, optional
        How many conditions to solve at once. By default all cores are used for a large site.
    scheduler : str or distributed.Client, optional
        Solve the conditions on these Dask workers.
    **solver
        The keywords of `solve`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import pandas as pd
    >>> data = pd.DataFrame({"cytosol.bulk": [0.05, 0.1], "mean_open_time": [4.0, 4.0]})
    >>> round(casite.fit("two-state", data, ["k_close"]).parameters["gating.k_close"], 4)
    0.25
    """
    site = site_of(site)
    keys = free_keys(site, free)
    starts, seed = whole_number("starts", starts), whole_number("seed", seed, 0)
    workers = None if workers is None else whole_number("workers", workers)
    allow_truncation = bool(solver.pop("allow_truncation", False))
    method = choose_method(**solver)
    if getattr(method, "checkpoint", None) or getattr(method, "scheduler", None):
        raise InputError("A fit makes many solves, so its method takes no checkpoint or scheduler.")
    if out is not None and not isinstance(out, str | os.PathLike):
        raise InputError(f"out must be the path of a file to write, not {type(out).__name__}.")
    measured = read_measurements(data, site)
    check_outputs(out, source=data if isinstance(data, str | os.PathLike) else None)
    conditions = conditions_of(measured, [site_at(site, each) for each in measured.conditions])
    coordinates = coordinates_of(site, [each.site for each in conditions], keys, bounds)
    _check_data(measured, keys)
    threshold = _threshold(measured, conditions, threshold)
    with (
        solving(conditions, method, threshold, allow_truncation, workers, scheduler) as solves,
        progress("Fitting", "points") as bar,
    ):
        run = Run(solves, coordinates, measured.rows, bar)
        run.search(starts, seed)
        if profile:
            run.profile()
    found = _record(site, measured, run)
    if out is not None:
        with atomic_path(os.path.expanduser(out)) as temporary:
            temporary.write_text(found.site.to_toml(), encoding="utf-8")
    for message in run.warnings[:_MOST_WARNINGS]:
        warn(message)
    return found


def _check_data(measured: Measurements, keys: Sequence[str]) -> None:
    for key in keys:
        if any(key in condition for condition in measured.conditions):
            raise InputError(
                f"{key} is a condition in the data, so it cannot be free as well. Remove its "
                "column, or leave it out of the free parameters."
            )
    if (count := len(measured.rows)) < len(keys):
        raise InputError(
            f"There are fewer measurements ({count}) than free parameters ({len(keys)}). "
            "Free fewer parameters, or measure more."
        )


def _threshold(
    measured: Measurements, conditions: Sequence[Condition], given: int | None
) -> int | None:
    """The threshold of the sparks that were measured, if any were."""
    given = None if given is None else whole_number("threshold", given)
    sparking = [c for c in conditions if any(name.startswith("sparks.") for name in c.statistics)]
    if not sparking:
        return None
    if given is not None and measured.threshold not in (None, given):
        raise InputError(
            f"The threshold is {given}, but the data's sparks.threshold is {measured.threshold}."
        )
    threshold = given or measured.threshold
    if threshold is None:
        raise InputError(
            "The data measure sparks, so the fit needs a threshold (--threshold), to say what a "
            "spark is."
        )
    for condition in sparking:
        check_threshold(condition.site, threshold)
    return threshold


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


def _record(site: Site, measured: Measurements, run: Run) -> Fit:
    (point, trouble), coordinates = run.best, run.coordinates
    found, bounded = uncertainty_at(point, run.given), on_bounds(point, *run.box)
    parameters, optima = run.parameters(point.x), run.optima()
    keys = list(parameters)
    errors: dict[str, float | None] = {}
    intervals: dict[str, Interval] = {}
    for index, (each, x) in enumerate(zip(coordinates, point.x, strict=True)):
        errors[each.key] = _finite(each.slope(x) * found.errors[index])
        low, high = run.ends.get(index, (x - found.reach[index], x + found.reach[index]))
        intervals[each.key] = _finite(each.value(low)), _finite(each.value(high))
    with np.errstate(all="ignore"):
        correlations = np.clip(found.covariance / np.outer(found.errors, found.errors), -1, 1)

    notes = [f"The fit did not converge. {trouble}"] if trouble else []
    notes += on_parameters(coordinates, point, found, bounded)
    notes += () if run.interrupted else on_misfit(point, found, run.given, run.labels)
    if len(optima) > 1:
        notes.append(f"There are {len(optima)} distinct optima. The errors describe only the best.")
    if lost := [keys[index] for index, ends in run.ends.items() if np.isnan(ends).any()]:
        notes.append(f"The profile of {listed(lost)} ran into points with no answer.")
    rows = [
        measured.conditions[row.condition]
        | {"statistic": row.statistic, "data": row.value, "se": row.se}
        | {"model": float(model), "residual": float(residual)}
        for row, model, residual in zip(measured.rows, point.model, point.residuals, strict=True)
    ]
    return Fit(
        site=site.replace(parameters),
        parameters=parameters,
        standard_errors=errors,
        correlations={
            key: dict(zip(keys, map(_finite, row), strict=True))
            for key, row in zip(keys, correlations, strict=True)
        },
        unidentifiable=list(compress(keys, found.unidentifiable)),
        at_bounds=list(compress(keys, bounded)),
        converged=not trouble,
        chi_square=found.chi_square,
        degrees_of_freedom=found.degrees_of_freedom,
        p_value=found.p_value,
        intervals=intervals,
        optima=[
            {"parameters": run.parameters(each.x), "sum_of_squares": each.cost, "starts": count}
            for each, count in optima
        ],
        notes=notes + run.notes,
        sum_of_squares=point.cost,
        profiled=[keys[index] for index in run.ends],
        interrupted=run.interrupted,
        _rows=rows,
        _labels=run.labels,
    )
