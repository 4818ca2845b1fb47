"""95% intervals that stay valid when bits share a channel and slots are correlated."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from linksim.core.arrays import Floats, Ints
from linksim.core.constants import SLACK

CORRELATION_TIMES_PER_BATCH = 20
FEWEST_BATCHES = 10
# Fewer, longer batches also forgive a memory that is longer than stated.
MOST_CORRELATED_BATCHES = 32
# Gaussian batches pass both of these in under 1 run of 1,000.
LONE_SHARE, LONE_DEVIATIONS = 0.2, 4.5
NORMAL_QUANTILE = float(special.ndtri(0.975))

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
    """The first batch of each phase, the length of each batch, and whether each phase holds a ramp."""

    starts: Ints
    slots: Floats
    ramping: tuple[bool, ...]


@dataclass(frozen=True)
class Ratio:
    """A ratio of two sums over batches.

    Attributes:
        residuals: Each batch's share of the error in the ratio, to first order.
        batches: The samples behind the variance.
        telling: The batches that hold an event or, if they are fewer, those that hold a trial without one.
    """

    amount: float
    exposure: float
    residuals: Floats
    batches: int
    telling: int

    @classmethod
    def of(cls, amounts: Floats, exposures: Floats) -> "Ratio":
        """From the numerator and the denominator in each batch."""
        return ratios(amounts[None], exposures[None])[0]

    @property
    def value(self) -> float | None:
        return self.amount / self.exposure if self.exposure else None


def ratios(amounts: Floats, exposures: Floats, strata: Strata | None = None) -> list[Ratio]:
    """Many at once, from ``[ratio, batch]``. With ``strata``, what events and ramps change is not noise."""
    amount, exposure = amounts.sum(axis=1), exposures.sum(axis=1)
    divisor = np.where(exposure > 0, exposure, 1.0)[:, None]
    residuals = (amounts - exposures * (amount[:, None] / divisor)) / divisor
    batches = (exposures != 0).sum(axis=1)
    if strata is not None:
        lengths = np.diff(strata.starts, append=len(strata.slots))
        drift = np.add.reduceat(residuals, strata.starts, axis=1) / np.add.reduceat(
            strata.slots, strata.starts
        )
        residuals -= strata.slots * drift.repeat(lengths, axis=1)
        for phase, (first, length) in enumerate(zip(strata.starts, lengths, strict=True)):
            if strata.ramping[phase] and length >= FEWEST_BATCHES:
                part = slice(first, first + length)
                residuals[:, part] = _without_trend(residuals[:, part], strata.slots[part])
                lengths[phase] //= 2  # Neighbours share their noise, which halves the degrees of freedom.
        # One phase may outweigh the rest, so the least of them counts.
        batches = np.minimum(batches, lengths.min())
    telling = np.minimum((amounts != 0).sum(axis=1), (amounts != exposures).sum(axis=1))
    return list(map(Ratio, amount.tolist(), exposure.tolist(), residuals, batches.tolist(), telling.tolist()))


def _without_trend(residuals: Floats, slots: Floats) -> Floats:
    """Each batch's distance from the line through its two neighbours, scaled to the batch's own deviation.

    This is the estimator of Gasser, Sroka and Jennen-Steinmetz (1986). The ends copy their neighbours.
    """
    rate, middle = residuals / slots, np.cumsum(slots) - slots / 2
    before = (middle[2:] - middle[1:-1]) / (middle[2:] - middle[:-2])
    miss = rate[:, 1:-1] - before * rate[:, :-2] - (1 - before) * rate[:, 2:]
    variance = 1 / slots[1:-1] + before**2 / slots[:-2] + (1 - before) ** 2 / slots[2:]
    noise: Floats = np.pad(miss / np.sqrt(variance), ((0, 0), (1, 1)), mode="edge") * np.sqrt(slots)
    return noise


def half_width(residuals: Floats, batches: int) -> float:
    return student_quantile(batches) * math.sqrt(batches / (batches - 1)) * math.hypot(*residuals.tolist())


def has_long_tail(ratio: Ratio) -> bool:
    """Whether one batch, far above the rest, holds much of the variance: a sign of larger ones unseen."""
    largest, spread = float(ratio.residuals.max()), math.hypot(*ratio.residuals.tolist())
    # A ramp's step leaves one residual above and one as far below.
    if spread <= SLACK * (ratio.value or 0.0) or largest < -1.5 * ratio.residuals.min():
        return False
    return (largest / spread) ** 2 > max(LONE_SHARE, LONE_DEVIATIONS**2 / ratio.batches)


def mean_interval(ratio: Ratio) -> Interval:
    """Batch means, for a quantity that is never negative. One batch gives no interval."""
    value = ratio.value
    if value is None or ratio.batches < 2:
        return value, None, None
    half = half_width(ratio.residuals, ratio.batches)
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
    count, trials, telling = ratio.amount, ratio.exposure, ratio.telling
    design_effect = largest_cluster / (1 + telling) ** 2
    if telling and ratio.batches > 1:
        binomial = NORMAL_QUANTILE**2 * count * (trials - count) / trials**3
        design_effect = max(design_effect, half_width(ratio.residuals, ratio.batches) ** 2 / binomial)
    return clustered_interval(count, trials, design_effect)
