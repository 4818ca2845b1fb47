"""Loading a user's allocator, named as ``"file.py:function"`` or ``"module:function"``."""

import ast
import importlib
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from linksim.allocation.interface import Observation
from linksim.errors import InputError

_import_state = threading.RLock()


def load_function(policy: str) -> Callable[[Observation], object]:
    """The function that a policy names.

    A module is imported as usual. A file is run afresh from its source, as are the modules that it imports
    from its folder, so each call of this function sees the latest edits and starts with a clean state.
    """
    source, _, name = policy.rpartition(":")
    importlib.invalidate_caches()
    if not source.endswith(".py"):
        _find_module(source, policy)
        return _function_of(importlib.import_module(source), name, policy)

    path = _find_file(source, policy)
    siblings = _Siblings(path)
    module_name = f"linksim_allocator_{path.stem.replace('.', '_')}"
    loader = _SourceOnlyLoader(module_name, str(path))
    spec = ModuleSpec(module_name, loader, origin=str(path))
    spec.has_location = True
    module = siblings.modules[module_name] = importlib.util.module_from_spec(spec)
    with siblings.importable():
        loader.exec_module(module)
    function = _function_of(module, name, policy)

    def call(observation: Observation) -> object:
        with siblings.importable():
            return function(observation)

    return call


def source_files(policy: str) -> list[Path]:
    """The files that decide what a policy does; none for a built-in one.

    They are its own file, then those that ``import`` statements lead to, leaving out installed packages.
    """
    source, colon, _ = policy.rpartition(":")
    if not colon:
        return []
    importlib.invalidate_caches()
    if source.endswith(".py"):
        own: Path | None = _find_file(source, policy)
        imported = _local_imports(_find_file(source, policy))
    else:
        own = _find_module(source, policy)
        imported = {}
        _follow(source, None, imported)
    return ([own] if own else []) + sorted(set(imported.values()) - {own})


class _SourceOnlyLoader(SourceFileLoader):
    """Skips cached bytecode, which misses an edit that keeps a file's size and falls in the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(self.get_data(self.path), self.path)


class _Siblings:
    """The modules of one loading of a file. They are in `sys.modules` only while the user's code runs."""

    def __init__(self, path: Path) -> None:
        self.folder = path.parent
        self.modules: dict[str, ModuleType] = {}
        local = [name for name, file in _local_imports(path).items() if file.is_relative_to(self.folder)]
        self.names = {*local, *(name.partition(".")[0] for name in local)}

    def find_spec(
        self, name: str, path: Sequence[str] | None, _: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        file = _local_file(spec)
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


def _find_module(name: str, policy: str) -> Path | None:
    """A module's file, if it has one. The working folder is searched last, however linksim was started."""
    if name in sys.modules:
        file = getattr(sys.modules[name], "__file__", None)
        return Path(file).resolve() if file and Path(file).is_file() else None
    spec = _spec(name, None)
    if spec is None and (spec := _spec(name, Path.cwd())):
        sys.path.append(str(Path.cwd()))
    if spec is None:
        raise InputError(f"allocator.policy is {policy!r}, but there is no module {name!r} to import")
    return Path(spec.origin).resolve() if spec.origin and spec.has_location else None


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


def _spec(name: str, folder: Path | None) -> ModuleSpec | None:
    """Where a dotted name would be imported from, with ``folder`` searched first. No code is run."""
    top, *rest = name.split(".")
    if not all(part.isidentifier() for part in (top, *rest)):
        return None
    spec = PathFinder.find_spec(top, [str(folder), *sys.path]) if folder else None
    with suppress(ValueError):  # A module that was made in memory has no spec.
        spec = spec or importlib.util.find_spec(top)
    for part in rest:
        if spec is None or not spec.submodule_search_locations:
            return None
        places = list(spec.submodule_search_locations)
        spec = PathFinder.find_spec(part, places)
        if spec is not None and spec.origin is None:  # A folder without __init__.py.
            spec.submodule_search_locations = [str(Path(place, part)) for place in places]
    return spec


def _local_file(spec: ModuleSpec | None) -> Path | None:
    """A module's source, unless it belongs to Python, to an installed package or to linksim."""
    if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
        return None
    file = Path(spec.origin).resolve()
    homes = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
    installed = {"site-packages", "dist-packages"} & set(file.parts) or any(map(file.is_relative_to, homes))
    return None if installed else file


def _local_imports(script: Path) -> dict[str, Path]:
    """The local modules that a file imports, directly or not, by name."""
    found: dict[str, Path] = {}
    for name in _imported_names(script, package=""):
        _follow(name, script.parent, found)
    return found


def _follow(name: str, folder: Path | None, found: dict[str, Path]) -> None:
    """Add a module to ``found`` if it is local, with its packages and all that they import."""
    parent = name.rpartition(".")[0]
    if parent:
        _follow(parent, folder, found)
    file = None if name in found else _local_file(_spec(name, folder))
    if file is not None:
        found[name] = file
        for imported in _imported_names(file, package=name if file.name == "__init__.py" else parent):
            _follow(imported, folder, found)


def _imported_names(file: Path, package: str) -> Iterator[str]:
    try:
        tree = ast.parse(file.read_bytes())
    except (SyntaxError, ValueError):
        return  # Running the file reports it, with a traceback.
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)
