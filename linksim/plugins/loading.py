"""Loading a user's allocator, named as ``"file.py:function"`` or ``"module:function"``."""

import importlib
import importlib.util
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.machinery import ModuleSpec
from pathlib import Path
from types import ModuleType

from linksim.allocation.interface import Observation
from linksim.core.errors import OWN_TRACEBACK, InputError
from linksim.plugins.local_modules import LocalModules, SourceOnlyLoader, find_spec_of, import_root


def load_function(policy: str) -> Callable[[Observation], object]:
    """The function that a policy names.

    Its file is run afresh from source, as are the local modules that it imports. So each call of this
    function sees the latest edits and starts with a clean state, as a worker would.
    """
    module, local = _load(policy)
    function = _function_of(module, policy.rpartition(":")[2], policy)

    def call(observation: Observation) -> object:
        with _running(local):
            return function(observation)

    return call


def source_files(policy: str) -> list[Path]:
    """The files that decide what a policy does; none for a built-in one. Its file is run to find them."""
    return sorted(set(_load(policy)[1].files.values())) if ":" in policy else []


def _load(policy: str) -> tuple[ModuleType, LocalModules]:
    source = policy.rpartition(":")[0]
    importlib.invalidate_caches()
    if source.endswith(".py"):
        path = _find_file(source, policy)
        name, folder = f"linksim_allocator_{path.stem.replace('.', '_')}", path.parent
    else:
        name, path = source, _find_module(source, policy)
        folder = import_root(name, path)
    local = LocalModules(folder, own_package=name.partition(".")[0])
    local.discover(name, path)
    while True:
        local.modules.clear()
        with _running(local):
            module = _run_file(name, path) if source.endswith(".py") else importlib.import_module(name)
        # The code may have added to sys.path, and so reached a module that this process had imported before.
        known = len(local.files)
        local.discover(name, path)
        if len(local.files) == known:
            return module, local


def _run_file(name: str, path: Path) -> ModuleType:
    loader = SourceOnlyLoader(name, str(path))
    spec = ModuleSpec(name, loader, origin=str(path))
    spec.has_location = True
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    loader.exec_module(module)
    return module


@contextmanager
def _running(local: LocalModules) -> Iterator[None]:
    """An exception takes along its traceback from the user's code on, even to another process."""
    with local.importable():
        try:
            yield
        except Exception as error:
            trace, own = error.__traceback__, set(map(str, local.files.values()))
            while trace and trace.tb_frame.f_code.co_filename not in own:
                trace = trace.tb_next
            vars(error)[OWN_TRACEBACK] = "".join(traceback.format_exception(type(error), error, trace))
            raise


def _find_file(source: str, policy: str) -> Path:
    path = Path(source).resolve()
    if not path.is_file():
        raise InputError(f"allocator.policy is {policy!r}, but there is no file {path}")
    return path


def _find_module(name: str, policy: str) -> Path:
    """A module's file. The working folder is searched last, however linksim was started."""
    if name == "__main__":
        raise InputError(
            f"allocator.policy is {policy!r}, which neither a worker nor a replay could load; "
            'put the function in a file of its own, and name it as "file.py:function"'
        )
    spec = find_spec_of(name, [*sys.path, str(Path.cwd())])
    if spec is None or spec.origin is None or not spec.has_location:
        raise InputError(
            f"allocator.policy is {policy!r}, but there is no module {name!r} in a file to import"
        )
    return Path(spec.origin).resolve()


def _function_of(module: ModuleType, name: str, policy: str) -> Callable[[Observation], object]:
    function: Callable[[Observation], object] | None = getattr(module, name, None)
    if not callable(function):
        own = [
            key
            for key, value in vars(module).items()
            if callable(value) and getattr(value, "__module__", None) == module.__name__
        ]
        raise InputError(
            f"allocator.policy is {policy!r}, but there is no function {name!r} in it; "
            f"it defines {', '.join(own) or 'none'}"
        )
    return function
