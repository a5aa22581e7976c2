"""The site behind each form in which a user may give one. No solver is imported here."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, TypeAlias, TypeGuard

from casite.core.files import StrPath
from casite.errors import InputError
from casite.formats.results import is_archive, read_site
from casite.model.spec import loading
from casite.model.spec.site import Site

if TYPE_CHECKING:
    from casite.api.result import Result
    from casite.model.chain.chain import Chain

SiteLike: TypeAlias = "Site | Chain | Result | StrPath"


def path_of(source: object) -> StrPath | None:
    """The name or the path, if that is the form that was given."""
    return source if isinstance(source, str | os.PathLike) else None


def is_saved(source: object) -> TypeGuard[StrPath]:
    """Any archive counts, so that a damaged result is reported as one and not as bad TOML."""
    return isinstance(source, str | os.PathLike) and is_archive(source)


def site_of(source: SiteLike) -> Site:
    """The site in any form, found without building or solving it."""
    if isinstance(source, str | os.PathLike):
        return read_site(source) if is_archive(source) else loading.load(source)
    site = getattr(source, "site", source)
    if not isinstance(site, Site):
        raise InputError(
            "A site is a library name, the path of a site file or a saved result, a Site, a Chain "
            f"or a Result, not {type(source).__name__}."
        )
    return site


def load(name_or_path: SiteLike) -> Site:
    """The site in a file or in the library. Nothing is built or solved.

    Parameters
    ----------
    name_or_path : str, path, Site, Chain or Result
        A site file, a saved result or, if there is no such file, the name of a library entry.
        A `Site` is returned as it is, and a `Chain` or a `Result` gives its site.

    Examples
    --------
    >>> casite.load("small").channels
    6
    """
    return site_of(name_or_path)
