"""A sweep's table on disk: plain CSV, and beside it a JSON file that says which sweep it is.

Rows are appended as they finish, so a kill can at worst tear the last one, which is then done
again. The finished table is rewritten in the order of the points.
"""

from __future__ import annotations

import csv
import hashlib
import io
import json
import math
import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from casite.core.files import StrPath, append, atomic_path, check_writable, read_text
from casite.errors import InputError
from casite.formats.csv_writing import cell, csv_lines
from casite.formats.targets import check_outputs, format_suffix

if TYPE_CHECKING:
    import pandas as pd

FORMAT, VERSION = "casite sweep", 1

Point = Mapping[str, Any]


def _key(cells: Iterable[str]) -> tuple[Any, ...]:
    """A point's cells, the same however a number is spelt."""

    def plain(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return text

    return tuple(map(plain, cells))


def _point_key(point: Point) -> tuple[Any, ...]:
    return _key(str(cell(value)) for value in point.values())


class SweepTable:
    """The rows so far. With a `path`, they are kept there, and read from there at the start."""

    def __init__(
        self,
        path: StrPath | None,
        columns: Sequence[str],
        points: Sequence[Point],
        identity: Mapping[str, Any],
        overwrite: bool,
    ) -> None:
        self._columns, self._width = list(columns), len(points[0])
        self._points = [(_point_key(point), point) for point in points]
        self._rows: dict[tuple[Any, ...], list[Any]] = {}
        self._path, self._begun = None if path is None else Path(path), False
        if path is None:
            return
        format_suffix(path, (".csv",))
        check_outputs(path)
        self._companion = Path(f"{os.fspath(path)}.json")
        check_writable(self._companion)
        listed = hashlib.sha256(csv_lines([columns, *(point.values() for point in points)]))
        self._identity = json.loads(json.dumps({**identity, "points": listed.hexdigest()}))
        if not overwrite:
            self._resume(Path(path))

    def _resume(self, path: Path) -> None:
        saved = self._saved_identity()
        if not path.exists() or not path.stat().st_size:
            if saved is None and self._companion.exists():
                raise self._refusal(f"would replace {self._companion}, which is not a sweep's")
            return
        if saved is None:
            raise self._refusal(f"exists, and no {self._companion.name} says that it is this sweep")
        if different := [key for key, value in self._identity.items() if saved.get(key) != value]:
            raise self._refusal(f"is from a sweep that differs in its {' and '.join(different)}")
        text, known = read_text(path), {key for key, _ in self._points}
        whole = text[: text.rfind("\n") + 1]
        try:
            header, *rows = filter(None, csv.reader(io.StringIO(whole)))
            if header != list(map(cell, self._columns)):
                raise ValueError
            for row in rows:
                if len(row) != len(header) or (key := _key(row[: self._width])) not in known:
                    raise ValueError
                numbers = [float(text) if text else None for text in row[self._width : -1]]
                self._rows[key] = [*numbers, row[-1].removeprefix("'")]
        except (ValueError, csv.Error):
            raise self._refusal("has been edited, or is not this sweep's table") from None

    def _saved_identity(self) -> dict[str, Any] | None:
        try:
            record = json.loads(read_text(self._companion))
            if record["format"] != FORMAT:
                return None
            newer, identity = record["version"] > VERSION, dict(record["sweep"])
        except (ValueError, LookupError, TypeError, RecursionError):
            return None
        if newer:
            raise self._refusal("was written by a newer casite")
        return identity

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"{self._path} {reason}. Choose another file, or pass --overwrite (overwrite=True)."
        )

    def pending(self) -> list[Any]:
        """Each point that has no row yet, once."""
        return list({key: p for key, p in self._points if key not in self._rows}.values())

    def add(self, point: Point, values: Mapping[str, Any]) -> None:
        if self._path is not None and not self._begun:
            self._begin(self._path)
        row = [values.get(name) for name in self._columns[self._width :]]
        row = [None if value in (math.inf, -math.inf) else value for value in row]
        self._rows[_point_key(point)] = row
        if self._path is not None:
            append(self._path, csv_lines([self._record(point, row)]))

    def _begin(self, path: Path) -> None:
        """The table goes first, so that no old row is ever left under this sweep's name."""
        record = {"format": FORMAT, "version": VERSION, "sweep": self._identity}
        if not self._rows:
            self._replace(path, b"")
        self._replace(self._companion, json.dumps(record, indent=1).encode())
        self._replace(path, csv_lines([self._columns, *self._records()]))
        self._begun = True

    @staticmethod
    def _replace(path: Path, data: bytes) -> None:
        with atomic_path(path) as temporary:
            temporary.write_bytes(data)

    def _record(self, point: Point, row: list[Any]) -> list[Any]:
        whole = [name in ("states", "sparks.threshold") for name in self._columns[self._width :]]
        cells = (int(v) if count and v else v for v, count in zip(row, whole, strict=True))
        return [*point.values(), *cells]

    def _records(self) -> list[list[Any]]:
        return [self._record(p, self._rows[key]) for key, p in self._points if key in self._rows]

    def finish(self) -> pd.DataFrame:
        import pandas as pd

        records = self._records()
        if self._path is not None:
            self._replace(self._path, csv_lines([self._columns, *records]))
        frame = pd.DataFrame(records, columns=self._columns)
        empty = [name for name in self._columns[self._width : -1] if frame[name].dtype == object]
        return frame.astype(dict.fromkeys(empty, float))
