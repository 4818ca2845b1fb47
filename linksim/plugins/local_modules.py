"""The user's own modules: which files they are, and a private copy of them for each loaded allocator."""

import ast
import codecs
import importlib.util
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

_import_state = threading.RLock()


class SourceOnlyLoader(SourceFileLoader):
    """Skips cached bytecode, which misses an edit that keeps a file's size and falls in the same second."""

    def get_code(self, fullname: str) -> CodeType:
        return self.source_to_code(_source_of(Path(self.path)), self.path)


class LocalModules:
    """A private copy of a user's modules. Run the user's code inside a ``with`` block of it.

    The modules are in `sys.modules`, and their changes to `sys.path` hold, only inside that block.

    Attributes:
        files: The source of each local module that is known so far, by name.
    """

    def __init__(self, folder: Path, own_package: str) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.files: dict[str, Path] = {}
        self._own_package = own_package
        # The local modules, and the packages that hold them.
        self._names: set[str] = set()
        self._search = [str(folder), *sys.path]

    def discover(self, name: str, file: Path) -> None:
        """Add a module, and the local ones that its ``import`` statements lead to. No code is run."""
        self._add(name, file)
        pending = [*self.files]
        seen = set()
        while pending:
            name = pending.pop()
            if not name or name in seen:
                continue
            seen.add(name)
            parent = name.rpartition(".")[0]
            pending.append(parent)
            if source := self.files.get(name) or self._local_file(name, find_spec_of(name, self._search)):
                self._add(name, source)
                pending += _imported_names(source, package=name if source.name == "__init__.py" else parent)

    def find_spec(
        self, name: str, path: Sequence[str] | None, _: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path)
        file = self._local_file(name, spec)
        if spec is None or file is None:
            return None
        self._add(name, file)
        spec.loader = SourceOnlyLoader(name, str(file))
        return spec

    # Not a generator: a stateful allocator enters and leaves once a slot, so each microsecond counts.
    def __enter__(self) -> None:
        _import_state.acquire()
        self._outside = (self._take_out(), sys.path)
        sys.modules.update(self.modules)
        sys.path = self._search
        sys.meta_path.insert(0, self)

    def __exit__(self, *_: object) -> None:
        try:
            hidden, outer_search = self._outside
            self._search = sys.path
            sys.path = outer_search
            self.modules = self._take_out()
            sys.modules.update(hidden)
            sys.meta_path.remove(self)
        finally:
            _import_state.release()

    def _add(self, name: str, file: Path) -> None:
        self.files[name] = file
        self._names.update(name.rsplit(".", up)[0] for up in range(name.count(".") + 1))

    def _take_out(self) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in self._names if name in sys.modules}

    def _local_file(self, name: str, spec: ModuleSpec | None) -> Path | None:
        """A module's source, unless it belongs to Python, to linksim or to another installed package."""
        if spec is None or spec.origin is None or not spec.origin.endswith(".py") or name == "__main__":
            return None
        file = Path(spec.origin).resolve()
        top = name.partition(".")[0]
        installed = top != self._own_package and _holds_installed(import_root(name, Path(spec.origin)))
        return None if installed or top == "linksim" else file


def import_root(name: str, file: Path) -> Path:
    """The folder from which a module's dotted name leads to its file."""
    return file.parents[min(name.count(".") + (file.name == "__init__.py"), len(file.parents) - 1)]


@cache
def _holds_installed(folder: Path) -> bool:
    return (
        folder.resolve().is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
        or not {"site-packages", "dist-packages"}.isdisjoint(folder.parts)
        or any(folder.glob("*.dist-info"))
    )


def find_spec_of(name: str, search: list[str]) -> ModuleSpec | None:
    """Where a dotted name would be imported from. No code is run."""
    top, *rest = name.split(".")
    if not all(part.isidentifier() for part in (top, *rest)):
        return None
    spec = PathFinder.find_spec(top, search)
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


def _source_of(file: Path) -> bytes | str:
    """Python itself reads every encoding but UTF-16, which is what ``>`` writes in Windows PowerShell."""
    content = file.read_bytes()
    is_utf16 = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return content.decode("utf-16") if is_utf16 else content


def syntax_of(file: Path) -> ast.Module:
    """A Python file's syntax tree. It is empty for a faulty file, since running that gives the traceback."""
    try:
        return ast.parse(_source_of(file))
    except (SyntaxError, ValueError):
        return ast.parse("")


def _imported_names(file: Path, package: str) -> Iterator[str]:
    for node in ast.walk(syntax_of(file)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                module = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{module}.{alias.name}" for alias in node.names)


def is_local(module: ModuleType | None) -> bool:
    """Whether an imported module is the user's own: not Python's, linksim's or an installed package's."""
    if module is None:
        return False
    file = getattr(module, "__file__", None)
    if file is None:
        # A notebook, a module that was made in memory, or a folder without __init__.py.
        folders = [Path(folder).parent for folder in getattr(module, "__path__", ())]
        made_in_memory = getattr(module, "__spec__", None) is None and "." not in module.__name__
        return not any(map(_holds_installed, folders)) if folders else made_in_memory
    return module.__name__ == "__main__" or _is_local_file(module.__name__, file)


def is_local_name(name: str) -> bool:
    """Whether ``import name`` may lead to the user's own code. No code is run."""
    top = name.partition(".")[0]
    if top in sys.modules:
        return is_local(sys.modules[top])
    spec = find_spec_of(top, sys.path)
    return spec is None or spec.origin is None or _is_local_file(top, spec.origin)


def _is_local_file(name: str, file: str) -> bool:
    if not file.endswith(".py") or name.partition(".")[0] == "linksim":
        return False
    return not _holds_installed(import_root(name, Path(file)))
