"""A protocol: the sites that one site becomes, and when. A step is the simplest."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from casite.core.arrays import Floats
from casite.errors import InputError, TooLargeError
from casite.model.chain.caps import check_given_caps, largest_steady_counts, starting_caps
from casite.model.chain.steps import check_step, stepped
from casite.model.spec.site import Site

# Times that differ by less than this part of themselves differ by rounding, as 3 × 0.1 and 0.3 do.
_SAME_TIME = 1e-13


class Row(NamedTuple):
    """Full keys take these values at `time`, in ms. `place` names the row, or a key's cell."""

    time: float
    changes: Mapping[str, float]
    place: Callable[[str | None], str]


class Stage(NamedTuple):
    """A site, with the values of all the protocol's keys there, and the row that first gave it."""

    site: Site
    values: Mapping[str, Any]
    row: Row | None

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Put the row's place before an `InputError`."""
        try:
            yield
        except InputError as error:
            if self.row is None:
                raise
            key = next(iter(self.row.changes)) if len(self.row.changes) == 1 else None
            kind = TooLargeError if isinstance(error, TooLargeError) else InputError
            raise kind(f"{self.row.place(key)}: {error}") from None


class Span(NamedTuple):
    """Stage number `stage` holds from `begin` until `end`, and so at these `outputs`."""

    stage: int
    begin: float
    end: float
    outputs: slice


class Protocol:
    """The `site` as given takes the `step` at time 0, and then each row at its time.

    `stages` are the distinct sites, in the order in which they first hold. From `times[k]` on, that
    is number `order[k]`. The first time is 0, and the last stage holds for ever.
    """

    def __init__(
        self, site: Site, step: Mapping[str, Any] | None = None, rows: Sequence[Row] = ()
    ) -> None:
        self.site, self._stepped = site, stepped(site, step)
        self.has_step = self._stepped != site
        self.keys = list(dict.fromkeys(key for row in rows for key in row.changes))
        self.stages: list[Stage] = []
        self.times: list[float] = []
        self.order: list[int] = []
        values = {key: self._stepped.value(key) for key in self.keys}
        numbers: dict[tuple[Any, ...], int] = {}
        overridden = {key for key in self.keys if values[key] != site.value(key)}
        for row, end in zip([None, *rows], [*(row.time for row in rows), math.inf], strict=True):
            time = row.time if row else 0.0
            for key, value in row.changes.items() if row else ():
                if row and not time and key in overridden and value != values[key]:
                    raise InputError(f"{row.place(key)}: the step also sets {key} at time 0.")
                values[key] = value
            if end == time:  # the next row takes over at once
                continue
            number = numbers.setdefault(tuple(values.values()), len(numbers))
            if number == len(self.stages):
                self.stages.append(self._stage(dict(values), row, rows))
            if self.order[-1:] != [number]:
                self.times.append(time)
                self.order.append(number)

    def _stage(self, values: dict[str, Any], row: Row | None, rows: Sequence[Row]) -> Stage:
        if row is None:
            return Stage(self._stepped, values, None)
        try:
            return Stage(self._changed(values), values, row)
        except InputError as error:
            # The fault is in a cell that is wrong by itself, or else in the row as a whole.
            for each in (each for each in rows if each.time == row.time):
                for key, value in each.changes.items():
                    with Stage(self.site, {}, each._replace(changes={key: value})).blamed():
                        self._changed({key: value})
            raise InputError(f"{row.place(None)}: {error}") from None

    def _changed(self, values: Mapping[str, Any]) -> Site:
        site = self._stepped.replace(values)
        check_step(self._stepped, site, "protocol", values)
        return site

    def stages_until(self, end: float) -> list[Stage]:
        """The stages that hold at some time up to `end`."""
        count = np.searchsorted(self.times, end * (1 + _SAME_TIME), "right")
        return self.stages[: max(self.order[:count]) + 1]

    def caps(self, stages: Sequence[Stage]) -> dict[str, int]:
        """The first cap of each counted domain: an automatic one suits all these stages too."""
        caps = starting_caps(self.site)
        for stage in stages if caps else ():
            with stage.blamed():
                caps = {name: max(n, caps[name]) for name, n in starting_caps(stage.site).items()}
        return caps

    def check_given_caps(
        self, stages: Sequence[Stage], held: Mapping[str, float], allow_truncation: bool
    ) -> None:
        """As `check_given_caps`, for whichever of these stages can hold the most ions."""
        if any(getattr(self.site, name).max_ions is not None for name in held):
            sites = (stage.site for stage in stages)
            fullest = max(sites, key=lambda site: sum(largest_steady_counts(site).values()))
            check_given_caps(fullest, held, allow_truncation)

    def spans(self, outputs: Floats) -> list[Span]:
        """The stages in turn. An output at the time of a row comes after that row."""
        times = np.array(self.times)
        firsts = np.searchsorted(outputs, times * (1 - _SAME_TIME))
        nearest = outputs[firsts.clip(max=len(outputs) - 1)]
        begins = np.where(np.abs(nearest - times) <= _SAME_TIME * times, nearest, times).tolist()
        shares = map(slice, firsts.tolist(), [*firsts[1:].tolist(), len(outputs)])
        return list(map(Span, self.order, begins, [*begins[1:], math.inf], shares))

    def record(self, outputs: Floats) -> tuple[dict[str, Floats], dict[str, Any]]:
        """For a table of results: a column for each key, and the changes for its `attrs`.

        A parameter has no value while it is given by an expression.
        """
        if not self.keys:
            return {}, {}
        spans = [span for span in self.spans(outputs) if span.begin <= outputs[-1]]
        counts = [span.outputs.stop - span.outputs.start for span in spans]
        changes: dict[str, list[float]] = {"time": [span.begin for span in spans]}
        for key in self.keys:
            values = (self.stages[span.stage].values[key] for span in spans)
            changes[key] = [math.nan if isinstance(each, str) else float(each) for each in values]
        columns = {f"protocol.{key}": np.repeat(changes[key], counts) for key in self.keys}
        return columns, {"protocol": changes}
