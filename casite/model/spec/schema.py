"""What the tables of a site share: strict numbers, immutability, and errors that name a key."""

from __future__ import annotations

import math
import numbers
import reprlib
from collections.abc import Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from casite.errors import InputError, suggestion


class BadKeyError(InputError):
    """A problem at a dotted key, which each enclosing table extends."""

    def __init__(self, key: str, problem: str) -> None:
        super().__init__(key, problem)
        self.key, self.problem = key, problem

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem

    def under(self, table: str) -> BadKeyError:
        """The same problem, seen from outside `table`."""
        return BadKeyError(".".join(filter(None, (table, self.key))), self.problem)


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Put the key before the message of an `InputError` raised in the block."""
    try:
        yield
    except BadKeyError as error:
        raise error.under(key) from None
    except InputError as error:
        raise BadKeyError(key, str(error)) from None


def shown(value: object) -> str:
    """A value as a message quotes it."""
    if isinstance(value, np.generic):
        value = value.item()
    return str(value).lower() if isinstance(value, bool) else reprlib.repr(value)


def real_number(value: object) -> float:
    """A finite float. Booleans and text are not numbers, though Python would convert them."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        kind = "the text " if isinstance(value, str) else ""
        raise InputError(f"must be a number, not {kind}{shown(value)}.")
    try:
        number = float(value)
    except OverflowError:
        raise InputError("is too large.") from None
    if not math.isfinite(number):
        raise InputError(f"must be a finite number, not {number}.")
    return number


def whole_number(value: object) -> int:
    """An int, which may be written as 20.0 or 2e1."""
    number = real_number(value)
    if not number.is_integer():
        raise InputError(f"must be a whole number, not {number}.")
    if abs(number) >= 2**53:
        raise InputError(f"{number:g} is too large.")
    return int(number)


def _flag(value: object) -> bool:
    if shown(value) not in ("true", "false"):
        raise InputError(f"must be true or false, not {shown(value)}.")
    return bool(value)


class Frozen(Mapping[str, Any]):
    """A mapping that cannot change. Unlike a mapping proxy, it hashes and pickles."""

    __slots__ = ("_values",)

    def __init__(self, values: Mapping[str, Any]) -> None:
        self._values = dict(values)

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __hash__(self) -> int:
        return hash(frozenset(self._values.items()))

    def __reduce__(self) -> tuple[type, tuple[dict[str, Any]]]:
        return Frozen, (self._values,)

    def __repr__(self) -> str:
        return repr(self._values)


Real = Annotated[float, BeforeValidator(real_number)]
NonNegative = Annotated[float, Field(ge=0), BeforeValidator(real_number)]
Flag = Annotated[bool, BeforeValidator(_flag)]
Whole = Annotated[int, BeforeValidator(whole_number)]

_PROBLEMS = {
    "missing": "this key is required.",
    "greater_than_equal": "must be at least {ge:g}, not {value}.",
    "greater_than": "must be more than {gt:g}, not {value}.",
    "literal_error": "must be {expected}, not {value}.",
    "less_than_equal": "must be at most {le:g}, not {value}.",
    "model_type": "must be a table, not {value}.",
    "string_type": "must be text in quotes, not {value}.",
}


class Table(BaseModel):
    """A frozen table of a site file, which raises `InputError` when it is made badly."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", populate_by_name=True, arbitrary_types_allowed=True
    )

    def __init__(self, /, **entries: Any) -> None:
        self.check_keys(entries)
        try:
            super().__init__(**entries)
        except ValidationError as error:
            raise self._explain(error) from None

    @classmethod
    def file_keys(cls) -> list[str]:
        """The keys of this table, as a site file spells them."""
        return [str(field.validation_alias or name) for name, field in cls.model_fields.items()]

    @classmethod
    def check_keys(cls, keys: Iterable[str]) -> None:
        """Refuse unknown keys. Do this first: a misspelt key also leaves one missing."""
        for key in keys:
            if key not in cls.model_fields and key not in cls.file_keys():
                raise BadKeyError(key, f"unknown key.{suggestion(key, cls.file_keys())}")

    @staticmethod
    def _explain(error: ValidationError) -> BadKeyError:
        first = error.errors()[0]
        key, context = ".".join(map(str, first["loc"])), first.get("ctx", {})
        if cause := context.get("error"):
            if isinstance(cause, BadKeyError):
                return cause.under(key)
            return BadKeyError(key, str(cause))
        if template := _PROBLEMS.get(first["type"]):
            return BadKeyError(key, template.format(value=shown(first["input"]), **context))
        return BadKeyError(key, f"{first['msg']}.")

    def _identity(self) -> Mapping[str, Hashable]:
        return vars(self)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, type(self)) and (
            self is other or self._identity() == other._identity()
        )

    def __hash__(self) -> int:
        return hash(tuple(self._identity().values()))

    def __str__(self) -> str:
        return repr(self)
