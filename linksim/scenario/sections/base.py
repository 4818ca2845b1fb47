"""What all sections of a scenario have in common."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from linksim.core.errors import InputError
from linksim.scenario.messages import shown
from linksim.scenario.rules.base import is_unset
from linksim.scenario.rules.numbers import finite

_SCALARS = (type(None), str, int, float)


class Section(BaseModel):
    """A frozen table of settings that refuses unknown keys.

    Attributes:
        EXCLUSIVE: Groups of keys that give one quantity in different ways, of which one may be set.
        MUTABLE: The keys that may change in mid-run.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    EXCLUSIVE: ClassVar[tuple[tuple[str, ...], ...]] = ()
    MUTABLE: ClassVar[tuple[str, ...]] = ()

    @model_validator(mode="before")
    @classmethod
    def _one_of_each_group(cls, table: Any) -> Any:
        if not isinstance(table, Mapping):
            return table
        table = cls._spelled_out(dict(table))
        for group in cls.EXCLUSIVE:
            given = [key for key in group if cls._asks_for_something(key, table.get(key))]
            if len(given) > 1:
                values = " and ".join(f"{key} = {shown(table[key])}" for key in given)
                raise InputError(f"{values} give the same thing in two ways; keep one")
            for key in group:
                if key not in given:
                    table.pop(key, None)
            # The first key of a group holds its default, which another key displaces.
            first = group[0]
            if given and first not in given and cls._asks_for_something(first, cls.default_of(first)):
                table[first] = None
        return table

    @classmethod
    def _spelled_out(cls, table: dict[str, Any]) -> dict[str, Any]:
        """The table, with any value that stands for several keys replaced by them."""
        return table

    @classmethod
    def _asks_for_something(cls, key: str, value: Any) -> bool:
        return not is_unset(value)

    @classmethod
    def default_of(cls, key: str) -> Any:
        """The value that a key has when it is not given."""
        return cls.model_fields[key].default

    def written(self) -> dict[str, Any]:
        """The keys and values that make this section again. Sections inside it stay objects."""
        return {key: finite(value) for key, value in self.__dict__.items()}


def plain(value: Any) -> Any:
    """Sections as dictionaries and tuples as lists, all the way down."""
    if isinstance(value, _SCALARS):
        return finite(value)
    if isinstance(value, Section):
        value = value.written()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
