"""Reading text however it was saved."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from casite.errors import InputError

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Which of every four bytes are zero when the text is ASCII.
_ZERO_BYTES = {
    (1, 2, 3): "utf-32-le",
    (0, 1, 2): "utf-32-be",
    (1, 3): "utf-16-le",
    (0, 2): "utf-16-be",
}
_SAMPLE = 4096
_CONTROL = re.compile(r"[\x00-\x08\x0e-\x1a\x1c-\x1f]")


def _encodings(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return (encoding,)
    lanes = [data[offset:_SAMPLE:4] for offset in range(4)]
    zeros = tuple(offset for offset, lane in enumerate(lanes) if 2 * lane.count(0) > len(lane))
    return (_ZERO_BYTES[zeros],) if zeros in _ZERO_BYTES else ("utf-8", "cp1252")


def decode(data: bytes) -> str:
    """The text in UTF-8, UTF-16, UTF-32 or Windows-1252 bytes, with Unix line ends and no mark."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
        if "\0" not in text and not _CONTROL.search(text, 0, _SAMPLE):
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise InputError("this is not text in UTF-8, UTF-16, UTF-32 or Windows-1252.")


def read_text(path: str | os.PathLike[str]) -> str:
    """The decoded contents of a file. Any failure is an `InputError` that names the path."""
    try:
        if os.path.isdir(path):
            raise InputError("it is a directory.")
        return decode(Path(path).read_bytes())
    except OSError as error:
        reason = error.strerror or str(error)
        raise InputError(f"Cannot read {path}: {reason[:1].lower()}{reason[1:]}.") from error
    except ValueError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
