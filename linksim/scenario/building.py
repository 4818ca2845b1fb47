"""From a document to a scenario: validate it, and work out the keys that depend on others."""

import math
from collections.abc import Mapping
from typing import Any

from linksim.scenario.checks import check_scenario, check_sizes, check_taps
from linksim.scenario.edits import Document, edited
from linksim.scenario.messages import refusal, within
from linksim.scenario.model import Scenario
from linksim.scenario.rules import seconds_in
from linksim.scenario.schema import validated
from linksim.scenario.traces.reading import read_trace

_TIMED = {"events": ("at", "over"), "switching": ("on", "off")}


def build(document: Document) -> Scenario:
    """The scenario of a document. One with a sweep is not checked as a whole, since only its points run."""
    timed = {name: document[name] for name in _TIMED if document.get(name, ()) != ()}
    scenario = validated(Scenario, {key: value for key, value in document.items() if key not in timed})
    check_taps(scenario)
    as_written: dict[str, str | None] = {}
    filled = {}
    if "subcarriers" not in scenario.ofdm.model_fields_set:
        as_written["ofdm.subcarriers"] = None
        filled["subcarriers"] = _subcarriers_of_traces(scenario)
        scenario = scenario.model_copy(update={"ofdm": scenario.ofdm.model_copy(update=filled)})
    if scenario.ofdm.cyclic_prefix is None:
        as_written["ofdm.cyclic_prefix"] = None
        filled["cyclic_prefix"] = scenario.prefix
        scenario = scenario.model_copy(update={"ofdm": scenario.ofdm.model_copy(update=filled)})
    if timed:
        times = _times(timed)
        as_written |= times
        slots = {key: _in_slots(key, text, scenario.slot_duration) for key, text in times.items()}
        scenario = validated(Scenario, edited(Scenario, scenario.written() | timed, slots))
    scenario._as_written = as_written
    if not scenario.sweep:
        check_sizes(scenario)
        check_scenario(scenario)
    return scenario


def _subcarriers_of_traces(scenario: Scenario) -> int:
    for key, channel in scenario.channels().items():
        if channel.profile == "trace" and channel.trace is not None:
            with within(f"{key}.trace"):
                return len(read_trace(channel.trace).subcarriers)
    return scenario.ofdm.subcarriers


def _times(timed: Mapping[str, Any]) -> dict[str, str]:
    """The dotted keys that hold a time in place of a number of slots."""
    return {
        f"{name}.{index}.{key}": table[key]
        for name, tables in timed.items()
        for index, table in enumerate(tables if isinstance(tables, list | tuple) else [tables])
        for key in _TIMED[name]
        if isinstance(table, Mapping) and seconds_in(table.get(key)) is not None
    }


def _in_slots(key: str, text: str, slot_duration: float) -> float:
    """An event acts in the first slot that starts at or after its time. A mean period need not be whole."""
    slots = (seconds_in(text) or 0.0) / slot_duration
    if key.startswith("events"):
        return math.ceil(slots * (1 - 1e-13))
    if slots < 1 - 1e-13:
        raise refusal(key, text, f"must be at least one slot, which is {slot_duration:.6g} s")
    return max(slots, 1.0)
