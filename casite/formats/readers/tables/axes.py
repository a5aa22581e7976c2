"""What the names of a table's axes say of which way the chain runs."""

from __future__ import annotations

import re

from casite.solvers.recognition.interpretation import EITHER
from casite.solvers.recognition.labels import role


def direction(down: str, across: str = "") -> str | None:
    """`EITHER` if the names suggest that the columns are the sources. `down` may hold both.

    A corner such as "to/from" is written in both senses, so only the sums or the user can tell.
    """
    if not across:
        down, across = (*re.split(r"[/\\|]", down, maxsplit=1), "")[:2]
    return EITHER if role(down) == "to" or role(across) == "from" != role(down) else None
