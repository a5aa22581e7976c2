"""One step of a gating scheme."""

from __future__ import annotations

from typing import Self

from pydantic import Field, field_validator, model_validator

from casite.errors import InputError
from casite.model.rates.parsing import Rate, parse_rate
from casite.model.spec.schema import Table, Whole, shown


def state_name(name: object) -> str:
    if not isinstance(name, str):
        raise InputError(f"the name of a state is text in quotes, not {shown(name)}.")
    if not name or not name.isprintable() or name != " ".join(name.split()):
        raise InputError(f"{shown(name)} cannot name a state: it is empty or has stray spaces.")
    return str(name)


class Transition(Table):
    """One channel's step from `source` to `target`, at `rate` per ms per µM^`binds`."""

    source: str = Field(validation_alias="from")
    target: str = Field(validation_alias="to")
    rate: Rate
    binds: Whole = Field(default=0, ge=0, le=100)

    @field_validator("source", "target", mode="plain")
    @classmethod
    def _check_state(cls, name: object) -> str:
        return state_name(name)

    @field_validator("rate", mode="plain")
    @classmethod
    def _check_rate(cls, value: object) -> Rate:
        rate = parse_rate(value)
        if rate.expression.is_Number and rate.expression < 0:
            raise InputError(f"must be at least 0, not {rate.text}.")
        return rate

    @model_validator(mode="after")
    def _check_ends(self) -> Self:
        if self.source == self.target:
            raise InputError("from and to must be different states.")
        return self
