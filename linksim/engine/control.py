"""The settings in force, and the power price that goes with them."""

from collections.abc import Mapping
from typing import Any

from linksim.allocation.interface import Prices
from linksim.engine.conditions import conditions
from linksim.engine.prices import PriceBook, interpolate
from linksim.results.tally import Conditions
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import Phase


class Control:
    """Prices are worked out only when a slot needs one, so skipping to a later slot calibrates nothing.

    Attributes:
        pending_phase: Whether a new phase starts in the next slot; ``phase_name`` is its name.
    """

    def __init__(self, scenario: Scenario, book: PriceBook) -> None:
        self.book = book
        self.settings = scenario
        self.pending_phase = True
        self.phase_name: str | None = None
        # The settings that the price is for: without the changes that keep the price.
        self._priced = scenario
        self._priced_as_on = {switch.key: True for switch in scenario.switching if not switch.recalibrate}
        # Until something else changes, a listed phase's own settings are those in force.
        self._only_listed = True
        self._price: float | None = None
        self._ramping: Phase | None = None
        self._ramp: list[tuple[int, float]] = []
        self._ramp_slot = 0
        self._conditions: Conditions | None = None
        self._memory = max((s.on * s.off / (s.on + s.off) for s in scenario.switching), default=0.0)
        self._feedback = scenario.allocator.stateful

    def change(self, changes: Mapping[str, Any], *, recalibrate: bool) -> None:
        """An unlisted change. With ``recalibrate``, the price is that of all the settings now in force."""
        self._apply(changes)
        self._only_listed = False
        if recalibrate:
            self._priced, self._price, self._ramp = self.settings, None, []

    def enter(self, phase: Phase) -> None:
        """The start of a listed phase."""
        if self._only_listed:
            self.settings = self._priced = phase.settings
            self._price = None
        else:
            self._apply_listed(phase.changes)
        self._ramping, self._ramp, self._ramp_slot = phase if phase.ramping else None, [], phase.start
        self._conditions = None
        self.start_phase(phase.name)

    def move_ramp(self, phase: Phase, slot: int) -> None:
        self._apply_listed(phase.ramped(slot))
        self._ramp_slot = slot

    def start_phase(self, name: str | None) -> None:
        self.pending_phase, self.phase_name = True, name

    def note_feedback(self) -> None:
        """From here on, slots may depend on earlier ones in ways that linksim cannot see."""
        self._feedback, self._conditions = True, None

    @property
    def power_price(self) -> float:
        if self.settings.allocator.power_price is not None:
            return self.settings.allocator.power_price
        if self._price is None and self._ramping:
            self._ramp = self._ramp or self.book.ramp(self._to_price(), self._ramping)
            self._price = interpolate(self._ramp, self._ramp_slot)
        if self._price is None:
            self._price = self.book.price(self._to_price())
        return self._price

    @property
    def prices(self) -> Prices:
        return Prices(self.power_price)

    @property
    def conditions(self) -> Conditions:
        ramping = self._ramping is not None
        self._conditions = self._conditions or conditions(
            self.settings, self._memory, self._feedback, ramping
        )
        return self._conditions

    def _to_price(self) -> Scenario:
        """What switches at random and keeps the price is priced as if it were on."""
        return self._priced.changed(self._priced_as_on) if self._priced_as_on else self._priced

    def _apply(self, changes: Mapping[str, Any]) -> None:
        if changes:
            self.settings, self._conditions = self.settings.changed(changes), None

    def _apply_listed(self, changes: Mapping[str, Any]) -> None:
        in_step = self._priced is self.settings
        self._apply(changes)
        self._priced = self.settings if in_step else self._priced.changed(changes)
        self._price = None
