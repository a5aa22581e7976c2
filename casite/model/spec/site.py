"""A release site: channels, their gating scheme, and the domains on their two sides."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any, Self

import numpy as np
from pydantic import field_validator, model_validator

from casite.core.arrays import Floats
from casite.errors import InputError
from casite.model.spec.domain import SPACE_KEYS, Domain
from casite.model.spec.keys import changed_tables, full_key, key_path
from casite.model.spec.layout import Layout
from casite.model.spec.population import Channels, Outside, Population, populations_of
from casite.model.spec.schema import BadKeyError, Frozen, shown
from casite.model.spec.writing import site_text

_LABELS = ("name", "description")


class Site(Channels):
    """An immutable release site. `casite.load` and `casite.loads` make one.

    Parameters
    ----------
    channels : int
        The number of the site's own channels.
    permeability : float
        That of one open channel, in fL/ms.
    gating : Gating or mapping
        Their scheme, as the `[gating]` table of a site file.
    lumen, cytosol : Domain or mapping
        The two domains, as the tables of those names.
    name, description : str
        Labels: sites that differ only in these are equal.
    outside : mapping, optional
        Beyond the cell membrane: `bulk` in µM, `voltage` in mV and `temperature` in K.
    populations : mapping, optional
        Other channels by name, each with `channels`, `permeability`, `gating` and `source`.
    layout : mapping, optional
        Where its own channels are: `grid` and `spacing`, or `positions` and their `unit`; the
        `contact` distance in µm; and `mean_field`.

    Examples
    --------
    >>> site = casite.load("small")
    >>> site.channels, site.lumen.mode, site.gating.open
    (6, 'counted', ('O',))
    """

    lumen: Domain
    cytosol: Domain
    name: str = "site"
    description: str = ""
    outside: Outside | None = None
    populations: Mapping[str, Population] = Frozen({})
    layout: Layout | None = None

    @field_validator("populations", mode="plain")
    @classmethod
    def _check_populations(cls, tables: object) -> Frozen:
        return populations_of(tables)

    @field_validator("name", "description", mode="before")
    @classmethod
    def _one_line(cls, text: object) -> object:
        if not isinstance(text, str):
            return text
        return " ".join("".join(c if c.isprintable() else " " for c in text).split())

    @model_validator(mode="after")
    def _check_domains(self) -> Self:
        lumen, cytosol = self.lumen, self.cytosol
        if lumen.in_space:
            raise BadKeyError("lumen.mode", f"only the cytosol can be {lumen.mode}.")
        for key in (*SPACE_KEYS, "positions"):
            if getattr(lumen, key) is not None:
                raise BadKeyError(f"lumen.{key}", "only the cytosol has this key.")
        if cytosol.buffer is not None and (cytosol.mode == "counted" or cytosol.in_space):
            problem = "only the lumen can have a buffer, or a cytosol that is continuous."
            raise BadKeyError("cytosol.buffer", problem)
        if lumen.mode == cytosol.mode == "continuous":
            problem = "only one domain can be continuous. Make the quicker one fast or counted."
            raise BadKeyError("cytosol.mode", problem)
        return self

    @model_validator(mode="after")
    def _check_places(self) -> Self:
        cytosol, layout = self.cytosol, self.layout
        if layout is not None and cytosol.positions is not None:
            problem = "the site has a [layout] as well. Give the positions once, in the layout."
            raise BadKeyError("cytosol.positions", problem)
        if layout is not None and layout.channels != self.channels:
            given = "there are {:,} positions"
            if layout.grid:
                given = f"{layout.grid[0]} × {layout.grid[1]} makes {{:,}} places"
            raise BadKeyError(
                "layout.grid" if layout.grid else "layout.positions",
                f"{given.format(layout.channels)}, but channels is {self.channels:,}. "
                "The two must agree, so change them together.",
            )
        if layout is None and cytosol.in_space:
            if cytosol.positions is None:
                problem = f"this key is required when the mode is {cytosol.mode}, or a [layout]."
                raise BadKeyError("cytosol.positions", problem)
            if (count := len(cytosol.positions)) != self.channels:
                problem = f"there are {count:,} positions for {self.channels:,} channels."
                raise BadKeyError("cytosol.positions", f"{problem} Give one [x, y] a channel.")
        for prefix, group in self.groups().items():
            if group.gating.neighbours and (prefix or layout is None):
                lacking = "only the site's own channels have" if prefix else "the site lacks"
                problem = f"neighbours({min(group.gating.neighbours)}) needs a [layout], which "
                raise BadKeyError(f"{prefix}gating", f"{problem}{lacking}.")
        return self

    @model_validator(mode="after")
    def _check_outside(self) -> Self:
        if self.populations and self.cytosol.in_space:
            raise BadKeyError(
                "populations",
                f"other channels have no positions, so the cytosol cannot be {self.cytosol.mode}. "
                "Make it fast or counted.",
            )
        for prefix, group in self.groups().items() if self.outside is None else ():
            if getattr(group, "source", None) == "outside":
                problem = "the site needs an [outside] table, with its bulk and voltage."
                raise BadKeyError(f"{prefix}source", problem)
            if group.gating.lacks_voltage:
                problem = "unknown parameter 'voltage'. Add [outside], or a parameter of that name."
                raise BadKeyError(f"{prefix}gating", problem)
        return self

    @model_validator(mode="after")
    def _check_state_names(self) -> Self:
        """The table of a chain's states names a population's columns after the population."""
        others = tuple(filter(None, self.groups()))
        for state in self.gating.states:
            if state.startswith(others):
                problem = f"{state!r} reads as a state of a population; choose another name."
                raise BadKeyError("gating.states", problem)
        return self

    def groups(self) -> dict[str, Channels]:
        """The site's own channels and then each population, under the prefix of their keys.

        Examples
        --------
        >>> [group.channels for group in casite.load("small").groups().values()]
        [6]
        """
        return {"": self} | {f"populations.{name}.": p for name, p in self.populations.items()}

    @property
    def has_influx(self) -> bool:
        """Whether `influx` is among its statistics."""
        return self.outside is not None or bool(self.populations)

    @property
    def positions(self) -> Floats | None:
        """A row of x and y in µm for each of its own channels, or None if they have no places."""
        if self.layout is not None:
            return self.layout.coordinates() * self.layout.scale
        return np.array(self.cytosol.positions) if self.cytosol.in_space else None

    @property
    def is_followed(self) -> bool:
        """Whether its own channels are told apart, and not only counted."""
        return self.cytosol.mode == "spatial" if self.layout is None else not self.layout.mean_field

    def mean_field(self) -> Site:
        """The site with exchangeable channels, coupled by the mean over all pairs of places.

        Examples
        --------
        >>> casite.load("spatial").mean_field().cytosol.mode
        'mean-field'
        """
        if self.layout is not None:
            return self.replace({"layout.mean_field": True})
        if not self.cytosol.in_space:
            raise InputError(
                f"Only a spatial site has a mean field, or one with a [layout]; this is "
                f"{self.cytosol.mode}."
            )
        return self.replace({"cytosol.mode": "mean-field"})

    def replace(self, changes: Mapping[str, Any] | None = None, /, **more: Any) -> Site:
        """A new site with these keys changed, all at once.

        Parameters
        ----------
        changes : mapping, optional
            Keys are those of `--set`: "channels", "lumen.tau", "gating.ko" or just "ko". Values
            are in µM, ms, fL, µm and mV. A new "gating.scheme" brings its own parameters, which
            the other changes then override.
        **more
            Further changes, for keys with no dot.

        Examples
        --------
        >>> site = casite.load("small").replace({"lumen.tau": 10}, ko=5e-5)
        >>> site.lumen.tau, site.gating.parameters["ko"]
        (10.0, 5e-05)
        """
        if changes is not None and not isinstance(changes, Mapping):
            raise InputError(f"Give changes as a mapping of keys to values, not {shown(changes)}.")
        return Site(**changed_tables(dict(self), {**(changes or {}), **more}))

    def value(self, key: str) -> Any:
        """The value at a key, in the units of the site file.

        Parameters
        ----------
        key : str
            A key of `replace`.

        Examples
        --------
        >>> casite.load("small").value("kom")
        0.06
        """
        path = key_path(dict(self), key)
        if path[-2:] == ("gating", "scheme"):
            raise BadKeyError(key, "a site keeps the scheme itself, under 'gating', not its name.")
        found: Any = self
        for part in path:
            found = found and dict(found).get(part)
        return found

    def full_key(self, key: str) -> str:
        """The one full spelling of a key.

        Parameters
        ----------
        key : str
            A key of `replace`, in any of its spellings.

        Examples
        --------
        >>> casite.load("small").full_key("ko")
        'gating.ko'
        """
        return full_key(key_path(dict(self), key))

    def to_toml(self) -> str:
        """The text of a self-contained site file, which loads to an equal site.

        Examples
        --------
        >>> site = casite.load("small")
        >>> casite.loads(site.to_toml()) == site
        True
        """
        return site_text(dict(self))

    def _identity(self) -> Mapping[str, Hashable]:
        return {key: value for key, value in self if key not in _LABELS}

    def __repr__(self) -> str:
        others = "".join(f"; {p.channels} {name}" for name, p in self.populations.items())
        return (
            f"<Site {self.name!r}: {self.channels} channel{'s' * (self.channels != 1)} with states "
            f"{', '.join(self.gating.states)}{others}; lumen {self.lumen.mode}, "
            f"cytosol {self.cytosol.mode}>"
        )
