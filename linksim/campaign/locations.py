"""Finds a stored run's traces and Python files again, after its project was moved or copied."""

import os
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath
from typing import Any

from linksim.engine.identity import map_sources
from linksim.scenario.loading import bundled

# How far above a run's folder its project may begin, as in project/results/runs/NAME.
LEVELS_SEARCHED = 4


def files_named(document: Any) -> list[str]:
    """The paths of the traces and Python files in stored settings."""
    files: dict[str, None] = {}
    map_sources(document, lambda text: files.setdefault(_file_in(text)))
    return [file for file in files if file]


def ways_from(folder: Path, files: Iterable[str]) -> dict[str, str]:
    """For each file, its path relative to a run's folder."""
    ways = {}
    for file in files:
        with suppress(ValueError):  # On Windows, no way leads to another drive.
            ways[file] = Path(os.path.relpath(Path(file).resolve(), folder.resolve())).as_posix()
    return ways


def moves(folder: Path, files: Iterable[str], ways: dict[str, str]) -> dict[str, str]:
    """The new path of each file that is now elsewhere. No file is opened.

    The first place that has the file counts: the same way from the run's folder, so that a copy of a
    project uses its own files; the old path; the end of the old path, from a folder above the run's;
    and among the bundled files.
    """
    moved = {}
    for file in files:
        with suppress(OSError, ValueError):
            places = _places(folder.resolve(), file, ways.get(file))
            found = next((place.resolve() for place in places if place.is_file()), None)
            if found and found != Path(file).resolve():
                moved[file] = str(found)
    return moved


def relocated(document: Any, moved: dict[str, str]) -> Any:
    """Stored settings with the new paths in place of the old."""

    def relocate(text: str) -> str:
        file = _file_in(text)
        return moved.get(file, file) + text[len(file) :]

    return map_sources(document, relocate) if moved else document


def _file_in(text: str) -> str:
    """The path at the start of ``"file.py:function"`` or of a trace's key; empty if there is none."""
    file = text.rpartition(":")[0]
    if file.endswith(".py"):
        return file
    return text if not text.startswith("<") and ("/" in text or "\\" in text) else ""


def _places(folder: Path, file: str, way: str | None) -> Iterator[Path]:
    if way is not None:
        yield folder / way
    yield Path(file)
    parts = PurePosixPath(file.replace("\\", "/")).parts[1:]
    for first in range(len(parts)):
        for above in [folder, *folder.parents][:LEVELS_SEARCHED]:
            yield above.joinpath(*parts[first:])
    if parts[-2:-1] in (("bundled",), ("scenarios",)):
        yield bundled()["quickstart"].with_name(parts[-1])
