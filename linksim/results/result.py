"""The result of one point."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pydantic import Field

from linksim.results.fields import Measurements, Part, Phase, WorstSlot
from linksim.results.records import whole_link
from linksim.results.summary import summarise
from linksim.results.tally import Ledger, first_pass, phase_spans, run_span
from linksim.scenario.model import Scenario
from linksim.stats.histogram import Histogram
from linksim.version import __version__

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMAT = 1

# A run without changes has no timeline to show, and needs only enough bins for paired intervals.
STEADY_BINS = 32


class Change(Part):
    """A change that a Python process made, kept so that a slot can be replayed."""

    slot: int
    set: dict[str, Any]
    recalibrate: bool


class Series(Part):
    """Sums over consecutive bins of ``width`` slots: ``[bin]``, and from ``active`` on ``[prx][bin]``.

    Attributes:
        memory: The correlation time in slots, at most the run's length.
        repeats: How many times the run went through its trace; 1 without one.
    """

    width: int
    memory: float
    repeats: float
    slots: list[float]
    allocated: list[float]
    sent: list[float]
    power: list[float]
    bits: list[float]
    errors: list[float]
    active: list[list[float]]
    interference: list[list[float]]
    limit: list[list[float]]
    collision: list[list[float]]


class Detail(Part):
    """What plots, paired differences and replays need. It is stored, but is no public format.

    Attributes:
        identity: The hash of the scenario, files and simulator that gave the result.
        prices: The calibrated power prices, by a hash of their settings.
        openings: With ``[stop]``, the series as it stood at each power of two of slots. A run that stopped
            much earlier is paired with one of these, whose bins are narrow enough for it.
    """

    series: Series
    histograms: list[Histogram]
    identity: str
    prices: dict[str, float]
    changes: list[Change]
    openings: list[Series] = Field(default_factory=list)


class Result(Measurements):
    """Everything measured at one point, in total and for each phase."""

    format: int
    version: str
    scenario: dict[str, Any]
    point: dict[str, Any]
    phases: list[Phase]
    worst_slots: list[WorstSlot]
    detail: Detail = Field(exclude=True, repr=False)

    def plot(self) -> "Figure":
        """The main plots, as one figure."""
        from linksim.report.figures import overview

        return overview(self)

    def _repr_html_(self) -> str:
        from linksim.report.page import result_html

        return result_html(self)


def build_result(
    scenario: Scenario,
    ledger: Ledger,
    *,
    point: dict[str, Any],
    identity: str,
    prices: dict[str, float],
    changes: tuple[Change, ...] = (),
    openings: Sequence[Series],
) -> Result:
    run, spans = run_span(ledger), phase_spans(ledger)
    tally, total = ledger[run], summarise(scenario, ledger, run)
    phases = [
        Phase(
            **(summarise(scenario, ledger, span) if len(spans) > 1 else total),
            start=span.start,
            name=span.name,
        )
        for span in spans
    ]
    # One phase may overspend though the whole run does not.
    overspent = [phase.start for phase in phases if phase.power_overspent]
    if overspent and not total["power_overspent"]:
        total["warnings"] = [
            *total["warnings"],
            f"power is overspent in the phase from slot {overspent[0]:,}",
        ]
    steady = len(spans) == 1 and not (scenario.events or scenario.switching or changes)
    return Result(
        **total,
        format=FORMAT,
        version=__version__,
        scenario=scenario.to_dict(),
        point=point,
        phases=phases,
        worst_slots=[
            WorstSlot(
                slot=slot,
                reason="interference" if m >= 0 else "errors",
                primary=m if m >= 0 else None,
                value=value,
            )
            for m, ranking in enumerate(tally.worst, start=-1)
            for value, slot in ranking
        ],
        detail=Detail(
            series=series_of(ledger, steady),
            histograms=list(tally.histograms),
            identity=identity,
            prices=prices,
            changes=list(changes),
            openings=list(openings),
        ),
    )


def series_of(ledger: Ledger, coarse: bool) -> Series:
    """The whole run so far."""
    run = run_span(ledger)
    tally, fresh = ledger[run], first_pass(ledger, run) or ledger[run]
    factor = 1 << (math.ceil(len(tally.bins) / STEADY_BINS) - 1).bit_length() if coarse else 1
    bins = tally.widened(tally.width * factor).bins
    return Series(
        width=tally.width * factor,
        memory=min(tally.conditions.memory, tally.slots),
        repeats=tally.slots / fresh.slots,
        **{field: bins[field].tolist() for field in ("slots", "allocated", "sent", "power")},
        **{field: whole_link(bins, field).tolist() for field in ("bits", "errors")},
        **{field: bins[field].T.tolist() for field in ("active", "interference", "limit", "collision")},
    )
