"""95% intervals that stay valid when bits share a channel and slots are correlated."""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import special

from linksim.core.arrays import Floats, Ints
from linksim.core.constants import SLACK

CORRELATION_TIMES_PER_BATCH = 20
FEWEST_BATCHES = 10
FEWEST_BATCHES_OF_A_LOOP = 8
# Fewer, longer batches also forgive a memory that is longer than stated.
MOST_CORRELATED_BATCHES = 32
# Gaussian batches pass both of these in under 1 run of 1,000.
LONE_SHARE = 0.2
LONE_DEVIATIONS = 4.5
NORMAL_QUANTILE = float(special.ndtri(0.975))

Interval = tuple[float | None, float | None, float | None]


def slots_for_memory(memory: float) -> float:
    """The shortest run whose batch means can be trusted."""
    return FEWEST_BATCHES * CORRELATION_TIMES_PER_BATCH * memory


def batch_starts(bins: int, slots: int, memory: float, loop_memory: float = 0.0) -> Ints:
    """Where to cut consecutive bins into batches that are long enough to count as independent.

    Args:
        bins: How many bins there are.
        slots: How many slots they hold.
        memory: The correlation time of the slots, in slots.
        loop_memory: The time constant of a control loop, in slots. It lengthens the batches too, but leaves
            enough of them for a variance: a loop moves the means far less than the channels do.
    """
    batches = bins
    if memory > 0:
        fitting = min(slots / (CORRELATION_TIMES_PER_BATCH * memory), MOST_CORRELATED_BATCHES)
        batches = min(bins, max(int(fitting), 2))
    if loop_memory > 0:
        fitting = min(slots / (CORRELATION_TIMES_PER_BATCH * loop_memory), MOST_CORRELATED_BATCHES)
        batches = min(batches, max(int(fitting), FEWEST_BATCHES_OF_A_LOOP))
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


class Ratio(NamedTuple):
    """A ratio of two sums over batches.

    Attributes:
        residuals: Each batch's share of the error in the ratio, to first order.
        batches: The samples behind the variance.
        eventful: The batches that hold an event or, if they are fewer, those that hold a trial without one.
    """

    amount: float
    exposure: float
    residuals: Floats
    batches: int
    eventful: int

    @classmethod
    def of(cls, amounts: Floats, exposures: Floats) -> "Ratio":
        """From the numerator and the denominator in each batch."""
        return ratios(amounts[None], exposures[None])[0]

    @property
    def value(self) -> float | None:
        return self.amount / self.exposure if self.exposure else None


def ratios(amounts: Floats, exposures: Floats, strata: Strata | None = None) -> list[Ratio]:
    """Many at once, from ``[ratio, batch]``. With ``strata``, what events and ramps change is not noise."""
    amount = amounts.sum(axis=1)
    exposure = exposures.sum(axis=1)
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
    eventful = eventful_batches(amounts, exposures)
    return list(
        map(Ratio, amount.tolist(), exposure.tolist(), residuals, batches.tolist(), eventful.tolist())
    )


def eventful_batches(amounts: Floats, exposures: Floats) -> Ints:
    """`Ratio.eventful` for each row of ``[ratio, batch]``."""
    fewer: Ints = np.minimum((amounts != 0).sum(axis=1), (amounts != exposures).sum(axis=1))
    return fewer


def _without_trend(residuals: Floats, slots: Floats) -> Floats:
    """Each batch's distance from the line through its two neighbours, scaled to the batch's own deviation.

    This is the estimator of Gasser, Sroka and Jennen-Steinmetz (1986). The ends copy their neighbours.
    """
    rate = residuals / slots
    middle = np.cumsum(slots) - slots / 2
    before = (middle[2:] - middle[1:-1]) / (middle[2:] - middle[:-2])
    miss = rate[:, 1:-1] - before * rate[:, :-2] - (1 - before) * rate[:, 2:]
    variance = 1 / slots[1:-1] + before**2 / slots[:-2] + (1 - before) ** 2 / slots[2:]
    noise: Floats = np.pad(miss / np.sqrt(variance), ((0, 0), (1, 1)), mode="edge") * np.sqrt(slots)
    return noise


def half_width(residuals: Floats, batches: int) -> float:
    """Half the 95% interval of a sum whose independent parts missed their means by ``residuals``."""
    return student_quantile(batches) * math.sqrt(batches / (batches - 1)) * math.hypot(*residuals.tolist())


def has_long_tail(ratio: Ratio) -> bool:
    """Whether one batch, far above the rest, holds much of the variance: a sign of larger ones unseen."""
    largest = float(ratio.residuals.max())
    spread = math.hypot(*ratio.residuals.tolist())
    # A ramp's step leaves one residual above and one as far below.
    if spread <= SLACK * (ratio.value or 0.0) or largest < -1.5 * ratio.residuals.min():
        return False
    return (largest / spread) ** 2 > max(LONE_SHARE, LONE_DEVIATIONS**2 / ratio.batches)


def mean_interval(ratio: Ratio, least: float = 0.0) -> Interval:
    """Batch means with Student's t, for a quantity that is never below ``least``. One batch gives none."""
    value = ratio.value
    if value is None or ratio.batches < 2:
        return value, None, None
    half = half_width(ratio.residuals, ratio.batches)
    return value, max(value - half, least), value + half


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


def rate_interval(ratio: Ratio, largest_cluster: float, unseen_cluster: float | None = None) -> Interval:
    """An interval for a rate of events, widened by the clustering that its batches show.

    Args:
        ratio: The events over the trials.
        largest_cluster: How many events may come together. It is assumed while too few batches
            hold an event to show the clustering, and fades as more do.
        unseen_cluster: The mean size of a burst of rare events; by default ``largest_cluster``. A run may
            have missed all such bursts, whatever else it counted. So the upper end is never below that of
            a run with no event, and fewer events cannot give a worse verdict.
    """
    count = ratio.amount
    trials = ratio.exposure
    unseen_cluster = largest_cluster if unseen_cluster is None else unseen_cluster
    design_effect = min(largest_cluster / (1 + ratio.eventful) ** 2, unseen_cluster)
    if ratio.eventful and ratio.batches > 1:
        binomial = NORMAL_QUANTILE**2 * count * (trials - count) / trials**3
        design_effect = max(design_effect, half_width(ratio.residuals, ratio.batches) ** 2 / binomial)
    value, low, high = clustered_interval(count, trials, design_effect)
    _, _, high_without_events = clustered_interval(0, trials, unseen_cluster)
    if high is None or high_without_events is None:
        return value, low, high
    return value, low, max(high, high_without_events)
