"""The one reader of scenarios: files, bundled names, dictionaries, overrides and ``--set``."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from linksim.core.errors import InputError, Note
from linksim.plugins.code import PythonCode, with_snapshots
from linksim.scenario.building import build
from linksim.scenario.checks.idle import idle_notes
from linksim.scenario.documents import anchored, parse_value, read_document
from linksim.scenario.edits import ABSENT, Document, edited, reach
from linksim.scenario.keys import plain
from linksim.scenario.messages import nearest, printable, shown, within
from linksim.scenario.model import Origin, Scenario
from linksim.scenario.schema import Step, find, flatten, read_value, validated
from linksim.scenario.sections import POLICIES
from linksim.scenario.spellings import spellings_in
from linksim.scenario.sweep import points
from linksim.scenario.text import is_file
from linksim.scenario.timeline import moments

Source = str | os.PathLike[str] | Mapping[str, Any] | Scenario


class Plan(NamedTuple):
    """A scenario, and its `points`."""

    scenario: Scenario
    points: list[tuple[dict[str, Any], Scenario]]


def load(source: Source = "quickstart", overrides: Mapping[str, Any] | None = None) -> Scenario:
    """Read a scenario, and check it, its events and every point of its sweep.

    Args:
        source: The path of a TOML file, a bundled name, a dictionary or a scenario.
        overrides: Dotted keys and their values, which replace the source's.

    Raises:
        InputError: With one message that names the file, the key, the value and what is allowed.

    >>> load({"secondary": {"power": "30 dBm"}}, {"primary.limit": "500 mW"}).primary[0].limit
    0.5
    """
    return load_plan(source, overrides).scenario


def load_plan(source: Source, overrides: Mapping[str, Any] | None = None) -> Plan:
    """As `load`, but it keeps the points that it has built and checked."""
    path = None if isinstance(source, Mapping | Scenario) else _locate(source)
    with within(source if path and path.parent == _bundled_folder() else path):
        folder = path.absolute().parent if path else Path.cwd()
        if isinstance(source, Scenario):
            document = _opened(source)
            spellings = source.spellings
            notes = (
                () if overrides else tuple(note for note in source.origin.notes if note.code == "empty-file")
            )
        else:
            written = anchored(read_document(path) if path else source, [folder])
            document = _with_dotted_keys_set(written)
            spellings = spellings_in(written, {})
            notes = (_note_on_empty_file(path, overrides),) if path and not written else ()
        if overrides is not None:
            with within("" if isinstance(overrides, Mapping) else "overrides"):
                changes = flatten(Scenario, anchored(overrides, [Path.cwd(), folder]))
            if callable(policy := changes.get("allocator.policy")):
                changes["allocator.policy"] = PythonCode.awaiting_snapshot(policy)
            document = _overridden(document, changes)
            spellings = spellings_in(changes, spellings)
        scenario = build(_with_snapshots(document), Origin(spellings=spellings, notes=notes))
        grid = points(scenario)
        if idle := idle_notes((each for _, run in grid for each in moments(run)), _written_keys(scenario)):
            scenario = scenario.with_notes(idle)
            grid = points(scenario)  # Each point carries the notes too.
        return Plan(scenario, grid)


def parse_override(text: str) -> tuple[str, Any]:
    """Split the ``key=value`` of ``--set``. The value is TOML, or else plain text.

    >>> parse_override("allocator.ber_target=1e-3"), parse_override("secondary.power = 30 dBm")
    (('allocator.ber_target', 0.001), ('secondary.power', '30 dBm'))
    """
    key, equals, value = text.partition("=")
    if not equals or not key.strip() or not value.strip():
        raise InputError(f"{shown(text)}: a setting must be key=value, such as allocator.policy=chance")
    with within(key.strip()):
        return key.strip(), parse_value(value.strip())


def bundled() -> dict[str, Path]:
    """The scenario files and scripts that come with linksim, by name."""
    folder = _bundled_folder()
    files = [*folder.glob("*.py"), *folder.glob("*.toml")]
    return dict(sorted({file.stem: file for file in files if not file.stem.startswith("_")}.items()))


def _bundled_folder() -> Path:
    package = Path(__file__).resolve().parents[1]
    installed = package / "bundled"
    return installed if installed.is_dir() else package.parent / "scenarios"


def _locate(source: object) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"{shown(source)}: a scenario must be a path, a bundled name or a dictionary")
    path = Path(source)
    names = bundled()
    name = str(path).casefold().removesuffix(".toml")
    if not is_file(path) and name in names:
        path = names[name]
    elif not is_file(path) and not _is_pipe(path):
        hint = printable(_nearest_scenario(path, names))
        known = ", ".join(names)
        raise InputError(f"{printable(source)}: no such file, and not a bundled scenario ({known}){hint}")
    if path.suffix == ".py":
        raise InputError(
            f'{printable(source)} is Python, not a scenario file; run it: python "{printable(path)}"'
        )
    return path


def _is_pipe(path: Path) -> bool:
    with suppress(OSError):
        return path.is_fifo()
    return False


def _nearest_scenario(path: Path, names: Iterable[str]) -> str:
    """A question that offers the bundled name, or the file in the same folder, that was likely meant."""
    known = {name: name for name in names}
    with suppress(OSError, ValueError):
        known |= {file.stem: str(file) for file in path.parent.glob("*.toml")}
    close = nearest(path.stem, known)
    return f'. Did you mean "{known[close]}"?' if close else ""


def _opened(scenario: Scenario) -> Document:
    """Its document, with the tables that can hold callables as dictionaries, where a snapshot finds them."""
    document = scenario.document()
    return document | {name: plain(document[name]) for name in ("allocator", "metrics", "events")}


def _with_snapshots(document: Document) -> Document:
    """Metrics have names of their own, so their labels need not differ from those of the policies."""
    others = dict(document)
    metrics = {"metrics": others.pop("metrics")} if "metrics" in others else {}
    return dict(with_snapshots(metrics) | with_snapshots(others, POLICIES))


def _written_keys(scenario: Scenario) -> set[str]:
    """The dotted keys that a table or the sweep sets."""
    keys = {place + name for place, table in scenario.tables() for name in table.model_fields_set}
    return keys.union(scenario.model_fields_set, scenario.sweep)


def _with_dotted_keys_set(written: Document) -> Document:
    tables = {key: value for key, value in written.items() if "." not in key}
    dotted = {key: value for key, value in written.items() if "." in key}
    return edited(Scenario, tables, flatten(Scenario, dotted))


def _note_on_empty_file(path: Path, overrides: object) -> Note:
    others = ", but for the overrides" if overrides else ""
    text = f"The scenario file {printable(path.name)} is empty, so this runs the defaults{others}."
    return Note("empty-file", "", text)


def _overridden(document: Document, changes: Mapping[str, Any]) -> Document:
    """The document with flat, dotted ``changes``. A swept key that they set is no longer swept."""
    result = edited(Scenario, document, changes)
    if _leaves_own_policy(document, changes):
        result = _without_parameters(result)
    if not result.get("sweep"):
        return result
    sizes = validated(Scenario, {name: result[name] for name in ("secondary", "primary") if name in result})

    def reached(key: str) -> set[tuple[Step, ...]]:
        return reach(find(Scenario, key), sizes.secondary.users, max(len(sizes.primary), 1))

    fixed = {setting for key in changes for setting in reached(key)}
    with within("sweep"):
        sweep = flatten(Scenario, result["sweep"])
    for key in list(sweep):
        swept = reached(key)
        inside = [setting for setting in fixed if any(setting[: len(each)] == each for each in swept)]
        if swept <= fixed:
            if not {"sweep", f"sweep.{key}"} & changes.keys():
                del sweep[key]
        elif inside and _would_undo(sweep[key], key, inside):
            raise InputError(
                f"sweep: {printable(key)} would undo an override of a part of it; "
                "override all of it, or sweep only the rest"
            )
    return result | {"sweep": sweep}


def _leaves_own_policy(document: Document, changes: Mapping[str, Any]) -> bool:
    """Whether the changes pick a built-in policy for the whole run, and say nothing of parameters."""
    if "allocator.policy" not in changes or any(_is_parameter(key) for key in changes):
        return False
    events = document.get("events", ())
    for event in events if isinstance(events, list | tuple) else [events]:
        with within("events"):
            keys = flatten(Scenario, event.get("set", {})) if isinstance(event, Mapping) else {}
        if any(key == "allocator.policy" or _is_parameter(key) for key in keys):
            return False
    return read_value(Scenario, "allocator.policy", changes["allocator.policy"]) in POLICIES


def _without_parameters(document: Document) -> Document:
    result = edited(Scenario, document, {"allocator.parameters": ABSENT})
    with within("sweep"):
        sweep = flatten(Scenario, result.get("sweep") or {})
    return result | {"sweep": {key: values for key, values in sweep.items() if not _is_parameter(key)}}


def _is_parameter(key: str) -> bool:
    return key.removeprefix("sweep.").startswith("allocator.parameters")


def _would_undo(values: Any, key: str, settings: list[tuple[Step, ...]]) -> bool:
    """A swept table replaces only the keys that it names."""
    tables = isinstance(values, list | tuple) and all(isinstance(value, Mapping) for value in values)
    if not tables:
        return True
    names = {find(Scenario, leaf).rivals[0] for value in values for leaf in flatten(Scenario, {key: value})}
    return any(name in setting for setting in settings for name in names)
