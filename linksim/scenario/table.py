"""The base of every table in a scenario."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any, ClassVar

from pydantic import BaseModel, ConfigDict, model_validator

from linksim.core.errors import InputError
from linksim.scenario.messages import shown
from linksim.scenario.rules import Number, is_unset
from linksim.scenario.units import SHARE

CORRELATION = Number(0, 1, SHARE)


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
            given = [key for key in group if _is_given(key, table.get(key))]
            if len(given) > 1:
                values = " and ".join(f"{key} = {shown(table[key])}" for key in given)
                raise InputError(f"{values} give the same thing in two ways; keep one")
            for key in group:
                if key not in given:
                    table.pop(key, None)
            # The first key of a group holds its default, which another key displaces.
            if given and group[0] not in given and group[0] != "correlation":
                table[group[0]] = None
        return table

    def written(self) -> dict[str, Any]:
        """The keys and values that make this table again. Tables inside it stay objects."""
        return dict(self.__dict__)


def _is_given(key: str, value: Any) -> bool:
    """A correlation of 0 asks for nothing, so it may stand beside a Doppler shift or on any profile."""
    if key == "correlation":
        with suppress(InputError):
            value = CORRELATION.read(value) or None
    return not is_unset(value)


def plain(value: Any) -> Any:
    """Tables as dictionaries and tuples as lists, all the way down."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, Table):
        value = value.written()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    return [plain(item) for item in value] if isinstance(value, list | tuple) else value
