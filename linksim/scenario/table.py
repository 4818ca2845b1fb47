"""The base of every table in a scenario."""

from collections.abc import Mapping
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from linksim.errors import InputError
from linksim.scenario.messages import shown
from linksim.scenario.rules import Maybe, Text


class Table(BaseModel):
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
        table = dict(table)
        for group in cls.EXCLUSIVE:
            given = [key for key in group if cls._is_set(key, table.get(key))]
            if len(given) > 1:
                values = " and ".join(f"{key} = {shown(table[key])}" for key in given)
                raise InputError(f"{values} give the same thing in two ways; keep one")
            for key in group:
                if key not in given:
                    table.pop(key, None)
            if given and group[0] not in given and cls.model_fields[group[0]].default:
                table[group[0]] = None
        return table

    @classmethod
    def _is_set(cls, key: str, value: Any) -> bool:
        if isinstance(value, str) and value.isprintable() and len(value) < 10:
            return Maybe(Text()).read(value) is not None
        return value is not None and not (key == "correlation" and type(value) in (int, float) and value == 0)

    def written(self) -> dict[str, Any]:
        """The keys and values that make this table again. Tables inside it stay objects."""
        return dict(self.__dict__)


def plain(value: Any) -> Any:
    """Tables as dictionaries and tuples as lists, all the way down."""
    if isinstance(value, Table):
        value = value.written()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
