"""Keys that would have no effect in any phase of any point.

Such a key is refused where the key that turns it on seems to be forgotten. Where the user has turned the
feature off by name, as with ``--set coding.code=none``, the run goes ahead with a note.
"""

from collections.abc import Iterator, Sequence
from typing import Any

from linksim.scenario.checks.estimation import estimated_channels
from linksim.scenario.messages import refusal, shown
from linksim.scenario.model import Scenario
from linksim.scenario.sections import Channel
from linksim.scenario.sections.base import Section
from linksim.scenario.timeline import settings_of_phases


def check_idle_keys(scenario: Scenario, runs: Sequence[Scenario]) -> list[str]:
    """Refuse the keys of a scenario that have no effect, or return a note on each.

    Args:
        scenario: As it was written, with its sweep.
        runs: Its points.
    """
    moments = [settings for run in runs for settings in settings_of_phases(run)]
    notes: list[str] = []
    if all(moment.receiver.estimator == "perfect" for moment in moments):
        cure = 'receiver.estimator = "ls" or "lmmse"'
        notes += _idle(scenario, moments, "receiver", ("pilots",), switches=("estimator",), cure=cure)
    if all(moment.coding.code == "none" for moment in moments):
        keys = ("rate", "iterations", "bler_target")
        notes += _idle(scenario, moments, "coding", keys, switches=("code",), cure='coding.code = "nr-ldpc"')
    if not any(moment.feedback.on for moment in moments):
        keys = ("period", "step", "floor")
        cure = "feedback.collisions = true or feedback.errors = true"
        notes += _idle(scenario, moments, "feedback", keys, switches=("collisions", "errors"), cure=cure)
    if all(moment.allocator.built_in for moment in moments):
        notes += _idle_parameters(runs)
    notes += _idle_history(moments)
    notes += _idle_rays(moments)
    notes += _idle_collision_targets(moments)
    return notes


def sets_parameters_in_mid_run(scenario: Scenario) -> bool:
    """Whether an event sets one of the allocator's parameters."""
    return any(key.startswith("allocator.parameters") for event in scenario.events for key in event.set)


def _idle(
    scenario: Scenario,
    moments: list[Scenario],
    section: str,
    keys: tuple[str, ...],
    switches: tuple[str, ...],
    cure: str,
) -> Iterator[str]:
    """The ``keys`` of a section whose ``switches`` are off throughout."""
    written = getattr(scenario, section).model_fields_set
    turned_off = any(name in written or f"{section}.{name}" in scenario.sweep for name in switches)
    for name in keys:
        value = _first_given([getattr(moment, section) for moment in moments], name)
        if value is None:
            continue
        if not turned_off:
            raise refusal(f"{section}.{name}", value, f"has no effect without {cure}")
        yield f"{section}.{name} = {shown(value)} has no effect without {cure}."


def _first_given(sections: Sequence[Section], name: str) -> Any:
    """The first value of a key that is not its default; None if there is none."""
    values = (getattr(section, name) for section in sections)
    return next((value for value in values if value != sections[0].default_of(name)), None)


def _idle_parameters(runs: Sequence[Scenario]) -> Iterator[str]:
    reason = "only a policy of your own takes parameters"
    for run in runs:
        # A sweep's point under a built-in policy keeps such events, and must load by itself for a replay.
        if sets_parameters_in_mid_run(run):
            yield f"The events that set allocator.parameters have no effect: {reason}."
            return
        for name, value in run.allocator.parameters.items():
            policy = f"allocator.policy = {shown(run.allocator.policy)} is built in"
            raise refusal(f"allocator.parameters.{name}", value, f"{policy}, and {reason}")


def _idle_history(moments: list[Scenario]) -> Iterator[str]:
    predicting = [moment for moment in moments if moment.estimation.history > 1]
    channels = [channel for moment in predicting for channel in estimated_channels(moment).values()]
    if predicting and not any(map(_persists, channels)):
        yield (
            "estimation.history has no effect. It acts on cross-links that have a correlation or a doppler, "
            'and on such direct links only with allocator.thresholds = "posterior".'
        )


def _persists(channel: Channel) -> bool:
    return channel.follows_jakes or bool(channel.correlation)


def _idle_rays(moments: list[Scenario]) -> Iterator[str]:
    given = {}
    used = set()
    for moment in moments:
        for key, channel in moment.channels().items():
            if channel.los_doppler not in (0, Channel.default_of("los_doppler")):
                given[key] = channel.los_doppler
            if channel.has_ray and channel.follows_jakes:
                used.add(key)
    for key in sorted(given.keys() - used):
        yield (
            f"{key}.los_doppler = {shown(given[key])} has no effect: it needs a line-of-sight ray (k_factor, "
            "TDL-D or TDL-E), and a doppler or a speed."
        )


def _idle_collision_targets(moments: list[Scenario]) -> Iterator[str]:
    for m in range(max(len(moment.primary) for moment in moments)):
        receivers = [moment.primary[m] for moment in moments if m < len(moment.primary)]
        target = _first_given(receivers, "collision")
        if target is not None and all(receiver.constraint == "average" for receiver in receivers):
            yield (
                f'primary.{m}.collision = {shown(target)} has no effect with constraint = "average": its '
                "collisions are counted, with no target."
            )
