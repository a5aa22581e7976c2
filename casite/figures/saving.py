"""Figures as files, with no display and no change to Matplotlib's backend."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf")

# Without a date, the same figure gives the same file.
_METADATA: dict[str, Any] = {".svg": {"Date": None}, ".pdf": {"CreationDate": None}}


def blank_figure() -> Figure:
    """A figure that pyplot knows nothing of."""
    # A command run from a notebook inherits its backend, which may not be installed here, and
    # Matplotlib would refuse to be imported.
    backend = os.environ.pop("MPLBACKEND", None)
    try:
        from matplotlib.figure import Figure
    finally:
        if backend is not None:
            os.environ["MPLBACKEND"] = backend
    return Figure()


def save(figure: Figure, stream: Any, suffix: str) -> None:
    import matplotlib

    # TrueType in a PDF, in place of the default Type 3, keeps the text editable.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "casite"}):
        figure.savefig(stream, format=suffix[1:], dpi=300, metadata=_METADATA.get(suffix))
