"""Stopping once a result is precise enough."""

from linksim.results.fields import Estimate
from linksim.results.result import Series, series_of
from linksim.results.summary import summarise
from linksim.results.tally import Ledger, run_span
from linksim.scenario.model import Scenario
from linksim.stats.intervals import slots_for_memory


def precise_enough(scenario: Scenario, ledger: Ledger) -> bool:
    """Whether every width in ``[stop]`` is reached. Asked at block boundaries alone, which never move."""
    stop = scenario.stop
    if stop.ber is None and stop.collision is None:
        return False
    run = run_span(ledger)
    tally = ledger[run]
    last_event = max((event.at + event.over for event in scenario.events), default=0)
    if tally.slots <= last_event or tally.slots < slots_for_memory(tally.conditions.memory):
        return False
    measured = summarise(scenario, ledger, run)
    return _within(measured["ber"], stop.ber) and all(
        _within(primary.collision, stop.collision) for primary in measured["primary"]
    )


def keep_opening(scenario: Scenario, ledger: Ledger, openings: list[Series]) -> None:
    """At each power of two of slots, keep the series so far: another point may stop near here."""
    if (scenario.stop.ber or scenario.stop.collision) and ledger[run_span(ledger)].slots.bit_count() == 1:
        openings.append(series_of(ledger, coarse=True))


def _within(estimate: Estimate, relative_half_width: float | None) -> bool:
    if relative_half_width is None:
        return True
    if not estimate.value or estimate.low is None or estimate.high is None:
        return False
    return estimate.high - estimate.low <= 2 * relative_half_width * estimate.value
