"""The difference between two results, with an interval that uses their common channel draws."""

import math
from collections.abc import Sequence

import numpy as np

from linksim.core.arrays import Floats
from linksim.results.fields import Estimate, Part
from linksim.results.result import Result, Series
from linksim.stats.intervals import FEWEST_BATCHES, Ratio, batch_starts, half_width

# With fewer events, batch means are too skewed, and the two exact intervals are combined instead.
FEWEST_EVENTS = 20


class Difference(Part):
    """One result less another. ``collision`` has an entry per PRx.

    Attributes:
        slots: The first slots of both runs, which were paired; 0 if the whole runs are compared unpaired.
    """

    slots: int
    ase_allocated: Estimate
    ase_sent: Estimate
    power: Estimate
    ber: Estimate
    collision: list[Estimate]


def difference(result: Result, baseline: Result) -> Difference:
    """``result`` less ``baseline``. Where one stopped early, only the slots that both ran count."""
    pair = _Pair(result, baseline)
    ours, theirs = pair.sides

    def mean(field: str, ours_whole: Estimate, theirs_whole: Estimate) -> Estimate:
        ratios = [pair.ratio(side, getattr(side, field), side.slots) for side in (ours, theirs)]
        return pair.paired(*ratios) or _unpaired(ours_whole, theirs_whole)

    def rate(ratios: Sequence[Ratio], ours_whole: Estimate, theirs_whole: Estimate) -> Estimate:
        events = min(min(r.amount, r.exposure - r.amount) for r in ratios)
        paired = pair.paired(*ratios) if events >= FEWEST_EVENTS else None
        return paired or _unpaired(ours_whole, theirs_whole)

    return Difference(
        slots=pair.slots,
        ase_allocated=mean("allocated", result.ase.allocated, baseline.ase.allocated),
        ase_sent=mean("sent", result.ase.sent, baseline.ase.sent),
        power=mean("power", result.power, baseline.power),
        ber=rate([pair.ratio(s, s.errors, s.bits) for s in (ours, theirs)], result.ber, baseline.ber),
        collision=[
            rate(
                [pair.ratio(s, s.collision[m], s.active[m]) for s in (ours, theirs)], a.collision, b.collision
            )
            for m, (a, b) in enumerate(zip(result.primary, baseline.primary, strict=False))
        ],
    )


class _Pair:
    """Cuts two series into the same batches."""

    def __init__(self, result: Result, baseline: Result) -> None:
        shortest = min(result.slots, baseline.slots)
        self.sides = sides = _covering(result, shortest), _covering(baseline, shortest)
        self._width = max(side.width for side in sides)
        same_length = result.slots == baseline.slots
        self._bins = math.ceil(shortest / self._width) if same_length else shortest // self._width
        self._memory = max(side.memory for side in sides)
        # A trace's repeats are not independent batches.
        usable = self._bins >= (2 if same_length else FEWEST_BATCHES) and all(s.repeats == 1 for s in sides)
        self.slots = min(shortest, self._bins * self._width) if usable else 0

    def ratio(self, side: Series, amounts: list[float], exposures: list[float]) -> Ratio:
        return Ratio.of(self._batch(amounts, side.width), self._batch(exposures, side.width))

    def _batch(self, values: list[float], width: int) -> Floats:
        if not self.slots:
            return np.zeros(1)
        factor = self._width // width
        starts = batch_starts(self._bins, self.slots, self._memory) * factor
        return np.add.reduceat(np.array(values[: self._bins * factor]), starts)

    def paired(self, ours: Ratio, theirs: Ratio) -> Estimate | None:
        batches = min(ours.batches, theirs.batches)
        if batches < 2 or ours.value is None or theirs.value is None:
            return None
        value, half = ours.value - theirs.value, half_width(ours.residuals - theirs.residuals, batches)
        return Estimate(value=value, low=value - half, high=value + half)


def _covering(result: Result, slots: int) -> Series:
    """The shortest of a result's series that holds its first ``slots``."""
    return next((each for each in result.detail.openings if sum(each.slots) >= slots), result.detail.series)


def _unpaired(ours: Estimate, theirs: Estimate) -> Estimate:
    """Newcombe's (1998) combination of two intervals, which takes no credit for the pairing."""
    if ours.value is None or theirs.value is None:
        return Estimate(value=None, low=None, high=None)
    value = ours.value - theirs.value
    if ours.low is None or ours.high is None or theirs.low is None or theirs.high is None:
        return Estimate(value=value, low=None, high=None)
    return Estimate(
        value=value,
        low=value - math.hypot(ours.value - ours.low, theirs.high - theirs.value),
        high=value + math.hypot(ours.high - ours.value, theirs.value - theirs.low),
    )
