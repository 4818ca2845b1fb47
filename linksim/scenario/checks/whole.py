"""Checks on a scenario as a whole, made once before it runs."""

import math

from linksim.scenario.checks.consistency import check_settings
from linksim.scenario.checks.estimation import check_modes
from linksim.scenario.checks.radio import check_prefix
from linksim.scenario.checks.sizes import check_sizes
from linksim.scenario.checks.traces import check_traces
from linksim.scenario.messages import refusal, within
from linksim.scenario.model import Scenario
from linksim.scenario.schema import Step, find
from linksim.scenario.timeline import settings_of_phases, settings_reached


def check_scenario(scenario: Scenario, asked_subcarriers: int | None) -> None:
    """Refuse a scenario that cannot run as written. ``asked_subcarriers`` is None if not given."""
    check_sizes(scenario)
    check_settings(scenario)
    check_prefix(scenario)
    if scenario.stop.ber is not None and scenario.ofdm.waveform == "none":
        raise refusal("stop.ber", scenario.stop.ber, 'no bits are sent with ofdm.waveform = "none"')
    if scenario.stop.collision is not None and not scenario.primary:
        raise refusal("stop.collision", scenario.stop.collision, "there is no primary to collide with")
    check_traces(scenario, asked_subcarriers)
    _check_switching(scenario)
    for settings in settings_of_phases(scenario):
        check_modes(settings)
        _check_bound_when_switched_off(scenario, settings)


def _check_bound_when_switched_off(scenario: Scenario, settings: Scenario) -> None:
    """An unlimited power needs a bound even while every PRx that is switched is off."""
    if scenario.switching and math.isinf(settings.secondary.power):
        with within("while [[switching]] has its keys off"):
            settings.changed({switching.key: False for switching in scenario.switching})


def _check_switching(scenario: Scenario) -> None:
    switched: set[tuple[Step, ...]] = set()
    for index, switching in enumerate(scenario.switching):
        label = f"switching.{index}.key"
        with within(label):
            target = find(Scenario, switching.key)
        if target.name != "active":
            raise refusal(label, switching.key, 'must be like "primary.0.active" or "secondary.active.1"')
        with within(label):
            scenario.changed({switching.key: False})
        reached = settings_reached(scenario, switching.key)
        if reached & switched:
            raise refusal(label, switching.key, "an earlier table switches it already")
        switched |= reached
    for index, event in enumerate(scenario.events if switched else ()):
        for key, value in event.set.items():
            with within(f"events.{index}"):
                if settings_reached(scenario, key) & switched:
                    raise refusal(key, value, "a [[switching]] table sets it at random, and would undo this")
