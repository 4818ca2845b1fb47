"""The quantile of the interference when its terms are independent, and that quantile's slopes.

Let q(P) be the level that ``I = Σk P[k]·|H[k]|²`` passes with probability ε. The chance constraint is then
``q(P) ≤ Ith``. Scaling the powers scales q, so ``q = Σk P[k]·w[k]`` with q's own gradient
``w[k] = E[|H[k]|² | I = q]``. Near P, the constraint is therefore a linear limit with the weights w.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import VECTOR_SUMS, kernel
from linksim.theory.inversion import FAST, gains_at_level, lay_contour, tail

NEGLIGIBLE_DEVIATION = 1e-11
"""A deviation below this share of the mean is lost in the slack of a collision."""
_NEAR = 0.08  # From so near in ln(tail), a last Newton step lands within 0.2% of ε, and on the safe side.
_MOST_STEPS = 50
_VECTOR = 8  # Terms are filled up to a multiple of this, which spares the loops their slow scalar ends.


class Target(NamedTuple):
    """Which quantile is wanted.

    Attributes:
        collision: ε.
        normal_quantile: The level that a standard normal passes with probability ε.
        skip_below: In watts. A quantile that is surely below this is not sought: an upper bound is enough.
    """

    collision: float
    normal_quantile: float
    skip_below: float


class Quantile(NamedTuple):
    """A quantile of one slot's interference at one primary receiver.

    Attributes:
        level: q, in watts.
        decay_length: The rise in q, in watts, that divides the tail by e. It is 0 where q was not sought,
            or where the interference is as good as known.
        tilt: The saddle point times v, per watt sent. It is 0 in those cases too, and on a joint posterior.
    """

    level: float
    decay_length: float
    tilt: float


class TailWorkspace(NamedTuple):
    """Scratch memory for the quantiles.

    Attributes:
        contour: From `lay_contour`.
        subcarrier: ``[term]``, the subcarriers that are on.
        terms: ``[4, term]``, their powers, gains, weights and curvatures.
    """

    contour: Floats
    subcarrier: Ints
    terms: Floats


def tail_workspace(terms: int) -> TailWorkspace:
    """Scratch memory for sums of up to so many independent terms."""
    padded = terms + _VECTOR
    return TailWorkspace(lay_contour(FAST, padded), np.empty(padded, np.uint32), np.empty((4, padded)))


@kernel()
def approximate_excess(second: float, third: float, normal_quantile: float) -> float:
    """A quantile less the mean: Wilson and Hilferty's, for the gamma law with the same three moments.

    Args:
        second: The variance, ``Σ a·(a + 2b)`` with ``a = P·v`` and ``b = P·|m|²``.
        third: Half the third central moment, ``Σ a²·(a + 3b)``.
        normal_quantile: The level that a standard normal passes with the same probability.
    """
    deviation = math.sqrt(second)
    skew = third / (3.0 * second * deviation) if third > 0.0 else 0.0
    shift = normal_quantile - skew
    return deviation * shift * (1.0 + skew * shift * (1.0 + skew * shift / 3.0))


@kernel()
def lone_quantile(mean_gain: float, variance: float, normal_quantile: float) -> float:
    """Roughly the quantile of one watt on one subcarrier, with the others off."""
    mean = variance + mean_gain
    share = variance / mean if mean > 0.0 else 0.0
    second = share * (2.0 - share)
    third = share * share * (3.0 - 2.0 * share)
    return mean * max(1.0 + approximate_excess(second, third, normal_quantile), 0.01)


@kernel()
def quantile_bound(mean: float, relative_deviation: float, collision: float) -> float:
    """A level above the quantile: Bernstein's bound, with the deviation in place of the widest term."""
    log_odds = -math.log(collision)
    return mean * (1.0 + relative_deviation * (math.sqrt(2.0 * log_odds) + log_odds))


