"""Copies of a user's callable, for this process and for workers.

Whatever the user wrote travels by value, so a worker needs none of their files, and a copy shares no
state with the original. What is installed travels by name.
"""

import functools
import io
import marshal
import sys
import threading
from types import CodeType, FunctionType, ModuleType
from typing import IO, Any

import cloudpickle

from linksim.plugins.local_modules import is_local

_CACHED_FUNCTION = type(functools.cache(len))
_LOCKS = {type(threading.Lock()): threading.Lock, type(threading.RLock()): threading.RLock}
# cloudpickle's list of the modules that travel by value is one for the whole process.
_registry_lock = threading.RLock()


class ByValuePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """cloudpickle, with the user's own modules treated like ``__main__``."""

    def __init__(self, file: IO[bytes]) -> None:
        super().__init__(file)
        self._registered: list[ModuleType] = []

    def dump(self, value: object) -> None:
        with _registry_lock:
            try:
                super().dump(value)
            finally:
                while self._registered:
                    cloudpickle.unregister_pickle_by_value(self._registered.pop())

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            # cloudpickle may drop the file's name, and a traceback would then not show the user's lines.
            return marshal.loads, (marshal.dumps(value),)
        if type(value) in _LOCKS:
            return _LOCKS[type(value)], ()  # A copy shares nothing, so it has a lock of its own.
        if isinstance(value, _CACHED_FUNCTION) and is_local(home_of(value)):
            return _cached, (value.__wrapped__, value.cache_parameters())
        if isinstance(value, FunctionType | type | ModuleType):
            self._send_by_value(home_of(value))
        recipe = super().reducer_override(value)
        if isinstance(value, type) and not issubclass(value, BaseException):
            return _as_new_class(recipe)
        return recipe

    def _send_by_value(self, module: ModuleType | None) -> None:
        if module is None or not is_local(module) or module.__name__ not in sys.modules:
            return
        if module.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(module)
            self._registered.append(module)


def pickled(function: object) -> bytes:
    """The callable and all that it refers to, as they are now. ``pickle.loads`` makes a copy of them."""
    file = io.BytesIO()
    ByValuePickler(file).dump(function)
    return file.getvalue()


def home_of(value: object) -> ModuleType | None:
    """The module that defines a function or class. A module is its own home."""
    if isinstance(value, ModuleType):
        return value
    return sys.modules.get(getattr(value, "__module__", None) or "")


def _cached(function: Any, options: dict[str, Any]) -> Any:
    return functools.lru_cache(**options)(function)


def _as_new_class(recipe: Any) -> Any:
    """Leave out the tag by which cloudpickle recognises a class that it has met.

    With the tag, making a copy would overwrite the methods of the user's own class, and those would
    no longer see changes to the script's globals. Exceptions keep it, so that the user can catch them.
    """
    if recipe is NotImplemented or len(recipe) == 2:
        return recipe
    make, (*definition, _tag, extra), *state = recipe
    return (make, (*definition, None, extra), *state)
