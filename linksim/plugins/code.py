"""What a scenario holds for a user's code: an allocator or a metric.

Code in a file or module is held as text, ``"file.py:function"``. A callable from Python is held as a
`PythonCode`. A result stores only its label, as ``"<label>"``, so opening a result never runs code.
"""

import functools
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field, replace
from numbers import Real
from typing import Any, TypeAlias

from linksim.core.errors import InputError
from linksim.plugins.copying import snapshot_of


class StandIn:
    """An allocator that is given the prices and the beliefs of another policy, and is never calibrated."""

    def __init__(self, stands_for: "Code") -> None:
        self.stands_for = stands_for


@dataclass(frozen=True, repr=False)
class PythonCode:
    """A callable as it was when the scenario was loaded. ``str`` gives its label.

    Attributes:
        label: Its name in tables and plots.
        digest: A hash of its code and of the values that it refers to.
        snapshot: The pickle from which copies are made. None where only the stored label is known.
        stands_for: The policy behind a `StandIn`.
        original: The user's own object, which linksim never calls. It stays in the user's process.
    """

    label: str
    digest: str = ""
    snapshot: bytes | None = field(default=None, compare=False)
    stands_for: "Code | None" = field(default=None, compare=False)
    original: Callable[..., object] | None = field(default=None, compare=False)

    @classmethod
    def of(cls, function: Callable[..., object], label: str | None = None) -> "PythonCode":
        """Take a snapshot of a callable."""
        label = label or _name_of(function)
        try:
            snapshot, digest = snapshot_of(function)
        except Exception as error:
            raise InputError(
                f"{label} cannot be copied ({error}). Each point runs on a copy of its own, so make "
                'such a value inside the function, or name the function as "file.py:function"'
            ) from error
        stands_for = function.stands_for if isinstance(function, StandIn) else None
        return cls(label, digest, snapshot, stands_for, function)

    @classmethod
    def awaiting_snapshot(cls, function: Callable[..., object]) -> "PythonCode":
        """It can be read and checked at no cost, until `with_snapshots` copies the callable."""
        return cls(_name_of(function), original=function)

    @property
    def stored(self) -> str:
        """The text that stands for it in JSON. `read_code` takes it back, without the callable."""
        return f"<{self.label}>"

    def __str__(self) -> str:
        return self.label

    def __repr__(self) -> str:
        return self.stored

    def __reduce__(self) -> tuple[Any, ...]:
        return PythonCode, (self.label, self.digest, self.snapshot, self.stands_for)


Code: TypeAlias = str | PythonCode


def read_code(value: object) -> PythonCode | None:
    """A callable or a stored ``"<label>"`` as a scenario holds it. None for any other value."""
    if isinstance(value, PythonCode):
        return value
    if callable(value):
        return PythonCode.of(value)
    if isinstance(value, str) and len(value) > 2 and value[0] == "<" and value[-1] == ">":
        return PythonCode(value[1:-1])
    return None


def is_users(code: Code) -> bool:
    """Whether a policy is the user's own, and not the name of a built-in one."""
    return isinstance(code, PythonCode) or ":" in code


def label_of(code: Code) -> str:
    """The name of a policy or metric in tables and messages, from its held or its stored form."""
    return str(read_code(code) or code)


def with_snapshots(document: Any, reserved: Collection[str] = ()) -> Any:
    """A document in which every callable is a `PythonCode` of its present state, with a label of its own.

    Args:
        document: Dictionaries, lists and tuples, to any depth. Other values stay as they are.
        reserved: Labels that no callable may have: the names of the built-in policies.

    >>> with_snapshots([lambda seen: 1, lambda seen: 2, "chance"])
    [<lambda>, <lambda 2>, 'chance']
    """
    taken = set(reserved)
    held: dict[int, PythonCode] = {}

    def hold(value: object) -> object:
        function = value.original if isinstance(value, PythonCode) else value
        if not callable(function):
            return value
        if id(function) not in held:
            name = value.label if isinstance(value, PythonCode) else _name_of(function)
            held[id(function)] = PythonCode.of(function, _distinct(name, taken))
        return held[id(function)]

    return map_leaves(document, hold)


def labelled(document: Any) -> Any:
    """A document with each `PythonCode` as its label: the swept values of a point, for its result."""
    return map_leaves(document, lambda value: value.label if isinstance(value, PythonCode) else value)


def with_callables(document: Any, given: Callable[..., object] | Mapping[str, Any] | None) -> Any:
    """A stored document with the callables put back, for a replay.

    Args:
        document: It names each callable as ``"<label>"``, under a key that ends in ``policy``.
        given: The callable, or where the document has several, a dictionary of them by label.
    """
    missing: dict[str, None] = {}

    def restore(value: Any, functions: Mapping[str, Any], key: str = "") -> Any:
        if isinstance(value, Mapping):
            return {name: restore(item, functions, name) for name, item in value.items()}
        if isinstance(value, list | tuple):
            return [restore(item, functions, key) for item in value]
        code = read_code(value) if key.rpartition(".")[2] == "policy" else None
        if code is None:
            return value
        if code.label not in functions:
            missing[code.label] = None
            return value
        return replace(PythonCode.of(functions[code.label]), label=code.label)

    restore(document, {})
    needed = list(missing)
    if given is not None and not needed:
        raise InputError("policy is given, but this run used no callable from Python; leave it out")
    functions = given if isinstance(given, Mapping) else {}
    if callable(given) and len(needed) == 1:
        functions = {needed[0]: given}
    if not all(callable(functions.get(label)) for label in needed):
        several = "{" + ", ".join(f"{label!r}: ..." for label in needed) + "}"
        raise InputError(
            f"this run used the callable {' and '.join(needed)} from Python, and a result stores no code. "
            f"Give it again: linksim.replay(result, slot, policy={several if needed[1:] else '...'})"
        )
    return restore(document, functions)


def map_leaves(document: Any, change: Callable[[Any], Any]) -> Any:
    """A copy of nested dictionaries, lists and tuples, with every other value passed through ``change``."""
    if isinstance(document, dict):
        return {key: map_leaves(item, change) for key, item in document.items()}
    if type(document) in (list, tuple):
        return type(document)(map_leaves(item, change) for item in document)
    return change(document)


def _name_of(function: object) -> str:
    if isinstance(function, functools.partial) and not hasattr(function, "__name__"):
        simple = {key: value for key, value in function.keywords.items() if isinstance(value, Real | str)}
        shown = ", ".join(f"{key}={value}" for key, value in simple.items())
        return f"{_name_of(function.func)}({shown})" if shown else _name_of(function.func)
    return str(getattr(function, "__name__", type(function).__name__)).strip("<>")


def _distinct(name: str, taken: set[str]) -> str:
    """The name itself if it is free, or else with the lowest free number. It is added to ``taken``."""
    label = name
    number = 1
    while label in taken:
        number += 1
        label = f"{name} {number}"
    taken.add(label)
    return label
