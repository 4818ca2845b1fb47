"""What each key accepts. A rule turns a value as written into its canonical form, or says why it cannot."""

import math
import numbers
import os
import re
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

import numpy as np
from pydantic_core import CoreSchema, core_schema

from linksim.core.constants import CONSTELLATIONS
from linksim.core.errors import InputError
from linksim.plugins.code import Code, read_code
from linksim.scenario import limits
from linksim.scenario.messages import shown, suggestion
from linksim.scenario.traces.arrays import ArrayTrace, is_array
from linksim.scenario.units import PLAIN, SHARE, TIME, Units, read_quantity

# Ten, or ten thousand as much of Europe writes it.
AMBIGUOUS_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")
_FRACTION = re.compile(r"\s*(?P<above>[0-9]{1,9})\s*/\s*(?P<below>[1-9][0-9]{0,8})\s*")
UNLIMITED = "unlimited"
_MOST_AXES = 64  # NumPy allows no more
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\ud800-\udfff]")


class NumberAsText(str):
    """A TOML float such as ``10.000``, kept as text so that a key that counts things can refuse it."""


class Rule:
    """Annotates a field of the model, and is its whole validation."""

    def read(self, value: Any) -> Any:
        raise NotImplementedError

    def __get_pydantic_core_schema__(self, source: object, handler: object) -> CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_unset(value: object) -> bool:
    return value is None or (isinstance(value, str) and value.strip().lower() in ("none", "null"))


def _folded(text: str) -> str:
    return re.sub(r"[\s_\-‐‑–−]", "", text).casefold()


@dataclass(frozen=True)
class Number(Rule):
    """A finite number from ``low`` to ``high``. ``below`` leaves ``high`` out; ``zero`` lets 0 in too."""

    low: float
    high: float
    units: Units = PLAIN
    whole: bool = False
    below: bool = False
    zero: bool = False

    @property
    def allowed(self) -> str:
        low, high = (f"{end:,}" if isinstance(end, int) else f"{end:g}" for end in (self.low, self.high))
        kind = "0 or " * self.zero + ("a whole number" if self.whole else "a number")
        return f"{kind} from {low} to {'below ' * self.below}{high} {self.units.name}".rstrip()

    def read(self, value: Any) -> Any:
        try:
            number = self.unbounded(value)
        except InputError as error:
            raise InputError(f"{error}; must be {self.allowed}") from None
        # What would overflow or vanish as a float is judged as written.
        if not self.whole and (number == 0 or 1e-300 < number < 1e300 or -1e300 < number < -1e-300):
            number = float(number) + 0.0
        inside = self.low <= number <= self.high and not (self.below and number == self.high)
        if not (inside or (self.zero and number == 0)) or (self.whole and number != int(number)):
            raise InputError(f"must be {self.allowed}")
        return int(number) if self.whole else float(number)

    def unbounded(self, value: Any) -> float | Decimal:
        """The value in SI units, whatever its size. Whole numbers stay exact."""
        if isinstance(value, str):
            if self.whole and AMBIGUOUS_THOUSANDS.fullmatch(value.strip()):
                raise InputError("the point is ambiguous: write thousands without one")
            return read_quantity(value, self.units).value
        if type(value) is not float and (isinstance(value, bool) or not isinstance(value, numbers.Real)):
            raise InputError("not a number")
        if value != value:
            raise InputError("not a number")
        return int(value) if isinstance(value, int | np.integer) else float(value)


PROBABILITY = Number(1e-12, 1, SHARE, below=True)


@dataclass(frozen=True)
class Ratio(Number):
    """A number that may be written as a fraction, such as ``"2/3"``."""

    def unbounded(self, value: Any) -> float | Decimal:
        fraction = _FRACTION.fullmatch(value) if isinstance(value, str) else None
        if fraction is None:
            return super().unbounded(value)
        return int(fraction["above"]) / int(fraction["below"])


@dataclass(frozen=True)
class NumberOrUnlimited(Number):
    """A number, or the word ``"unlimited"``, which is held as infinity."""

    @property
    def allowed(self) -> str:
        return f'{super().allowed}, or "{UNLIMITED}"'

    def read(self, value: Any) -> Any:
        if isinstance(value, str) and _folded(value) == UNLIMITED:
            return math.inf
        return super().read(value)


def finite(value: Any) -> Any:
    """A value as it is written and stored: JSON has no infinity, so that is ``"unlimited"``."""
    return UNLIMITED if isinstance(value, float) and value == math.inf else value


@dataclass(frozen=True)
class SlotsOrTime(Number):
    """A number of slots, or a time, which loading converts once it knows a slot's length."""

    @property
    def allowed(self) -> str:
        return f'{super().allowed} (slots), or a time such as "2 s"'


