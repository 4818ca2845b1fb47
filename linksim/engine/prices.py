"""The power price of each distinct set of settings, calibrated once."""

import hashlib
import math

import numpy as np

from linksim.allocation.allocator import allocator_for
from linksim.allocation.interface import Observation
from linksim.allocation.price import calibrate
from linksim.engine.observe import observe
from linksim.phy.channels import Channels, trace_length
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import Phase, phases
from linksim.stats.summary import tidy

RAMP_CALIBRATIONS = 5


class PriceBook:
    """A calibration depends on its settings alone, so a price is the same whoever works it out."""

    def __init__(self, known: dict[str, float] | None = None) -> None:
        self.known = dict(known or {})

    def price(self, settings: Scenario) -> float:
        if settings.allocator.power_price is not None:
            return settings.allocator.power_price
        text = settings.model_dump_json(exclude={"slots", "events", "switching", "stop", "sweep"})
        key = hashlib.sha256(text.encode()).hexdigest()[:24]
        if key not in self.known:
            self.known[key] = tidy(_calibrate(settings))
        return self.known[key]

    def ramp(self, settings: Scenario, phase: Phase) -> list[tuple[int, float]]:
        """``(slot, price)`` at evenly spaced slots of a phase in which a ramp moves ``settings``."""
        # A ramp in the last phase ends with the run.
        stop = settings.slots if phase.stop is None else phase.stop
        slots = np.unique(np.linspace(phase.start, stop, RAMP_CALIBRATIONS).round().astype(int))
        return [(slot, self.price(settings.changed(phase.ramped(slot)))) for slot in slots.tolist()]

    def calibrate_listed(self, scenario: Scenario) -> None:
        """Work out every price that the listed events need, so that workers do not each repeat it."""
        for phase in phases(scenario):
            if phase.ramping:
                self.ramp(phase.settings, phase)
            else:
                self.price(phase.settings)


def interpolate(ramp: list[tuple[int, float]], slot: int) -> float:
    """Prices span decades, so their logarithm is interpolated."""
    slots, prices = zip(*ramp, strict=True)
    return math.exp(np.interp(slot, slots, np.log(prices)))


def _calibrate(settings: Scenario) -> float:
    origin = Channels(settings, calibration=True)

    def draw(first: int, count: int) -> Observation:
        channels = origin.copy()
        channels.skip(settings, first)
        return observe(settings, channels.advance(settings, count), power_price=math.nan)

    return calibrate(allocator_for(settings.allocator.policy), draw, trace_length(settings))
