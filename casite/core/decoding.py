"""Reading text however it was saved. Every reader of a user's text goes through `decode`."""

from __future__ import annotations

import codecs
import os
import re
from itertools import islice
from pathlib import Path

from casite.errors import InputError, warn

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
# Signs that text read as Windows-1252 is in another alphabet: three special characters in a row,
# a word with no plain letter in it, or a rare symbol inside a word.
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0]{3}"
    r"|(?<![A-Za-z])(?:[^\0-\x7f\xa0]{2}|[À-ÖÙ-Þ])(?![A-Za-z])"
    r"|[A-Za-z][¡-¬¯³¹-¿][a-z]"
)
# What Windows and Unix save in, by region. With rarer ones on offer, short labels are misjudged.
_REGIONAL = (
    *(f"cp{page}" for page in (874, 932, 949, *range(1250, 1258))),
    *("big5", "euc-jp", "gb18030", "koi8-r"),
)
_SPECIAL_LINE = re.compile(rb"[\x80-\xff]")
_LINES_JUDGED = 500  # plenty for a guess, and quick


def _unicode_form(data: bytes) -> str | None:
    """The encoding that a byte-order mark or the pattern of zero bytes shows."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    lanes = [data[offset:_SAMPLE:4] for offset in range(4)]
    zeros = tuple(offset for offset, lane in enumerate(lanes) if 2 * lane.count(0) > len(lane))
    return _ZERO_BYTES.get(zeros)


def _decoded(data: bytes, encoding: str) -> str | None:
    try:
        text = data.decode(encoding)
    except UnicodeError:
        return None
    text = text.lstrip("\ufeff").rstrip("\x1a")  # DOS tools end a file with Ctrl-Z
    if "\0" in text or _CONTROL.search(text, 0, _SAMPLE):
        return None
    return text.replace("\r\n", "\n").replace("\r", "\n")


def _guesses(data: bytes) -> list[str]:
    """Regional encodings, the likeliest first."""
    import chardet

    sample = b"\n".join(islice(filter(_SPECIAL_LINE.search, data.splitlines()), _LINES_JUDGED))
    found = chardet.detect_all(sample, ignore_threshold=True, include_encodings=_REGIONAL)
    return [codecs.lookup(name).name for guess in found if (name := guess["encoding"])]


def _as_stated(data: bytes, encoding: str) -> str:
    try:
        "".encode(encoding)  # refuses codecs that are not for text, such as zlib
    except (LookupError, TypeError, ValueError):
        raise InputError(
            f"{encoding!r} is not a known encoding. Examples are utf-8, cp1251, gbk and shift_jis."
        ) from None
    if (text := _decoded(data, encoding)) is None:
        raise InputError(f"this is not text in the encoding {encoding}.")
    return text


def decode(
    data: bytes, encoding: str | None = None, *, source: str | None = None, flag: str | None = None
) -> str:
    """The text in these bytes, with Unix line ends and no byte-order mark.

    With no `encoding`, UTF-8, UTF-16 and UTF-32 are recognised, and any other is guessed.
    A guess is warned of if `source` names the text. `flag` is the caller's way to state the
    encoding, for that warning. A caller with none is not warned of plainly Western text.
    """
    if encoding is not None:
        return _as_stated(data, encoding)
    form = _unicode_form(data)
    if (text := _decoded(data, form or "utf-8")) is not None:
        return text
    if form is None and _decoded(data, "latin-1") is not None:
        text = _decoded(data, "cp1252")
        western = text is not None and not _NOT_WESTERN.search(text)
        for guess in ["cp1252"] if western else [*_guesses(data), "cp1252"]:
            if (text := _decoded(data, guess)) is None:
                continue
            if source is not None and (flag or guess != "cp1252"):
                remedy = f"give {flag}" if flag else "save it as UTF-8"
                warn(
                    f"{source} is not in UTF-8, and its encoding was guessed to be {guess}. "
                    f"If names look wrong, {remedy}."
                )
            return text
    remedy = f" If it is text, give {flag}." if flag else ""
    raise InputError(f"this is not text in any encoding that could be recognised.{remedy}")


def read_text(
    path: str | os.PathLike[str], encoding: str | None = None, *, flag: str | None = None
) -> str:
    """A file's contents, by `decode`. Any failure is an `InputError` that names the path."""
    try:
        if os.path.isdir(path):
            raise InputError("it is a directory.")
        return decode(Path(path).read_bytes(), encoding, source=str(path), flag=flag)
    except OSError as error:
        reason = error.strerror or str(error)
        raise InputError(f"Cannot read {path}: {reason[:1].lower()}{reason[1:]}.") from error
    except ValueError as error:
        raise InputError(f"Cannot read {path}: {error}") from None
