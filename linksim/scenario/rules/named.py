"""Tables whose keys the user names: an allocator's parameters, and metrics."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic_core import CoreSchema, core_schema

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import printable, refusal, shown
from linksim.scenario.rules.base import Rule
from linksim.scenario.rules.numbers import NumberAsText
from linksim.scenario.rules.words import Text


class NamedValues(Mapping[str, Any]):
    """A dictionary that cannot change, so that a scenario which holds it can be hashed."""

    def __init__(self, values: Mapping[str, Any] | None = None) -> None:
        self._values = dict(values or {})

    def __getitem__(self, name: str) -> Any:
        return self._values[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, NamedValues):
            return self._values == other
        # Python holds 1, 1.0 and True equal, and a user's code may not.
        return self._values == other._values and all(repr(self[name]) == repr(other[name]) for name in self)

    def __hash__(self) -> int:
        return hash(frozenset(self._values))

    def __repr__(self) -> str:
        return repr(self._values)


@dataclass(frozen=True)
class Named(Rule):
    """A table of any names, whose values follow the rule ``item``. ``key.name`` addresses one."""

    item: Rule

    def read(self, value: Any) -> NamedValues:
        if not isinstance(value, Mapping):
            raise InputError("must be a table of names and their values")
        if len(value) > limits.NAMES:
            raise InputError(f"there are {len(value):,} names, and the limit is {limits.NAMES}")
        values = {}
        for name, item in value.items():
            check_name(name)
            try:
                values[name] = self.item.read(item)
            except InputError as error:
                raise refusal(name, item, error) from None
        return NamedValues(values)

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        as_dictionary = core_schema.plain_serializer_function_ser_schema(dict)
        return core_schema.no_info_plain_validator_function(self.read, serialization=as_dictionary)


def check_name(name: object) -> None:
    """Refuse a name that a dotted key could not address."""
    try:
        text = Text().read(name)
    except InputError as error:
        raise InputError(f"the name {shown(name)} {error}") from None
    if not text or "." in text or text != text.strip():
        raise InputError(f"the name {shown(name)} must not be empty, hold a dot, or have a space at an end")


@dataclass(frozen=True)
class Parameter(Rule):
    """A keyword argument of a user's allocator: anything that JSON holds, so that a run can be stored."""

    def read(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if isinstance(value, NumberAsText):
            return float(value)
        if isinstance(value, float) and not math.isfinite(value):
            raise InputError("must be finite")
        if isinstance(value, int) and value.bit_length() > 128:
            raise InputError("is too large")
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, list | tuple):
            return [self.read(item) for item in value]
        if isinstance(value, Mapping):
            return {str(name): self.read(item) for name, item in value.items()}
        raise InputError(
            f"a stored run cannot hold a value of the type {printable(type(value).__name__)}; give a number, "
            "text, true or false, or a list or table of those, or let your function capture the value"
        )
