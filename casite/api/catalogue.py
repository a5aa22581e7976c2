"""The library of sites and schemes, listed without building any."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

from casite.api.solving import state_space
from casite.model.spec import library
from casite.model.spec.loading import load
from casite.model.spec.site import Site

if TYPE_CHECKING:
    import pandas as pd


class Entry(NamedTuple):
    name: str
    kind: str
    channels: int
    states: int
    description: str


def _kind(site: Site) -> str:
    alone = site.channels == 1 and site.lumen.mode == site.cytosol.mode == "clamped"
    return "scheme" if alone and not site.populations else "site"


def entries() -> list[Entry]:
    # By path, because a file in the working directory may have an entry's name.
    sites = {name: load(library.path(name)) for name in library.names()}
    found = [
        Entry(name, _kind(site), site.channels, state_space(site).size, site.description)
        for name, site in sites.items()
    ]
    return sorted(found, key=lambda entry: entry.kind == "scheme")


def models() -> pd.DataFrame:
    """The library of sites and schemes.

    Returns
    -------
    pandas.DataFrame
        Each entry's `name`, `kind`, `channels`, number of `states` and `description`. The kind is
        "site", or "scheme" for one channel at a clamped calcium. A continuous domain adds no
        states.

    Examples
    --------
    >>> print(casite.models().set_index("name").loc["small", "states"])
    3864
    """
    import pandas as pd

    return pd.DataFrame(entries())
