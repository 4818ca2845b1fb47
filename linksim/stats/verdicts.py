"""Judges an interval against a target."""

import math
from typing import Literal

from linksim.stats.intervals import Interval

Verdict = Literal["on-target", "met", "violated", "inconclusive"]

TOLERANCE = 0.1


def judge(interval: Interval, target: float | None) -> Verdict:
    """The first verdict that fits the whole interval.

    >>> judge((0.05, 0.048, 0.052), 0.05), judge((0.05, 0.04, 0.06), 0.05)
    ('on-target', 'inconclusive')
    """
    _, low, high = interval
    if low is None or high is None or target is None:
        return "inconclusive"
    if (1 - TOLERANCE) * target <= low and high <= (1 + TOLERANCE) * target:
        return "on-target"
    if high <= target:
        return "met"
    return "violated" if low > target else "inconclusive"


def slots_to_settle(interval: Interval, target: float | None, slots: int, fewest: float) -> int | None:
    """About how many slots would give a verdict if the value stayed; None if no number would."""
    value, _, high = interval
    if value is None or high is None or not target or math.isinf(fewest):
        return None
    if value == 0:
        # With no event, the upper bound is where (1 − high)^slots is small enough.
        growth = math.log1p(-min(high, 0.975)) / math.log1p(-target)
    else:
        distance = abs(value - target)
        spread = high - value if value < target else value - (interval[1] or 0.0)
        growth = (spread / max(distance, TOLERANCE * target - distance)) ** 2
    needed = max(slots * growth, slots + 1, fewest)
    unit = 10 ** max(math.floor(math.log10(needed)) - 1, 0)
    return int(math.ceil(needed / unit) * unit)