@kernel(fastmath=VECTOR_SUMS)
def find_quantile(
    power: Floats, mean_gain: Floats, variance: float, target: Target, contour: Floats
) -> tuple[float, float]:
    """The `Quantile`'s level and decay length for ``Σk power·|CN(m, v)|²``, with independent terms.

    The sum has a log-concave density, so Newton's method on ``ln(tail)`` converges from anywhere.

    Args:
        power: ``[term]``, in watts.
        mean_gain: ``[term]``, ``|m|²``.
        variance: v.
        target: Which quantile.
        contour: From `lay_contour`. If the decay length is above 0, it is left ready for `gains_at_level`.
    """
    mean = 0.0
    for k in range(len(power)):
        mean += power[k] * (variance + mean_gain[k])
    if variance == 0.0 or mean == 0.0:
        return mean, 0.0

    second = third = 0.0  # In units of the mean.
    for k in range(len(power)):
        spread = power[k] * (variance / mean)
        offset = power[k] * mean_gain[k] / mean
        second += spread * (spread + 2.0 * offset)
        third += spread * spread * (spread + 3.0 * offset)
    if second < NEGLIGIBLE_DEVIATION**2:
        return mean, 0.0
    high = quantile_bound(mean, math.sqrt(second), target.collision)
    if high < target.skip_below:
        return high, 0.0

    level = mean * (1.0 + approximate_excess(second, third, target.normal_quantile))
    low = decay_length = 0.0
    for _ in range(_MOST_STEPS):
        if not low < level < high:
            level = 0.5 * (low + high)
        probability, density = tail(power, mean_gain, variance, level, contour)
        miss = math.log(probability / target.collision)
        if miss > 0.0:
            low = level
        else:
            high = level
        if density > 0.0:
            decay_length = probability / density
            level += miss * decay_length
            if abs(miss) < _NEAR * (1.0 - target.collision):
                break
    return level, decay_length


@kernel(fastmath=VECTOR_SUMS)
def linearise_independent(
    power: Floats,
    mean_gain: Floats,
    variance: float,
    target: Target,
    scratch: TailWorkspace,
    weight: Floats,
    curvature: Floats,
) -> Quantile:
    """The quantile and its slopes, for cross-links ``CN(m, v)`` with independent errors.

    Only the subcarriers that are on are worked on, which at low SNR are few. The others' gains do not
    depend on the interference, so their weights are the mean gains.

    Args:
        power: ``[subcarrier]``, in watts.
        mean_gain: ``[subcarrier]``, ``|m|²``.
        variance: v.
        target: Which quantile.
        scratch: From `tail_workspace`.
        weight: ``[subcarrier]``, an output: ``∂q/∂P``, or the mean gains where q was not sought.
        curvature: ``[subcarrier]``, an output: roughly ``∂²q/∂P²``, and never negative. It is the saddle
            point s times the variance of ``|H|²`` under the law tilted by ``exp(s·I)``.
    """
    on, padded = _gather(power, mean_gain, scratch)
    on_power = scratch.terms[0, :padded]
    on_gain = scratch.terms[1, :padded]
    on_weight = scratch.terms[2, :padded]
    on_curvature = scratch.terms[3, :padded]
    level, decay_length = find_quantile(on_power, on_gain, variance, target, scratch.contour)
    if decay_length == 0.0:
        for k in range(len(power)):
            weight[k] = variance + mean_gain[k]
            curvature[k] = 0.0
        return Quantile(level, 0.0, 0.0)

    tilt = gains_at_level(on_power, on_gain, variance, scratch.contour, on_weight)
    tangent = total_variance = 0.0
    for i in range(padded):
        stretch = 1.0 / (1.0 - tilt * on_power[i])
        on_curvature[i] = stretch * stretch * (variance + 2.0 * on_gain[i] * stretch)
        total_variance += on_curvature[i] * on_power[i] * on_power[i]
        tangent += on_weight[i] * on_power[i]
    steepness = max(tilt, 0.1 * variance / decay_length)  # Near the median, the saddle point is about 0.
    correction = level / tangent  # It makes Σ P·w = q, whatever the error of the slopes.
    for k in range(len(power)):
        weight[k] = correction * (variance + mean_gain[k])
        curvature[k] = steepness * (variance + 2.0 * mean_gain[k])
    per_variance = 1.0 / total_variance
    for i in range(on):
        k = scratch.subcarrier[i]
        share = on_curvature[i] * on_power[i] * on_power[i] * per_variance
        weight[k] = correction * on_weight[i]
        curvature[k] = steepness * on_curvature[i] * variance_left(share)
    return Quantile(level, decay_length, tilt)


@kernel(inline=True)
def _gather(power: Floats, mean_gain: Floats, scratch: TailWorkspace) -> tuple[int, int]:
    """List the subcarriers that are on; return their count, and that with the silent terms added."""
    on = np.uint64(0)  # Unsigned, so that indexing needs no test for a negative.
    for k in range(len(power)):
        scratch.subcarrier[on] = k
        on += np.uint64(power[k] > 0.0)
    count = int(np.int64(on))
    for i in range(count):
        k = scratch.subcarrier[i]
        scratch.terms[0, i] = power[k]
        scratch.terms[1, i] = mean_gain[k]
    for i in range(_VECTOR):
        scratch.terms[0, count + i] = scratch.terms[1, count + i] = 0.0
    return count, (count + _VECTOR - 1) // _VECTOR * _VECTOR


@kernel(fastmath=VECTOR_SUMS, inline=True)
def variance_left(share: float) -> float:
    """Roughly what part of a term's variance is left once the sum is given, from its share of the sum's."""
    left = 2.02 - 2.0 * share
    return left if left < 1.0 else 1.0
