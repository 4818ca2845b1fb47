"""Ramps: keys that move in a staircase, linear in their SI values, from where they are to a new value."""

import math
from dataclasses import dataclass
from typing import Any

from linksim.scenario.messages import refusal
from linksim.scenario.model import Event, Scenario
from linksim.scenario.rules.containers import scalar_rule
from linksim.scenario.rules.named import Parameter
from linksim.scenario.rules.numbers import Number
from linksim.scenario.schema import find

DEFAULT_STEPS = 200


@dataclass(frozen=True)
class Ramp:
    """Leaves its first values after slot ``start``, and reaches its last in slot ``stop``.

    Attributes:
        ends: The first and the last value of each dotted key: two numbers, or two tuples of them.
    """

    start: int
    stop: int
    steps: int
    ends: dict[str, tuple[Any, Any]]

    def moves(self, after: int, before: int) -> list[int]:
        """The slots strictly between two others at which the values move."""
        steps = range(self._step_in(after) + 1, self._step_in(before - 1) + 1)
        return [self._slot_of(step) for step in steps]

    def values(self, slot: int) -> dict[str, Any]:
        """The values in force in a slot: those of the straight line at the latest step."""
        share = (self._slot_of(self._step_in(slot)) - self.start) / (self.stop - self.start)
        return {key: _between(first, last, share) for key, (first, last) in self.ends.items()}

    def beside_the_ends(self) -> list[dict[str, Any]]:
        """The values one step from each end. Next to an end of 0, they may be too small to be valid."""
        return [self.values(self._slot_of(step)) for step in (1, self.steps - 1)]

    def _step_in(self, slot: int) -> int:
        return min((slot - self.start) * self.steps // (self.stop - self.start), self.steps)

    def _slot_of(self, step: int) -> int:
        """The first slot of a step: its place on the ramp, rounded up."""
        return self.start - (-step * (self.stop - self.start) // self.steps)


def start_ramp(event: Event, settings: Scenario) -> Ramp:
    """The ramp of an event with ``over``, from the settings in force when it begins."""
    ends: dict[str, Any] = {}
    for key in sorted(event.set, key=lambda key: find(Scenario, key).specificity):
        last = event.set[key]
        if not _can_ramp(key, last):
            raise refusal(key, last, "only a real number can ramp; set this in an event without over")
        firsts = {each: _current(settings, each) for each in _for_each_primary(key, settings)}
        if None in firsts.values() or math.inf in firsts.values():
            raise refusal(key, last, "has no number to ramp from; give it one before the ramp")
        # Where all PRx start alike, the ramp keeps the one key that the user wrote.
        if len(set(firsts.values())) == 1 and len(event.set) == 1:
            firsts = {key: next(iter(firsts.values()))}
        for each, first in firsts.items():
            if isinstance(first, tuple) or isinstance(last, tuple):
                ends[each] = (settings.per_user(first), settings.per_user(last))
            else:
                ends[each] = (first, last)
    return Ramp(event.at, event.at + event.over, min(event.over, event.steps or DEFAULT_STEPS), ends)


def _can_ramp(key: str, value: Any) -> bool:
    rule = scalar_rule(find(Scenario, key).rule)
    if isinstance(rule, Parameter):
        return _is_number(value)
    return isinstance(rule, Number) and not rule.whole and (_is_number(value) or isinstance(value, tuple))


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _for_each_primary(key: str, settings: Scenario) -> list[str]:
    if find(Scenario, key).path[:2] != ("primary", None):
        return [key]
    return [key.replace(".", f".{m}.", 1) for m in range(len(settings.primary))]


def _current(settings: Scenario, key: str) -> Any:
    """A key's value now, worked out if it was given in another way; None if it has no number."""
    target = find(Scenario, key)
    table: Any = settings
    for step in target.path[:-1]:
        table = getattr(table, step) if isinstance(step, str) else table[step]
    value = getattr(table, target.name)
    if target.member is not None:
        value = value.get(target.member)
        return value if _is_number(value) else None
    if value is None or isinstance(value, str):
        match target.path:
            case ("primary", int(m), "variance"):
                value = settings.cross_variance(m)
            case ("primary", int(m), "estimate_variance"):
                value = settings.cross_variance(m) / settings.estimation.variance_ratio
            case ("secondary", "noise"):
                value = settings.thermal_noise
            case ("secondary", "mean_gain"):
                value = settings.user_gains
            case ("secondary", "weights"):
                value = 1.0
            case ("estimation", "assumed_rho"):
                value = settings.estimation.rho
            case (*_, "doppler"):
                value = settings.doppler_of(table)
    return value[target.user] if isinstance(value, tuple) and target.user is not None else value


def _between(first: Any, last: Any, share: float) -> Any:
    if isinstance(first, tuple):
        return tuple(_between(a, b, share) for a, b in zip(first, last, strict=True))
    # Clipped, since rounding could otherwise carry a value past an end that is also its key's bound.
    return min(max(first * (1 - share) + last * share, min(first, last)), max(first, last))
