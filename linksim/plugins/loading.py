"""From what a scenario holds for a user's code to a function that can be called."""

import hashlib
import importlib
import importlib.util
import inspect
import pickle
import sys
import traceback
from collections.abc import Callable, Mapping
from difflib import get_close_matches
from functools import partial
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType
from typing import Any

from linksim.core.errors import OWN_TRACEBACK, InputError
from linksim.plugins.code import Code, PythonCode, is_users
from linksim.plugins.local_modules import LocalModules, SourceOnlyLoader

POLICY = "allocator.policy"


def load_function(code: Code, key: str = POLICY) -> Callable[..., object]:
    """A fresh copy of a user's function, with a clean state, as a worker would have it.

    A file is run afresh from source, as are the local modules that it imports, so the latest edits
    count. A callable from Python is copied from its snapshot.

    Args:
        code: ``"file.py:function"``, ``"module:function"`` or a `PythonCode`.
        key: The scenario's key that holds it, for messages.
    """
    surroundings = None
    if isinstance(code, PythonCode):
        function = _copy_of(code, key)
    else:
        named = f"{key} is {code!r}"
        module, surroundings = _load(code, named)
        function = _function_of(module, code.rpartition(":")[2], named)

    def call(*arguments: Any, **keywords: Any) -> object:
        try:
            if surroundings is None:
                return function(*arguments, **keywords)
            with surroundings:
                return function(*arguments, **keywords)
        except Exception as error:
            _keep_traceback(error)
            raise

    vars(call)["__wrapped__"] = function  # For inspect.signature.
    return call


def fingerprint(code: Code, key: str = POLICY) -> str:
    """Text that changes with the code, and not with where its files are.

    A built-in policy's is its name. A file is run, and counts with the local modules that it then imports.
    An agent counts with the file that it backs off.
    """
    if isinstance(code, PythonCode):
        is_over_a_file = isinstance(code.stands_for, str) and is_users(code.stands_for)
        return code.digest + (fingerprint(str(code.stands_for), key) if is_over_a_file else "")
    if not is_users(code):
        return code
    digest = hashlib.sha256(code.rpartition(":")[2].encode())
    _, local = _load(code, f"{key} is {code!r}")
    for name, file in sorted(local.files.items()):
        source = file.read_bytes().replace(b"\r\n", b"\n")
        digest.update(name.encode() + hashlib.sha256(source).digest())
    return digest.hexdigest()[:24]


def check_parameters(function: Callable[..., object], parameters: Mapping[str, Any], label: str) -> None:
    """Refuse ``allocator.parameters`` that a function does not take, and those that it needs and lacks."""
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return  # Compiled code may not say what it takes.
    others = [*signature.parameters.values()][1:]  # The first is the observation.
    names = [
        other.name for other in others if other.kind in (other.POSITIONAL_OR_KEYWORD, other.KEYWORD_ONLY)
    ]
    if not any(other.kind == other.VAR_KEYWORD for other in others):
        for name in parameters:
            if name not in names:
                hint = "".join(f'. Did you mean "{close}"?' for close in get_close_matches(name, names, 1))
                raise InputError(
                    f"allocator.parameters.{name}: {label} has no such parameter; "
                    f"it takes {', '.join(names) or 'none'}{hint}"
                )
    try:
        signature.bind(None, **parameters)
    except TypeError as error:
        raise InputError(
            f"{label} cannot be called with the observation and allocator.parameters: {error}"
        ) from None


def _copy_of(code: PythonCode, key: str) -> Callable[..., object]:
    if code.snapshot is None:
        raise InputError(
            f"{key} is {code.stored}, a callable from Python, and a result stores no code; "
            f"set {key} to the callable again"
        )
    function: Callable[..., object] = pickle.loads(code.snapshot)
    return function


def _keep_traceback(error: Exception) -> None:
    """An exception takes along its traceback from the user's code on, even to another process."""
    trace = error.__traceback__
    while trace and trace.tb_frame.f_globals.get("__name__", "").startswith(("linksim.", "importlib")):
        trace = trace.tb_next
    if trace or not isinstance(error, InputError):
        vars(error)[OWN_TRACEBACK] = "".join(traceback.format_exception(type(error), error, trace))


def _load(reference: str, named: str) -> tuple[ModuleType, LocalModules]:
    source = reference.rpartition(":")[0]
    importlib.invalidate_caches()
    if source.endswith(".py"):
        path = _find_file(source, named)
        folder = path.parent
        name = f"linksim_allocator_{path.stem.replace('.', '_')}"
        local = LocalModules([str(folder), *sys.path], own_package=name)
        local.add(name, path)
        run = partial(_run_file, name, path)
    else:
        folder = Path.cwd()  # It is searched last, however linksim was started.
        local = LocalModules([*sys.path, str(folder)], own_package=source.partition(".")[0])
        run = partial(_import, source, named)
    try:
        with local:
            module = run()
    except Exception as error:
        _keep_traceback(error)
        raise
    local.keep_to(folder)
    return module, local


def _run_file(name: str, path: Path) -> ModuleType:
    loader = SourceOnlyLoader(name, str(path))
    spec = ModuleSpec(name, loader, origin=str(path))
    spec.has_location = True
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module


def _find_file(source: str, named: str) -> Path:
    path = Path(source).resolve()
    if not path.is_file():
        raise InputError(f"{named}, but there is no file {path}")
    return path


def _import(name: str, named: str) -> ModuleType:
    if name == "__main__":
        raise InputError(
            f"{named}, which neither a worker nor a replay could load; "
            'give the function itself, or put it in a file of its own and name it as "file.py:function"'
        )
    try:
        if all(part.isidentifier() for part in name.split(".")):
            return importlib.import_module(name)
    except ModuleNotFoundError as error:
        if not f"{name}.".startswith(f"{error.name}."):  # The module is there, and lacks one of its own.
            raise
    raise InputError(f"{named}, but there is no module {name!r} to import")


def _function_of(module: ModuleType, name: str, named: str) -> Callable[..., object]:
    function: Callable[..., object] | None = getattr(module, name, None)
    if not callable(function):
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(
            f"{named}, but there is no function {name!r} in it; it defines {', '.join(own) or 'none'}"
        )
    return function
