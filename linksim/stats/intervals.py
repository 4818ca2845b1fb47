"""95% intervals that stay valid when bits share a channel and slots are correlated."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from linksim.arrays import Floats, Ints

CORRELATION_TIMES_PER_BATCH = 20
FEWEST_BATCHES = 10
# Fewer, longer batches also forgive a memory that is longer than stated.
MOST_CORRELATED_BATCHES = 32

Interval = tuple[float | None, float | None, float | None]


def slots_for_memory(memory: float) -> float:
    """The shortest run whose batch means can be trusted."""
    return FEWEST_BATCHES * CORRELATION_TIMES_PER_BATCH * memory


def batch_starts(bins: int, slots: int, memory: float) -> Ints:
    """Where to cut consecutive bins into batches that are long enough to count as independent."""
    batches = bins
    if memory > 0:
        fitting = min(slots / (CORRELATION_TIMES_PER_BATCH * memory), MOST_CORRELATED_BATCHES)
        batches = min(bins, max(int(fitting), 2))
    return np.arange(batches) * bins // batches


@cache
def student_quantile(batches: int) -> float:
    return float(special.stdtrit(batches - 1, 0.975))


@dataclass(frozen=True)
class Strata:
    """``[batch]``: the number of each batch's phase, and its length."""

    phase: Ints
    slots: Floats


@dataclass(frozen=True)
class Ratio:
    """A ratio of sums, with its numerator and denominator in each batch.

    Attributes:
        strata: The batches' phases. What differs between phases is then not taken for noise.
    """

    amounts: Floats
    exposures: Floats
    strata: Strata | None = None

    @property
    def value(self) -> float | None:
        exposure = float(self.exposures.sum())
        return float(self.amounts.sum()) / exposure if exposure else None

    def residuals(self) -> Floats:
        """Each batch's share of the error in the ratio, to first order."""
        exposure = float(self.exposures.sum())
        residuals = (self.amounts - self.exposures * (float(self.amounts.sum()) / exposure)) / exposure
        if self.strata is None:
            return residuals
        phase, slots = self.strata.phase, self.strata.slots
        return residuals - slots * (np.bincount(phase, residuals) / np.bincount(phase, slots))[phase]

    @property
    def batches(self) -> int:
        """The samples behind the variance. One phase may outweigh the rest, so the least of them counts."""
        exposed = int(np.count_nonzero(self.exposures))
        return exposed if self.strata is None else min(exposed, int(np.bincount(self.strata.phase).min()))


def half_width(residuals: Floats, batches: int) -> float:
    return student_quantile(batches) * math.sqrt(batches / (batches - 1)) * math.hypot(*residuals.tolist())


def mean_interval(ratio: Ratio) -> Interval:
    """Batch means, for a quantity that is never negative. One batch gives no interval."""
    value = ratio.value
    if value is None or ratio.batches < 2:
        return value, None, None
    half = half_width(ratio.residuals(), ratio.batches)
    return value, max(value - half, 0.0), value + half


def clopper_pearson(count: float, trials: float, confidence: float = 0.95) -> tuple[float, float]:
    """The exact binomial interval (Clopper and Pearson, 1934). The counts need not be whole.

    >>> [round(end, 6) for end in clopper_pearson(0, 18, confidence=0.99)]
    [0.0, 0.254985]
    """
    tail = (1 - confidence) / 2
    low = special.betaincinv(count, trials - count + 1, tail) if count > 0 else 0.0
    high = special.betaincinv(count + 1, trials - count, 1 - tail) if count < trials else 1.0
    return float(low), float(high)


def clustered_interval(count: float, trials: float, design_effect: float) -> Interval:
    """The exact interval on as many independent trials as these are worth (Korn and Graubard, 1998)."""
    if trials == 0:
        return None, None, None
    shrink = min(max(design_effect, 1.0), trials)
    value = count / trials
    low, high = clopper_pearson(count / shrink, trials / shrink)
    return value, min(low, value), max(high, value)


def rate_interval(ratio: Ratio, largest_cluster: float) -> Interval:
    """An interval for a rate of events, widened by the clustering that its batches show.

    Args:
        largest_cluster: How many events may come together. It is assumed while too few batches
            hold an event to show the clustering, and fades as more do.
    """
    count, trials = float(ratio.amounts.sum()), float(ratio.exposures.sum())
    telling = min(np.count_nonzero(ratio.amounts), np.count_nonzero(ratio.exposures - ratio.amounts))
    design_effect = largest_cluster / (1 + telling) ** 2
    if telling and ratio.batches > 1:
        binomial = special.ndtri(0.975) ** 2 * count * (trials - count) / trials**3
        design_effect = max(design_effect, half_width(ratio.residuals(), ratio.batches) ** 2 / binomial)
    return clustered_interval(count, trials, float(design_effect))
