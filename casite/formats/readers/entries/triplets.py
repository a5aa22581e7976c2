"""A quick proof that text holds nothing but lines of two indices and a decimal."""

from __future__ import annotations

from typing import Any

from casite.core.kernels import kernel, unsigned

_NEWLINE, _SPACE, _PLUS, _MINUS, _POINT, _ZERO, _NINE, _SMALL_E, _CAPITAL_E = b"\n +-.09eE"


@kernel
def _after_digits(text: Any, at: int) -> int:
    while _ZERO <= text[unsigned(at)] <= _NINE:
        at += 1
    return at


@kernel
def count_tidy_lines(text: Any) -> int:
    """The number of lines, or -1 unless all are like `12 3 -4.5e-6`. The last must be ended."""
    at = lines = 0
    while at < len(text):
        for _ in range(2):
            end = _after_digits(text, at)
            if end == at or text[end] != _SPACE:
                return -1
            at = end + 1
        if text[at] == _MINUS:
            at += 1
        end = _after_digits(text, at)
        digits = end - at
        if text[end] == _POINT:
            end = _after_digits(text, end + 1)
            digits = end - at - 1
        if text[end] == _SMALL_E or text[end] == _CAPITAL_E:
            at = end + (2 if text[end + 1] == _PLUS or text[end + 1] == _MINUS else 1)
            end = _after_digits(text, at)
            digits = min(digits, end - at)
        if digits == 0 or text[end] != _NEWLINE:
            return -1
        at, lines = end + 1, lines + 1
    return lines
