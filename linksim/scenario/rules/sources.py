"""Rules for what comes from outside a scenario: traces and users' code."""

import os
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from linksim.core.errors import InputError
from linksim.plugins.code import Code, read_code
from linksim.scenario import limits
from linksim.scenario.messages import suggestion
from linksim.scenario.rules.base import Rule
from linksim.scenario.rules.containers import ListOf
from linksim.scenario.rules.numbers import Number
from linksim.scenario.rules.words import Choice
from linksim.scenario.traces.arrays import ArrayTrace, is_array

_MOST_AXES = 64  # NumPy allows no more


@dataclass(frozen=True)
class File(Rule):
    """The path of a file, held as an absolute one. The file need not exist."""

    def read(self, value: Any) -> str:
        text = os.fspath(value) if isinstance(value, os.PathLike) else value
        if not isinstance(text, str) or not text.strip() or re.search("[\0\ud800-\udc7f\udd00-\udfff]", text):
            raise InputError("must be the path of a file")
        path = Path(text)
        return text if path.is_absolute() else str(path.absolute())


@dataclass(frozen=True)
class TraceSource(File):
    """The path of a trace, or a complex array."""

    def read(self, value: Any) -> str:
        if isinstance(value, str) and is_array(value):
            return value
        if isinstance(value, list) or (hasattr(value, "__array__") and not isinstance(value, str)):
            return ArrayTrace(value)
        try:
            return super().read(value)
        except InputError as error:
            raise InputError(f"{error}, or a complex NumPy array") from None


@dataclass(frozen=True)
class Axis(Choice):
    """What one axis of an array is, or the index to take from it."""

    names: tuple[str, ...] = ("slot", "link", "subcarrier")

    def read(self, value: Any) -> Any:
        with suppress(InputError):
            return Number(0, limits.TRACE_VALUES, whole=True).read(value)
        return super().read(value)

    @property
    def allowed(self) -> str:
        return f"{super().allowed}, or an index from 0"


@dataclass(frozen=True)
class Axes(Rule):
    """An `Axis` for each axis of an array."""

    def read(self, value: Any) -> tuple[str | int, ...]:
        items = value.split(",") if isinstance(value, str) else value
        axes = ListOf(Axis(), _MOST_AXES).read(items)
        for name in Axis().names:
            if axes.count(name) > 1:
                raise InputError(f'only one axis can be "{name}"; give the others an index')
        return axes


@dataclass(frozen=True)
class UsersCode(Rule):
    """A callable, ``"file.py:function"``, ``"module:function"``, or one of the ``built_in`` names."""

    built_in: tuple[str, ...] = ()

    def read(self, value: Any) -> Code:
        if (code := read_code(value)) is not None:
            return code
        if isinstance(value, str):
            place, _, function = (part.strip() for part in value.rpartition(":"))
            if function.isidentifier() and place.endswith(".py"):
                return f"{File().read(place)}:{function}"
            if function.isidentifier() and all(part.isidentifier() for part in place.split(".")):
                return f"{place}:{function}"
        names = Choice(self.built_in)
        with suppress(InputError):
            return names.read(value)
        others = f"{names.allowed}, or " if self.built_in else ""
        hint = suggestion(value, self.built_in) if isinstance(value, str) else ""
        raise InputError(f'must be {others}"file.py:function", "module:function" or a Python callable{hint}')
