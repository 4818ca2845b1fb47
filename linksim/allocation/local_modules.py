"""Finds the user's own modules that some code imports, without running any of it."""

import ast
import importlib.util
import sys
import sysconfig
from collections.abc import Iterator
from contextlib import suppress
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path


def find_spec_of(name: str, folder: Path | None) -> ModuleSpec | None:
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


def local_file(spec: ModuleSpec | None) -> Path | None:
    """A module's source, unless it belongs to Python, to an installed package or to linksim."""
    if spec is None or spec.origin is None or not spec.origin.endswith(".py"):
        return None
    file = Path(spec.origin).resolve()
    homes = Path(sysconfig.get_path("stdlib")).resolve(), Path(__file__).resolve().parents[1]
    installed = {"site-packages", "dist-packages"} & set(file.parts) or any(map(file.is_relative_to, homes))
    return None if installed else file


def local_imports(script: Path) -> dict[str, Path]:
    """The local modules that a file imports, directly or not, by name."""
    found: dict[str, Path] = {}
    for name in _imported_names(script, package=""):
        follow_imports(name, script.parent, found)
    return found


def follow_imports(name: str, folder: Path | None, found: dict[str, Path]) -> None:
    """Add a module to ``found`` if it is local, with its packages and all that they import."""
    parent = name.rpartition(".")[0]
    if parent:
        follow_imports(parent, folder, found)
    file = None if name in found else local_file(find_spec_of(name, folder))
    if file is not None:
        found[name] = file
        for imported in _imported_names(file, package=name if file.name == "__init__.py" else parent):
            follow_imports(imported, folder, found)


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
