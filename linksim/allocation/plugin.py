"""Loading a user's allocator, named as ``"file.py:function"`` or ``"module:function"``."""

import importlib
import importlib.util
import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from linksim.allocation.interface import Observation
from linksim.allocation.local_modules import find_spec_of, follow_imports, local_file, local_imports
from linksim.errors import InputError

_import_state = threading.RLock()


def load_function(policy: str) -> Callable[[Observation], object]:
    """The function that a policy names.

    Its file is run afresh from source, as are the modules that it imports from its folder. So each call of
    this function sees the latest edits and starts with a clean state, as a worker would.
    """
    source, _, name = policy.rpartition(":")
    importlib.invalidate_caches()
    module, siblings = _run_file(source, policy) if source.endswith(".py") else _run_module(source, policy)
    function = _function_of(module, name, policy)

    def call(observation: Observation) -> object:
        with siblings.importable():
            return function(observation)

    return call


def _run_file(source: str, policy: str) -> tuple[ModuleType, "_Siblings"]:
    path = _find_file(source, policy)
    name = f"linksim_allocator_{path.stem.replace('.', '_')}"
    siblings = _Siblings(name, path.parent, local_imports(path))
    loader = _SourceOnlyLoader(name, str(path))
    spec = ModuleSpec(name, loader, origin=str(path))
    spec.has_location = True
    module = siblings.modules[name] = importlib.util.module_from_spec(spec)
    with siblings.importable():
        loader.exec_module(module)
    return module, siblings


def _run_module(name: str, policy: str) -> tuple[ModuleType, "_Siblings"]:
    path = _find_module(name, policy)
    imported: dict[str, Path] = {}
    follow_imports(name, None, imported)
    siblings = _Siblings(name, path.parents[name.count(".") + (path.name == "__init__.py")], imported)
    with siblings.importable():
        return importlib.import_module(name), siblings


def source_files(policy: str) -> list[Path]:
    """The files that decide what a policy does; none for a built-in one.

    They are its own file, then those that ``import`` statements lead to, leaving out installed packages.
    """
    source, colon, _ = policy.rpartition(":")
    if not colon:
        return []
    importlib.invalidate_caches()
    if source.endswith(".py"):
        own = _find_file(source, policy)
        imported = local_imports(own)
    else:
        own = _find_module(source, policy)
        imported = {}
        follow_imports(source, None, imported)
    return [own, *sorted(set(imported.values()) - {own})]


class _SourceOnlyLoader(SourceFileLoader):
    """Skips cached bytecode, which misses an edit that keeps a file's size and falls in the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Siblings:
    """The modules of one loading of a file. They are in `sys.modules` only while the user's code runs."""

    def __init__(self, own_name: str, folder: Path, imported: dict[str, Path]) -> None:
        self.folder = folder
        self.modules: dict[str, ModuleType] = {}
        local = [name for name, file in imported.items() if file.is_relative_to(folder)]
        self.names = {
            own_name,
            *(name.rsplit(".", up)[0] for name in local for up in range(name.count(".") + 1)),
        }

    def find_spec(
        self, name: str, path: Sequence[str] | None, _: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        file = local_file(spec)
        if spec is None or file is None or not file.is_relative_to(self.folder):
            return None
        self.names.add(name)
        spec.loader = _SourceOnlyLoader(name, str(file))
        return spec

    @contextmanager
    def importable(self) -> Iterator[None]:
        with _import_state:
            self.names.update(self.modules)
            hidden = {name: sys.modules.pop(name) for name in self.names if name in sys.modules}
            sys.modules.update(self.modules)
            sys.path.insert(0, str(self.folder))
            sys.meta_path.insert(0, self)
            try:
                yield
            finally:
                sys.meta_path.remove(self)
                with suppress(ValueError):
                    sys.path.remove(str(self.folder))
                self.modules = {name: sys.modules.pop(name) for name in self.names if name in sys.modules}
                sys.modules.update(hidden)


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
    spec = find_spec_of(name, None)
    if spec is None and (spec := find_spec_of(name, Path.cwd())):
        sys.path.append(str(Path.cwd()))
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
