"""The power price of each distinct set of settings, calibrated once."""

import decimal
import hashlib
import heapq
import math
from collections.abc import Callable
from dataclasses import replace
from functools import lru_cache, partial
from typing import Any, TypeAlias

import numpy as np

from linksim.allocation.allocator import allocator_for
from linksim.allocation.interface import Allocation, Allocator, Observation
from linksim.allocation.price import calibrate
from linksim.channel.channels import ChannelBatch, Channels
from linksim.channel.properties import observes_traces_alone, trace_length
from linksim.engine.observe import observe
from linksim.results.summary import SHOWN_DIGITS
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import Phase, phases

# To the digits that a result shows. Upward, since mean power may jump above Pt just below the price.
_ROUND_UP = decimal.Context(prec=SHOWN_DIGITS, rounding=decimal.ROUND_CEILING)

MOST_RAMP_CALIBRATIONS = 20
# Halving a stretch quarters its miss, which leaves the power within about 0.5%.
RAMP_TOLERANCE = 0.02
# A stateful allocator takes a Python call for each draw and price.
STATEFUL_DRAWS = 2048
# Drawing the channels is half of a calibration, and a usual one asks for three batches.
KEPT_BATCHES = 4

_NOT_OF_THE_PRICE = dict.fromkeys(("slots", "events", "switching", "stop", "sweep"), True)
_NOT_OF_THE_CHANNELS: dict[str, Any] = {
    **_NOT_OF_THE_PRICE,
    "allocator": True,
    "secondary": {"power", "power_cap"},
    "primary": {"__all__": {"limit", "collision", "active"}},
}

Draw: TypeAlias = Callable[[int, int], ChannelBatch]


class PriceBook:
    """A calibration depends on its settings alone, so a price is the same whoever works it out."""

    def __init__(self, known: dict[str, float] | None = None) -> None:
        self.known = dict(known or {})
        self._draws: dict[str, Draw] = {}

    def price(self, settings: Scenario) -> float:
        if settings.allocator.power_price is not None:
            return settings.allocator.power_price
        text = settings.model_dump_json(exclude=_NOT_OF_THE_PRICE)
        key = hashlib.sha256(text.encode()).hexdigest()[:24]
        if key not in self.known:
            price = _calibrate(settings, self._draw_for(settings))
            self.known[key] = float(_ROUND_UP.create_decimal(repr(float(price))))
        return self.known[key]

    def ramp(self, settings: Scenario, phase: Phase) -> list[tuple[int, float]]:
        """``(slot, price)`` at a few steps of a ramp: more of them where the price bends."""
        steps = [phase.start, *phase.steps]
        knots: dict[int, float] = {}

        def calibrate_step(step: int) -> float:
            knots[steps[step]] = self.price(settings.changed(phase.ramped(steps[step])))
            return knots[steps[step]]

        calibrate_step(0)
        calibrate_step(len(steps) - 1)
        # Stretches of steps, the one whose neighbourhood was interpolated worst first.
        stretches = [(-math.inf, 0, len(steps) - 1)]
        while stretches and len(knots) < MOST_RAMP_CALIBRATIONS:
            _, first, last = heapq.heappop(stretches)
            middle = (first + last) // 2
            if middle == first:
                continue
            guess = interpolate(sorted(knots.items()), steps[middle])
            miss = abs(math.log(calibrate_step(middle) / guess))
            # A price that bends one way and then the other can pass through the first guess.
            if miss > RAMP_TOLERANCE or len(knots) == 3:
                heapq.heappush(stretches, (-miss * (last - first), first, middle))
                heapq.heappush(stretches, (-miss * (last - first), middle, last))
        return sorted(knots.items())

    def calibrate_listed(self, scenario: Scenario) -> None:
        """Work out every price that the listed events need, so that workers do not each repeat it."""
        all_on = {switch.key: True for switch in scenario.switching}
        for phase in phases(scenario):
            settings = phase.settings.changed(all_on) if all_on else phase.settings
            if phase.ramping:
                self.ramp(settings, phase)
            else:
                self.price(settings)

    def _draw_for(self, settings: Scenario) -> Draw:
        """Calibration's channels, which the next calibration meets again unless their own settings change."""
        key = settings.model_dump_json(exclude=_NOT_OF_THE_CHANNELS)
        if key not in self._draws:
            origin = Channels(settings, calibration=True)
            self._draws = {key: lru_cache(KEPT_BATCHES)(partial(_draw, origin, settings))}
        return self._draws[key]


def interpolate(ramp: list[tuple[int, float]], slot: int) -> float:
    """Prices span decades, so their logarithm is interpolated."""
    slots, prices = zip(*ramp, strict=True)
    return math.exp(np.interp(slot, slots, np.log(prices)))


def _draw(origin: Channels, settings: Scenario, first: int, count: int) -> ChannelBatch:
    channels = origin.copy()
    channels.skip(settings, first)
    return channels.advance(settings, count)


def _calibrate(settings: Scenario, draw: Draw) -> float:
    def see(first: int, count: int) -> Observation:
        return observe(settings, draw(first, count), power_price=math.nan)

    allocate, rows = allocator_for(settings.allocator.policy), trace_length(settings)
    if settings.allocator.stateful:
        return calibrate(partial(_slot_by_slot, allocate), see, rows or STATEFUL_DRAWS)
    return calibrate(allocate, see, rows, repeats_differ=not observes_traces_alone(settings))


def _slot_by_slot(allocate: Allocator, seen: Observation) -> Allocation:
    slots = (
        replace(
            seen,
            start=seen.start + t,
            gain=seen.gain[t : t + 1],
            posterior_mean=seen.posterior_mean[t : t + 1],
        )
        for t in range(seen.slots)
    )
    return Allocation(np.concatenate([allocate(slot).power for slot in slots]))
