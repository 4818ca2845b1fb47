"""The settings in force, and the prices that go with them."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

from linksim.allocation.interface import Prices
from linksim.engine.assemble.conditions import conditions
from linksim.engine.calibration.ramp import Knots, interpolate
from linksim.engine.prices import PriceBook, given_prices
from linksim.results.conditions import Conditions
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import PlannedPhase

SETTINGS_REMEMBERED = 16


class Control:
    """Prices are worked out only when a slot needs them, so skipping to a later slot calibrates nothing.

    Attributes:
        settings: The scenario as events have changed it.
        pending_phase: Whether a new phase starts in the next slot; ``phase_name`` is its name.
    """

    def __init__(self, scenario: Scenario, book: PriceBook) -> None:
        self.book = book
        self.settings = scenario
        self.pending_phase = True
        self.phase_name: str | None = None
        # The settings that the prices are for: without the changes that keep the prices.
        self._priced = scenario
        self._priced_as_on = {switch.key: True for switch in scenario.switching if not switch.recalibrate}
        # Until something else changes, a listed phase's own settings are those in force.
        self._only_listed = True
        self._calibrated: Prices | None = None
        self._ramp: PlannedPhase | None = None
        self._knots: Knots = []
        self._ramp_slot = 0
        self._conditions: Conditions | None = None
        correlation_times = [
            switch.on * switch.off / (switch.on + switch.off) for switch in scenario.switching
        ]
        self._switching_memory = max(correlation_times, default=0.0)
        self._feedback = scenario.allocator.stateful
        # Switching and scripts come back to the same few settings again and again.
        self._conditions_of = lru_cache(SETTINGS_REMEMBERED)(conditions)
        self._prices_of = lru_cache(SETTINGS_REMEMBERED)(book.prices)

    def change(self, changes: Mapping[str, Any], *, recalibrate: bool) -> None:
        """An unlisted change. With ``recalibrate``, the prices are those of all the settings now in force."""
        self._apply(changes)
        self._only_listed = False
        if recalibrate:
            self._priced = self.settings
            self._calibrated = None
            self._knots = []

    def enter(self, phase: PlannedPhase) -> None:
        """The start of a listed phase."""
        if self._only_listed:
            self.settings = self._priced = phase.settings
            self._calibrated = None
        else:
            self._apply_listed(phase.changes)
        self._ramp = phase if phase.ramping else None
        self._knots = []
        self._ramp_slot = phase.start
        self._conditions = None
        self.start_phase(phase.name)

    def move_ramp(self, phase: PlannedPhase, slot: int) -> None:
        """The step of a ramp that begins in this slot."""
        self._apply_listed(phase.ramped(slot))
        self._ramp_slot = slot

    def start_phase(self, name: str | None) -> None:
        """Count the slots from the next one on as a new phase."""
        self.pending_phase = True
        self.phase_name = name

    def note_feedback(self) -> None:
        """From here on, slots may depend on earlier ones in ways that linksim cannot see."""
        self._feedback = True
        self._conditions = None

    @property
    def prices(self) -> Prices:
        """The prices in force. A given ``allocator.power_price`` holds at once, however it was set."""
        power_price = self.settings.allocator.power_price
        if power_price is None:
            return self._calibrated_prices()
        return given_prices(self.settings) or Prices(power_price, self._calibrated_prices().interference)

    @property
    def power_price(self) -> float:
        """μP, in bits per watt."""
        return self.prices.power

    @property
    def conditions(self) -> Conditions:
        """What the statistics and the user must be told about the settings in force."""
        if self._conditions is None:
            ramping = self._ramp is not None
            self._conditions = self._conditions_of(
                self.settings, self._switching_memory, self._feedback, ramping
            )
        return self._conditions

    def _calibrated_prices(self) -> Prices:
        if self._calibrated is None and self._ramp:
            self._knots = self._knots or self.book.ramp(self._to_price(), self._ramp)
            self._calibrated = interpolate(self._knots, self._ramp_slot)
        if self._calibrated is None:
            self._calibrated = self._prices_of(self._to_price())
        return self._calibrated

    def _to_price(self) -> Scenario:
        """What switches at random and keeps the prices is priced as if it were on."""
        return self._priced.changed(self._priced_as_on) if self._priced_as_on else self._priced

    def _apply(self, changes: Mapping[str, Any]) -> None:
        if changes:
            self.settings = self.settings.changed(changes)
            self._conditions = None

    def _apply_listed(self, changes: Mapping[str, Any]) -> None:
        in_step = self._priced is self.settings
        self._apply(changes)
        self._priced = self.settings if in_step else self._priced.changed(changes)
        self._calibrated = None
