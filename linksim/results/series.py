"""A run over time: sums over consecutive bins of slots, for plots and paired differences."""

import math

from pydantic import Field

from linksim.results.fields import Part
from linksim.results.measurement import Layout, Per
from linksim.results.tally import Ledger, first_pass, run_span

# A run without changes has no timeline to show, and needs only enough bins for paired intervals.
STEADY_BINS = 32


class Series(Part):
    """Sums over consecutive bins of ``width`` slots: ``[bin]``, and from ``active`` on ``[prx][bin]``.

    Attributes:
        memory: The correlation time in slots, at most the run's length.
        loop_memory: The time constant of feedback, in slots.
        repeats: How many times the run went through its trace; 1 without one.
        backoff: ``[prx][bin]``, in dB; empty without ``feedback.collisions``.
        margin: ``[user][bin]``, in dB; empty without ``feedback.errors``.
        others: The other measurements of the whole link, by name, such as ``goodput`` or ``metrics.NAME``.
    """

    width: int
    memory: float
    loop_memory: float = 0.0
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
    backoff: list[list[float]] = Field(default_factory=list)
    margin: list[list[float]] = Field(default_factory=list)
    others: dict[str, list[float]] = Field(default_factory=dict)

    def sums(self, name: str) -> list[float] | None:
        """``[bin]``, the sums of a measurement of the whole link; None if the run did not keep them."""
        return getattr(self, name) if name in Series.model_fields else self.others.get(name)


def series_of(layout: Layout, ledger: Ledger, coarse: bool) -> Series:
    """The whole run so far. A ``coarse`` series has at most `STEADY_BINS` bins."""
    run = run_span(ledger)
    tally = ledger[run]
    fresh = first_pass(ledger, run) or tally
    width = tally.width
    while coarse and math.ceil(tally.slots / width) > STEADY_BINS:
        width *= 2
    bins = tally.widened(width).bins
    named = {name: bins[name].T.tolist() for name in layout if name in Series.model_fields}
    others = {
        name: bins[name].tolist()
        for name, measurement in layout.items()
        if name not in named and measurement.per is Per.SLOT and (measurement.label or measurement.needs)
    }
    return Series(
        width=width,
        memory=min(tally.conditions.memory, tally.slots),
        loop_memory=tally.conditions.loop_memory,
        repeats=tally.slots / fresh.slots,
        others=others,
        **named,
    )
