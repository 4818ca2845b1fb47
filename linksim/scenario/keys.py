"""How a key is declared, and how its value is read as people write it.

A key is one annotated field of a `Section`. pydantic checks its type, its `Literal` names and the bounds of
its `Field`. The marks here say the rest: its `Units`, `IN_MID_RUN`, and when it `Acts`. For example:

    step: Annotated[float, DECIBELS, Field(ge=1e-6, le=10), IN_MID_RUN, WITH_FEEDBACK] = 0.1
"""

import math
import numbers
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cache, cached_property
from types import NoneType, UnionType
from typing import (
    Annotated,
    Any,
    ClassVar,
    Literal,
    NamedTuple,
    TypeVar,
    Union,
    get_args,
    get_origin,
    get_type_hints,
)

import numpy as np
from pydantic import (
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic.fields import FieldInfo

from linksim.core.errors import InputError
from linksim.scenario import limits
from linksim.scenario.messages import refusal, shown, suggestion
from linksim.scenario.units import PLAIN, Units, read_quantity

# Ten, or ten thousand as much of Europe writes it.
AMBIGUOUS_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")
UNLIMITED = "unlimited"

IN_MID_RUN = "events and scripts may change it"
PER_USER = "a list has a value for each user, and key.n addresses user n"
COMMAS = "a list may be one text, with commas"

T = TypeVar("T")
PerUser = Annotated[T | Annotated[tuple[T, ...], Field(min_length=1, max_length=limits.USERS)], PER_USER]
# It cannot steer a terminal.
Text = Annotated[
    str,
    Field(max_length=200, pattern=r"^[^\x00-\x1f\x7f-\x9f\u2028-\u202e]*$"),
    Field(description="one line of text, of at most 200 characters"),
]


@dataclass(frozen=True, eq=False)
class Words:
    """Words that a key takes beside its type, each with the value that it stands for."""

    meanings: Mapping[str, Any]


# TOML has no None.
_UNSET = dict.fromkeys(("none", "null"))
_FLAGS = dict.fromkeys(("true", "yes", "on"), True) | dict.fromkeys(("false", "no", "off"), False)


@dataclass(frozen=True)
class Acts:
    """When a key has an effect. `checks.idle` gives a note on one that is set and never has.

    Attributes:
        needs: Ends the sentence "It has no effect without …".
        when: Whether it acts, given the `Settings` in force and the table that holds the key.
        switches: The dotted keys that can turn it on. If none of them is written, they seem forgotten,
            and the key is refused.
        always: Whether it is refused wherever it does not act. Then `when` reads only the table.
    """

    needs: str
    when: Callable[[Any, Any], object]
    switches: tuple[str, ...] = ()
    always: bool = False


class Form(NamedTuple):
    """One alternative of a key's type, with the marks on it."""

    kind: Any
    marks: tuple[Any, ...]

    def given(self, name: str) -> Any:
        """An argument of its `Field`, such as ``ge``; None if it has none."""
        return next((value for mark in self.marks if (value := getattr(mark, name, None)) is not None), None)

    @property
    def allowed(self) -> str:
        """What it takes, in words."""
        description = self.given("description") or ""
        if get_origin(self.kind) is Literal:
            return one_of(get_args(self.kind))
        if get_origin(self.kind) is tuple:
            return f"a list of {self.given('min_length') or 0} to {self.given('max_length'):,} items"
        if self.kind not in (int, float):
            return "true or false" if self.kind is bool else description
        low = self.given("ge")
        high = self.given("le")
        if low == high:
            return _spelt(low)
        end = f"below {_spelt(self.given('lt'))}" if high is None else _spelt(high)
        unit = next((mark.name for mark in self.marks if isinstance(mark, Units)), "")
        kind = "a whole number" if self.kind is int else "a number"
        return " ".join(filter(None, [f"{kind} from {_spelt(low)} to {end}", unit, description]))


def _spelt(bound: float) -> str:
    return f"{bound:,}" if isinstance(bound, int) else f"{bound:g}"


def one_of(names: tuple[str, ...]) -> str:
    """Some names as a message offers them."""
    return f"one of {', '.join(names)}" if names[1:] else f'"{names[0]}"'


def _forms(annotation: Any, outer: tuple[Any, ...] = ()) -> Iterator[Form]:
    if get_origin(annotation) is Annotated:
        inner, *marks = get_args(annotation)
        bounds = [bound for mark in marks if isinstance(mark, FieldInfo) for bound in mark.metadata]
        yield from _forms(inner, (*marks, *bounds, *outer))
    elif get_origin(annotation) in (Union, UnionType):
        for alternative in get_args(annotation):
            yield from _forms(alternative, outer)
    else:
        yield Form(annotation, outer)


class Key:
    """What an annotation declares.

    Attributes:
        number: The type of a single number, `int` or `float`; None if it takes none.
        units: Those of its number, or else of its list's items.
        item: What its list holds, if it takes one.
        member: What its table of the user's own names holds, if it is one.
    """

    def __init__(self, annotation: Any) -> None:
        self._annotation = annotation
        self._forms = list(_forms(annotation))
        kinds = [form.kind for form in self._forms]
        marks = [mark for form in self._forms for mark in form.marks]
        self.number: type | None = next((kind for kind in kinds if kind in (int, float)), None)
        self.item = next((Key(get_args(kind)[0]) for kind in kinds if get_origin(kind) is tuple), None)
        self.member = next((Key(get_args(kind)[1]) for kind in kinds if get_origin(kind) is Mapping), None)
        self._own_units = next((mark for mark in marks if isinstance(mark, Units)), PLAIN)
        self.units: Units = self.item.units if self.item and self._own_units is PLAIN else self._own_units
        self.acts = tuple(dict.fromkeys(mark for mark in marks if isinstance(mark, Acts)))
        self.in_mid_run = IN_MID_RUN in marks
        self.per_user = PER_USER in marks
        self.takes_anything = kinds == [Any]
        self._splits = COMMAS in marks
        self._is_list = all(kind is NoneType or get_origin(kind) is tuple for kind in kinds)
        words: dict[str, Any] = (_UNSET if NoneType in kinds else {}) | (_FLAGS if bool in kinds else {})
        words |= {name: name for kind in kinds if get_origin(kind) is Literal for name in get_args(kind)}
        for mark in marks:
            words |= mark.meanings if isinstance(mark, Words) else {}
        self._names = [name for name, meaning in words.items() if meaning == name]
        self._words = {_folded(word): meaning for word, meaning in words.items()}

    @cached_property
    def _adapter(self) -> TypeAdapter[Any]:
        return TypeAdapter(self._annotation)

    def read(self, value: Any) -> Any:
        """The canonical form of a value. An `InputError` says what is allowed, without naming the key."""
        value = value.item() if isinstance(value, np.generic) else value
        if value is None or isinstance(value, str):
            word = _folded("none" if value is None else value)
            if word in self._words:
                return self._words[word]
        if self.item and (self._is_list or is_list(value)):
            value = self._read_items(self.item, value)
        elif self.member:
            return _read_members(self.member, value)
        elif self.number:
            value = self._read_number(value)
        try:
            return self._adapter.validate_python(value, strict=True)
        except ValidationError as failure:
            causes = (error.get("ctx", {}).get("error") for error in failure.errors(include_url=False))
            own = next((cause for cause in causes if isinstance(cause, InputError)), None)
        raise own or InputError(self._must_be(value))

    def _must_be(self, value: Any) -> str:
        allowed = " or ".join(filter(None, dict.fromkeys(form.allowed for form in self._forms)))
        return f"must be {allowed}{suggestion(value, self._names) if isinstance(value, str) else ''}"

    def _read_items(self, item: "Key", value: Any) -> tuple[Any, ...]:
        """One item may be written without the brackets."""
        if not is_list(value):
            value = value.split(",") if self._splits and isinstance(value, str) else [value]
        longest = max(form.given("max_length") or 0 for form in self._forms)
        items = []
        for written in value[: longest + 1]:
            try:
                items.append(item.read(written))
            except InputError as error:
                raise InputError(f"item {shown(written)}: {error}") from None
        return tuple(items)

    def _read_number(self, value: Any) -> Any:
        """In SI units. Whole numbers stay exact."""
        number = value
        try:
            if isinstance(value, str):
                if self.number is int and AMBIGUOUS_THOUSANDS.fullmatch(value.strip()):
                    raise InputError("the point is ambiguous: write thousands without one")
                number = read_quantity(value, self._own_units).value
            # NaN alone differs from itself, and `math.isnan` would overflow on a huge whole number.
            elif isinstance(value, bool) or not isinstance(value, numbers.Real) or value != value:
                raise InputError("not a number")
        except InputError as error:
            raise InputError(f"{error}; {self._must_be(value)}") from None
        if abs(number) > 1e300:
            return math.inf
        # Adding 0 turns −0 into 0.
        return int(number) if self.number is int and number == int(number) else float(number) + 0.0


@cache
def number_key(kind: type, low: float, high: float, units: Units = PLAIN) -> Key:
    """The key of an `int` or a `float` that stands in no table."""
    return Key(Annotated[kind, units, Field(ge=low, le=high)])


def is_list(value: object) -> bool:
    """Whether a value is a list, or what Python users pass for one."""
    return isinstance(value, list | tuple | range) or (isinstance(value, np.ndarray) and value.ndim > 0)


def is_unset(value: object) -> bool:
    """Whether a value is None, or a word for it."""
    return value is None or (isinstance(value, str) and _folded(value) in _UNSET)


def _folded(text: str) -> str:
    """A name without its case, spaces and hyphens."""
    return re.sub(r"[\s_\-‐‑–−]", "", text).casefold()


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


_NAME = Key(Text)


def _read_members(member: Key, table: Any) -> NamedValues:
    if not isinstance(table, Mapping):
        raise InputError("must be a table of names and their values")
    if len(table) > limits.NAMES:
        raise InputError(f"there are {len(table):,} names, and the limit is {limits.NAMES}")
    values = {}
    for name, value in table.items():
        check_name(name)
        try:
            values[name] = member.read(value)
        except InputError as error:
            raise refusal(name, value, error) from None
    return NamedValues(values)


def check_name(name: object) -> None:
    """Refuse a name that a dotted key could not address."""
    try:
        text = _NAME.read(name)
    except InputError as error:
        raise InputError(f"the name {shown(name)} {error}") from None
    if not text or "." in text or text != text.strip():
        raise InputError(f"the name {shown(name)} must not be empty, hold a dot, or have a space at an end")


class Section(BaseModel):
    """A frozen table of settings that refuses unknown keys.

    Attributes:
        EXCLUSIVE: Groups of keys that give one quantity in different ways, of which one may be set.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    EXCLUSIVE: ClassVar[tuple[tuple[str, ...], ...]] = ()

    @field_validator("*", mode="wrap")
    @classmethod
    def _as_people_write_it(cls, value: Any, handler: Callable[[Any], Any], info: ValidationInfo) -> Any:
        key = keys_of(cls).get(info.field_name or "")
        return handler(value) if key is None else key.read(value)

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
        return defaults_of(cls)[key]

    def gives(self, key: str) -> bool:
        """Whether a key asks for anything. Its default does not, since a stored scenario writes them all."""
        return bool(getattr(self, key) != self.default_of(key))

    def written(self) -> dict[str, Any]:
        """The keys and values that make this section again. Sections inside it stay objects."""
        return {key: finite(value) for key, value in self.__dict__.items()}


@cache
def defaults_of(section: type[Section]) -> dict[str, Any]:
    """The value of each key that is not given."""
    return {name: field.default for name, field in section.model_fields.items()}


@cache
def tables_of(section: type[Section]) -> dict[str, type[Section]]:
    """The fields that hold a section, alone or in a list."""
    return {
        name: kind
        for name, field in section.model_fields.items()
        for kind in (field.annotation, *get_args(field.annotation))
        if isinstance(kind, type) and Section in kind.__mro__
    }


@cache
def conditions_of(section: type[Section]) -> dict[str, tuple[Acts, ...]]:
    """The keys and tables of a section that do not always act."""
    marked = {name: Key(annotation).acts for name, annotation in _annotations(section).items()}
    return {name: conditions for name, conditions in marked.items() if conditions}


@cache
def _annotations(section: type[Section]) -> dict[str, Any]:
    annotations = get_type_hints(section, include_extras=True)
    return {name: annotations[name] for name in section.model_fields}


@cache
def keys_of(section: type[Section]) -> dict[str, Key]:
    """The fields that hold a value: neither a section, nor dotted keys as a sweep does."""
    return {
        name: Key(annotation)
        for name, annotation in _annotations(section).items()
        if name not in tables_of(section) and get_origin(annotation) is not dict
    }


_ALREADY_PLAIN = frozenset({NoneType, str, int, bool})


def finite(value: Any) -> Any:
    """A value as it is written and stored: JSON has no infinity, so that is ``"unlimited"``."""
    return UNLIMITED if isinstance(value, float) and value == math.inf else value


def plain(value: Any, leaf: Callable[[Any], Any] = finite) -> Any:
    """Sections as dictionaries and tuples as lists, all the way down. ``leaf`` gives any other value."""
    if type(value) in _ALREADY_PLAIN:
        return value
    if type(value) is float:
        return finite(value)
    if isinstance(value, Section):
        value = value.written()
    if isinstance(value, Mapping):
        return {key: plain(item, leaf) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item, leaf) for item in value]
    return leaf(finite(value))
