"""The chance constraint as a limit on a quantile, and that quantile's slopes.

Let q(P) be the level that the interference passes with probability ε. Scaling the powers scales q, so
``q = Σ P·w`` with its own gradient ``w[k] = E[|H[k]|² | I = q]``: near P, ``q ≤ Ith`` is a linear limit.
"""

import math
from typing import NamedTuple

from linksim.core.arrays import Floats
from linksim.core.kernel import VECTOR_SUMS, kernel
from linksim.theory.inversion import gains_at_level, tail

_NEAR = 0.08  # From so near in ln(tail), a last Newton step lands within 0.2% of ε, and on the safe side.
_STEADY = 1e-11  # A deviation below this share of the mean is lost in the slack of a collision.
_MOST_STEPS = 50


class ChanceLimits(NamedTuple):
    """Constraints ``Pr(Σ P·|CN(m, v)|² > Ith) ≤ ε``. Each field is ``[limit]``. A power cap has m = 1, v = 0.

    Attributes:
        variance: v.
        limit: Ith, finite and above 0.
        collision: ε.
        score: The level that a standard normal passes with probability ε.
    """

    variance: Floats
    limit: Floats
    collision: Floats
    score: Floats


@kernel()
def rough_excess(second: float, third: float, score: float) -> float:
    """A quantile less the mean: Wilson and Hilferty's, for the gamma law with the same three moments.

    Args:
        second: The variance, ``Σ a·(a + 2b)`` with ``a = P·v`` and ``b = P·|m|²``.
        third: Half the third central moment, ``Σ a²·(a + 3b)``.
        score: The standard normal's quantile.
    """
    deviation = math.sqrt(second)
    skew = third / (3.0 * second * deviation) if third > 0.0 else 0.0
    shift = score - skew
    return deviation * shift * (1.0 + skew * shift * (1.0 + skew * shift / 3.0))


@kernel()
def lone_quantiles(mean_gain: Floats, variance: Floats, score: Floats, quantile: Floats) -> None:
    """``[slot, limit, subcarrier]``, roughly the quantile of one watt, with the other subcarriers off."""
    slots, limits, subcarriers = quantile.shape
    for slot in range(slots):
        for m in range(limits):
            for k in range(subcarriers):
                mean = variance[m] + mean_gain[slot, m, k]
                share = variance[m] / mean if mean > 0.0 else 0.0
                excess = rough_excess(share * (2.0 - share), share * share * (3.0 - 2.0 * share), score[m])
                quantile[slot, m, k] = mean * max(1.0 + excess, 0.01)


@kernel(fastmath=VECTOR_SUMS)
def linearise(
    power: Floats,
    mean_gain: Floats,
    variance: float,
    collision: float,
    score: float,
    harmless: float,
    contour: Floats,
    weight: Floats,
    bend: Floats,
) -> tuple[float, float, float]:
    """Find the quantile of one slot's interference at one primary receiver, with its slopes.

    The interference has a log-concave density, so Newton's method on ``ln(tail)`` converges from anywhere.

    Args:
        power: ``[subcarrier]``, in watts.
        mean_gain: ``[subcarrier]``, ``|m|²``.
        variance: v.
        collision: ε.
        score: The level that a standard normal passes with probability ε.
        harmless: A quantile that is surely below this is not sought: an upper bound is returned.
        contour: From `lay_contour`.
        weight: ``[subcarrier]``, the output: ``∂q/∂P``, or the mean gains where q was not sought.
        bend: ``[subcarrier]``, the output: roughly ``∂²q/∂P²``, and never negative.

    Returns:
        q; the rise in q that divides the tail by e; and the saddle point times v, per watt sent.
        The last two are 0 where q was not sought, or the interference is as good as known.
    """
    mean = 0.0
    for k in range(len(power)):
        weight[k] = variance + mean_gain[k]
        bend[k] = 0.0
        mean += power[k] * weight[k]
    if variance == 0.0 or mean == 0.0:
        return mean, 0.0, 0.0
    second = third = 0.0
    for k in range(len(power)):
        spread, offset = power[k] * (variance / mean), power[k] * mean_gain[k] / mean
        second += spread * (spread + 2.0 * offset)
        third += spread * spread * (spread + 3.0 * offset)
    if second < _STEADY * _STEADY:
        return mean, 0.0, 0.0
    deviation = math.sqrt(second)
    # Bernstein's bound, with the deviation standing in for the largest spread.
    rarity = -math.log(collision)
    ceiling = mean * (1.0 + deviation * (math.sqrt(2.0 * rarity) + rarity))
    if ceiling < harmless:
        return ceiling, 0.0, 0.0

    level = mean * (1.0 + rough_excess(second, third, score))
    low, high, reach = 0.0, ceiling, 0.0
    for _ in range(_MOST_STEPS):
        level = level if low < level < high else 0.5 * (low + high)
        probability, density = tail(power, mean_gain, variance, level, contour)
        miss = math.log(probability) + rarity
        low, high = (level, high) if miss > 0.0 else (low, level)
        if density > 0.0:
            reach = probability / density
            level += miss * reach
            if abs(miss) < _NEAR * (1.0 - collision):
                break

    tilt = gains_at_level(power, mean_gain, variance, contour, weight)
    used = total = 0.0
    for k in range(len(power)):
        d = 1.0 / (1.0 - tilt * power[k])
        bend[k] = d * d * (variance + 2.0 * mean_gain[k] * d)
        total += bend[k] * power[k] * power[k]
        used += weight[k] * power[k]
    steepness = tilt if tilt > 0.1 * variance / reach else 0.1 * variance / reach
    for k in range(len(power)):
        weight[k] *= level / used
        # Given the sum, a subcarrier that holds most of its variance has little left of its own.
        own = 2.02 - 2.0 * bend[k] * power[k] * power[k] / total
        bend[k] *= steepness * (own if own < 1.0 else 1.0)
    return level, reach, tilt