def seconds_in(value: object) -> float | None:
    """The time in a text such as ``"2 s"``; None for anything else."""
    try:
        quantity = read_quantity(value, TIME) if isinstance(value, str) else None
    except InputError:
        return None
    return float(quantity.value) if quantity and quantity.unit and 0 <= quantity.value < 1e30 else None


@dataclass(frozen=True)
class Flag(Rule):
    def read(self, value: Any) -> bool:
        if isinstance(value, bool | np.bool_):
            return bool(value)
        word = _folded(value) if isinstance(value, str) else None
        if word not in ("true", "yes", "on", "false", "no", "off"):
            raise InputError("must be true or false")
        return word in ("true", "yes", "on")


@dataclass(frozen=True)
class Text(Rule):
    def read(self, value: Any) -> str:
        if not isinstance(value, str) or len(value) > 200 or _CONTROL.search(value):
            raise InputError("must be one line of text, of at most 200 characters")
        return value


@dataclass(frozen=True)
class Choice(Rule):
    """One of some names, whatever its letter case and hyphens."""

    names: tuple[str, ...]

    def read(self, value: Any) -> str:
        if isinstance(value, str):
            if value in self.names:
                return self.names[self.names.index(value)]
            for name in self.names:
                if _folded(name) == _folded(value):
                    return name
        hint = suggestion(value, self.names) if isinstance(value, str) else ""
        raise InputError(f"must be {self.allowed}{hint}")

    @property
    def allowed(self) -> str:
        return f"one of {', '.join(self.names)}"


@dataclass(frozen=True)
class File(Rule):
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
        if hasattr(value, "__array__") and not isinstance(value, str):
            return ArrayTrace(value)
        try:
            return super().read(value)
        except InputError as error:
            raise InputError(f"{error}, or a complex NumPy array") from None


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


@dataclass(frozen=True)
class Maybe(Rule):
    """A key that may be unset: None in Python, ``"none"`` in TOML."""

    rule: Rule

    def read(self, value: Any) -> Any:
        return None if is_unset(value) else self.rule.read(value)


@dataclass(frozen=True)
class OneOrList(Rule):
    """One value, a list of up to ``longest`` items, or the ``word``."""

    one: Rule
    item: Rule
    longest: int
    word: str | None = None

    def read(self, value: Any) -> Any:
        if is_list(value):
            return read_items(self.item, value, self.longest)
        if self.word and isinstance(value, str) and _folded(value) == self.word:
            return self.word
        try:
            return self.one.read(value)
        except InputError as error:
            word = f', or "{self.word}"' if self.word else ""
            raise InputError(f"{error}, or a list{word}") from None


class PerUser(OneOrList):
    """One value for all users, or one each. ``key.n`` addresses user n."""


def per_user(rule: Rule, word: str | None = None) -> PerUser:
    """The rule of a key that takes one value of ``rule`` for all users, or one each."""
    return PerUser(rule, rule, limits.USERS, word)


@dataclass(frozen=True)
class ListOf(Rule):
    """A list of up to ``longest`` items. One item may be written without the brackets."""

    item: Rule
    longest: int
    may_be_empty: bool = False

    def read(self, value: Any) -> tuple[Any, ...]:
        items = value if is_list(value) else [value]
        if self.may_be_empty and (is_unset(value) or not len(items[:1])):
            return ()
        return read_items(self.item, items, self.longest)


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
class Constellation(Rule):
    """A constellation, by its bits per symbol."""

    def read(self, value: Any) -> int:
        try:
            return int(Number(min(CONSTELLATIONS), max(CONSTELLATIONS), whole=True).read(value))
        except InputError as error:
            raise InputError(f"{error} (bits per symbol)") from None


@dataclass(frozen=True)
class Constellations(Rule):
    """A set of constellations, held in ascending order."""

    def read(self, value: Any) -> tuple[int, ...]:
        items = value.split(",") if isinstance(value, str) else value if is_list(value) else [value]
        return tuple(sorted(set(read_items(Constellation(), items, 100))))


def read_items(rule: Rule, items: Any, longest: int) -> tuple[Any, ...]:
    """Read every item of a list that is neither empty nor longer than ``longest``."""
    if not 0 < len(items[: longest + 1]) <= longest:
        raise InputError(f"the list must have 1 to {longest:,} items")
    values = []
    for item in items:
        try:
            values.append(rule.read(item))
        except InputError as error:
            raise InputError(f"item {shown(item)}: {error}") from None
    return tuple(values)


def scalar_rule(rule: Rule | None) -> Rule | None:
    """The rule for a single, set value of a key."""
    rule = rule.rule if isinstance(rule, Maybe) else rule
    return rule.one if isinstance(rule, OneOrList) else rule
