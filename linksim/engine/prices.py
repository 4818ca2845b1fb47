"""The prices of each distinct set of settings, calibrated once."""

import math
from collections.abc import Callable

from linksim.allocation.interface import Prices
from linksim.allocation.pricing.calibration import UNLIMITED_POWER_PRICE
from linksim.allocation.pricing.sample import Progress
from linksim.core.constants import PRICE_FLOOR
from linksim.engine.calibration.format_1 import format_1_keys
from linksim.engine.calibration.job import Calibration, stored_prices
from linksim.engine.calibration.key import calibration_key
from linksim.engine.calibration.ramp import Knots, place_knots
from linksim.plugins.code import Code
from linksim.plugins.loading import fingerprint
from linksim.scenario.model import Scenario
from linksim.scenario.timeline import PlannedPhase, phases


class PriceBook:
    """The prices that a run has met.

    Args:
        known: The entries of earlier calibrations. The attribute grows with each new one.
        progress: It is called inside each new calibration, with the share that is done.
    """

    def __init__(self, known: dict[str, float] | None = None, progress: Progress | None = None) -> None:
        self.known = dict(known or {})
        self._progress = progress
        self._fingerprints: dict[Code, str] = {}

    def prices(self, settings: Scenario) -> Prices:
        """The prices of these settings, calibrated now if they are not known."""
        found = self.look_up(settings)
        if isinstance(found, Prices):
            return found
        self.known.update(found.run(self._progress))
        return self.prices(settings)

    def price(self, settings: Scenario) -> float:
        """μP alone."""
        return self.prices(settings).power

    def ramp(self, settings: Scenario, phase: PlannedPhase) -> Knots:
        """The prices at a few steps of a ramp."""
        return _ramp(settings, phase, self.prices)

    def look_up(self, settings: Scenario) -> Prices | Calibration:
        """The prices of these settings if they are given or known, or else the work that finds them."""
        given = given_prices(settings)
        if given is not None:
            return given
        policy = settings.allocator.policy
        if policy not in self._fingerprints:
            self._fingerprints[policy] = fingerprint(policy)
        key = calibration_key(settings, self._fingerprints[policy])
        return stored_prices(self.known, key) or self._from_format_1(settings) or Calibration(key, settings)

    def _from_format_1(self, settings: Scenario) -> Prices | None:
        keys = format_1_keys(settings) if self.known else []
        price = next((self.known[key] for key in keys if key in self.known), None)
        if price is None:
            return None
        return Prices(
            price, on_floor=math.isclose(price * settings.secondary.power, PRICE_FLOOR, rel_tol=1e-6)
        )


def given_prices(settings: Scenario) -> Prices | None:
    """The prices of settings that need no calibration."""
    if any(primary.constraint == "average" for primary in settings.primary):
        return None
    if settings.allocator.power_price is not None:
        return Prices(settings.allocator.power_price)
    return Prices(UNLIMITED_POWER_PRICE, on_floor=True) if math.isinf(settings.secondary.power) else None


def listed_calibrations(scenario: Scenario, known: dict[str, float]) -> list[Calibration]:
    """The calibrations that the listed events still need. They are independent of one another.

    Where a ramp needs knots depends on those that it has. So ask again with the results, until none is left.
    """
    book = PriceBook(known)
    missing: dict[str, Calibration] = {}

    def known_prices(settings: Scenario) -> Prices | None:
        found = book.look_up(settings)
        if isinstance(found, Prices):
            return found
        missing.setdefault(found.key, found)
        return None

    all_on = {switch.key: True for switch in scenario.switching}
    for phase in phases(scenario):
        settings = phase.settings.changed(all_on) if all_on else phase.settings
        if phase.ramping:
            _ramp(settings, phase, known_prices)
        else:
            known_prices(settings)
    return list(missing.values())


def _ramp(settings: Scenario, phase: PlannedPhase, prices_of: Callable[[Scenario], Prices | None]) -> Knots:
    return place_knots(
        [phase.start, *phase.steps], lambda slot: prices_of(settings.changed(phase.ramped(slot)))
    )
