"""Results to standard output, and everything else to standard error."""

from __future__ import annotations

import codecs
import errno
import io
import json
import math
import os
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from casite.errors import InputError

_SPELLINGS = {
    "µ": "u",
    "μ": "u",
    "×": "x",
    "·": "*",
    "−": "-",
    "–": "-",
    "…": "...",
    "±": "+/-",
    "≤": "<=",
    "≥": ">=",
    "→": "->",
    "π": "pi",
    "λ": "lambda",
    "Λ": "Lambda",
    "Σ": "Sum",
    "²": "^2",
    "³": "^3",
    "⁺": "+",
    "—": "-",
    "‘": "'",
    "’": "'",
    "“": '"',
    "”": '"',
}


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeEncodeError):
        raise error
    lacking = error.object[error.start : error.end]
    return "".join(_SPELLINGS.get(c, ascii(c)[1:-1]) for c in lacking), error.end


def tolerate_any_encoding() -> None:
    """Spell out the characters that a stream's encoding lacks: µM becomes uM."""
    codecs.register_error("casite.spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="casite.spell_out")


@contextmanager
def _printing() -> Iterator[None]:
    if sys.stdout is None:
        raise InputError("Cannot write the result: standard output is closed.")
    try:
        yield
        sys.stdout.flush()
    except OSError as error:
        if error.errno == errno.EPIPE:
            raise
        if error.errno == errno.EINVAL and sys.platform == "win32":  # its word for a broken pipe
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from None
        # Otherwise Python would try the rest again as it exits, and complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        raise InputError(f"Cannot write to standard output: {error.strerror}.") from None


def note(message: str) -> None:
    """A line on standard error."""
    if sys.stderr is not None:
        print(message, file=sys.stderr, flush=True)


def say(assumption: str) -> None:
    note(f"note: {assumption}")


def print_text(text: str) -> None:
    with _printing():
        print(text)


def print_file(text: str) -> None:
    """The contents of a file, in UTF-8 whatever the stream's encoding is."""
    with _printing():
        sys.stdout.buffer.write(text.encode())


def print_json(record: Mapping[str, Any]) -> None:
    """One strict JSON object in ASCII, with null for NaN and infinity. It may hold NumPy values."""
    print_text(json.dumps(_plain(record), indent=2, allow_nan=False))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_result(result: Any, as_json: bool) -> None:
    """A result's `to_dict()` as JSON, or else its `repr`."""
    if as_json:
        print_json(result.to_dict())
    else:
        print_text(repr(result))


def print_columns(rows: Sequence[Sequence[str]], align: str) -> None:
    """Rows of cells. `align` has a `<` or a `>` for each column."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "  ".join(f"{{:{side}{width}}}" for side, width in zip(align, widths, strict=True))
    print_text("\n".join(layout.format(*row).rstrip() for row in rows))
