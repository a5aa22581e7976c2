"""What one cell holds."""

from __future__ import annotations

import math
import re
import unicodedata

# From ERROR up, a cell stands where a number would. COMMA is 0,25; DOUBTFUL is 1,250.
BLANK, TEXT, DASH, ERROR, NUMBER, COMMA, DOUBTFUL = range(7)

UNSAVED = "#FORMULA!"
SPREADSHEET_ERROR = re.compile(r"#(N/A|[A-Z/0]+[!?])")
GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_ASCII = str.maketrans(dict.fromkeys("−‐‒–—―", "-") | {"⁄": "/"})
_ASCII |= {code: chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width ASCII
# Only where a decimal mark follows is it certain that the other mark sets off thousands.
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}([,. '])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")
_DECIMAL = r"(?:\d+(?:[.,]\d*)?|[.,]\d+)(?:[eEdD][+-]?\d+)?"
_NUMBER = re.compile(rf"([+-]?{_DECIMAL})(?: ?/ ?({_DECIMAL}))? ?(%?)")
_SPELLING = str.maketrans(",dD", ".ee")
_GLYPHS = frozenset("½⅓⅔¼¾⅕⅖⅗⅘⅙⅚⅐⅛⅜⅝⅞⅑⅒")


def parse(cell: str) -> tuple[int, float]:
    """The kind of a cell, and its value, which is 0 unless it is a number."""
    text = cell.strip()
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text) if text in _GLYPHS else text
        text = " ".join(text.translate(_ASCII).replace("\u200b", "").split())
    if not text:
        return BLANK, 0.0
    if grouped := _THOUSANDS.fullmatch(text):
        text = text.replace(grouped[1], "")
    match = _NUMBER.fullmatch(text.removeprefix("'"))
    if match is None:
        if text in ("-", "--", "---", ".", "·", "⋅"):
            return DASH, 0.0
        return (ERROR if SPREADSHEET_ERROR.fullmatch(text) else TEXT), 0.0
    top, bottom, percent = match.groups()
    divisor = (float(bottom.translate(_SPELLING)) if bottom else 1) * (100 if percent else 1)
    value = float(top.translate(_SPELLING)) / divisor if divisor else math.nan
    if not math.isfinite(value):
        return ERROR, 0.0
    if "," not in text:
        return NUMBER, value
    doubtful = not percent and any(GROUPED.fullmatch(part or "") for part in (top, bottom))
    return (DOUBTFUL if doubtful else COMMA), value


def plain(cells: list[str]) -> list[float] | None:
    """The values at C speed, if every cell is an ordinary finite number."""
    try:
        values = list(map(float, cells))
    except ValueError:
        return None
    # float() also takes "nan", "inf" and "1_2", which are labels here.
    return values if math.isfinite(sum(values)) and "_" not in "".join(cells) else None
