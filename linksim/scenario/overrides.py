"""Overrides, and what they do to a sweep."""

from collections.abc import Mapping
from typing import Any

from linksim.core.errors import InputError
from linksim.scenario.edits import ABSENT, Document, edited, reach
from linksim.scenario.messages import printable, within
from linksim.scenario.model import Scenario
from linksim.scenario.schema import Step, find, flatten, read_value, validated
from linksim.scenario.sections import POLICIES


def overridden(document: Document, changes: Mapping[str, Any]) -> Document:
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
