"""Sums over a stretch of slots, which add up the same way across batches, workers and resumed runs."""

import math
from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from linksim.core.arrays import Floats
from linksim.core.constants import COLLISION_SLACK
from linksim.results.records import Records, concatenate, sum_runs, whole_link
from linksim.stats.bursts import Runs
from linksim.stats.histogram import Histogram

WORST_KEPT = 5

Ranking = tuple[tuple[float, int], ...]


@dataclass(frozen=True)
class Conditions:
    """What the statistics must know of the settings that some slots ran under.

    Attributes:
        memory: The longest correlation time, in slots; 0 where slots are independent.
        clustered: Whether one slot can lose many bits at once, as when the rate does not match the channel.
        unpredicted: The PRx for which feedback makes the predicted collisions wrong.
        ramping: Whether a ramp moves the settings, and the means with them.
        most_slots: The longest run that plays no trace twice.
    """

    memory: float = 0.0
    clustered: bool = False
    warnings: tuple[str, ...] = ()
    unpredicted: tuple[int, ...] = ()
    ramping: bool = False
    most_slots: float = math.inf

    def __add__(self, other: "Conditions") -> "Conditions":
        return Conditions(
            memory=max(self.memory, other.memory),
            clustered=self.clustered or other.clustered,
            warnings=tuple(dict.fromkeys(self.warnings + other.warnings)),
            unpredicted=tuple(sorted({*self.unpredicted, *other.unpredicted})),
            ramping=self.ramping or other.ramping,
            most_slots=min(self.most_slots, other.most_slots),
        )


@dataclass(frozen=True)
class Span:
    """A stretch of the run that is reported on its own: the whole run, or a phase.

    Attributes:
        limits: Each PRx's limit at ``start``, where its histogram has an edge.
        stop: Set only for the span's first pass through a trace that repeats.
    """

    is_phase: bool
    start: int
    limits: tuple[float, ...]
    name: str | None = None
    stop: int | None = None

    @property
    def most_bins(self) -> int:
        return 40 if self.is_phase else 256

    def bin_width(self, slots: int) -> int:
        """The width of its bins once it has so many slots."""
        return 1 << ((slots - 1) // self.most_bins).bit_length()


@dataclass(frozen=True, eq=False)
class Tally:
    """Consecutive slots of a span, summed in bins of ``width`` slots that count from the span's start.

    The width is a power of two that doubles as the span grows, so memory is constant.

    Attributes:
        first: The number of the first bin held.
        worst: ``(value, slot)`` of the slots with the most bit errors, then, for each PRx, of those with
            the most interference for its limit.
    """

    width: int
    first: int
    bins: Records
    histograms: tuple[Histogram, ...]
    runs: tuple[Runs, ...]
    worst: tuple[Ranking, ...]
    conditions: Conditions

    @classmethod
    def of(cls, span: Span, start: int, records: Records, conditions: Conditions) -> "Tally":
        """Tally the slots from ``start`` on."""
        offset = start - span.start
        width = span.bin_width(offset + len(records))
        active = records["active"] > 0
        interference, limit = records["interference"], records["limit"]
        load = np.divide(interference, limit, out=interference * active, where=limit > 0)
        return cls(
            width,
            offset // width,
            _regroup(records, offset, width),
            tuple(
                Histogram.of(interference[active[:, m], m], (edge or 1.0) * COLLISION_SLACK)
                for m, edge in enumerate(span.limits)
            ),
            tuple(Runs.of(collided > 0) for collided in records["collision"].T),
            tuple(_rank(values, start) for values in (whole_link(records, "errors"), *load.T)),
            conditions,
        )

    def __add__(self, later: "Tally") -> "Tally":
        """Append the slots that follow. A later tally's bins are never the narrower."""
        earlier = self.widened(later.width)
        numbers = np.concatenate([tally.first + np.arange(len(tally.bins)) for tally in (earlier, later)])
        return Tally(
            later.width,
            earlier.first,
            sum_runs(concatenate((earlier.bins, later.bins)), np.unique(numbers, return_index=True)[1]),
            tuple(a + b for a, b in zip(self.histograms, later.histograms, strict=True)),
            tuple(a + b for a, b in zip(self.runs, later.runs, strict=True)),
            tuple(_best(a + b) for a, b in zip(self.worst, later.worst, strict=True)),
            self.conditions + later.conditions,
        )

    def widened(self, width: int) -> "Tally":
        factor = width // self.width
        return replace(
            self, width=width, first=self.first // factor, bins=_regroup(self.bins, self.first, factor)
        )

    @property
    def slots(self) -> int:
        return int(self.bins["slots"].sum())


Ledger = dict[Span, Tally]


def add_to(ledger: Ledger, later: Ledger) -> None:
    """Append the next block of slots. The order is fixed, so even rounding is the same in every run."""
    for span, tally in later.items():
        ledger[span] = ledger[span] + tally if span in ledger else tally


def run_span(ledger: Ledger) -> Span:
    """The whole run, which is tallied first."""
    return next(iter(ledger))


def phase_spans(ledger: Ledger) -> list[Span]:
    return [span for span in ledger if span.is_phase and not span.stop]


def first_pass(ledger: Ledger, span: Span) -> Tally | None:
    """The tally of a span's first pass through a trace that repeats."""
    # The first pass of the whole run is tallied second.
    length = next((other.stop for other in islice(ledger, 2) if other.stop), None)
    return ledger[replace(span, stop=span.start + length)] if length else None


def _regroup(rows: Records, first: int, factor: int) -> Records:
    """Sum rows numbered from ``first`` in groups that begin at multiples of ``factor``."""
    return sum_runs(rows, np.maximum(np.arange(-(first % factor), len(rows), factor), 0))


def _rank(values: Floats, start: int) -> Ranking:
    least = np.partition(values, -WORST_KEPT)[-WORST_KEPT] if len(values) > WORST_KEPT else 0.0
    above, level = np.flatnonzero(values > least), np.flatnonzero(values == least)[:WORST_KEPT]
    return _best(tuple((float(values[i]), start + int(i)) for i in (*above, *level) if values[i] > 0))


def _best(entries: Ranking) -> Ranking:
    return tuple(sorted(entries, key=lambda entry: (-entry[0], entry[1]))[:WORST_KEPT])
