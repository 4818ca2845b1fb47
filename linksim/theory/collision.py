"""The probability that a primary receiver is hit, given the estimate of its cross-link."""

import numpy as np

from linksim.core.arrays import Complexes, Floats
from linksim.core.constants import COLLISION_SLACK
from linksim.core.kernel import kernel
from linksim.theory.inversion import EXACT, FAST, Rule, lay_contour, tail


def collision_probability(power: Floats, mean: Complexes, variance: float, limit: float) -> Floats:
    """``Pr(sum(power·|CN(mean, variance)|²) > limit·(1 + 1e-9))`` in each slot, to 0.1% of its value.

    The slack keeps rounding from counting when a limit binds on a link that is known exactly.

    Args:
        power: ``[slot, subcarrier]``, in watts.
        mean: ``[slot, subcarrier]``, the posterior mean of the cross-link.
        variance: Its posterior variance. The errors of the subcarriers are independent.
        limit: Ith, in watts.

    One subcarrier of Rayleigh fading exceeds three times its mean with probability ``exp(-3)``:

    >>> collision_probability(np.array([[2.0]]), np.array([[0j]]), variance=0.5, limit=3.0).round(3)
    array([0.05])
    """
    return _invert(power, mean, variance, limit, FAST)


def exact_collision_probability(power: Floats, mean: Complexes, variance: float, limit: float) -> Floats:
    """As ``collision_probability``, to about ten digits, at about five times the cost."""
    return _invert(power, mean, variance, limit, EXACT)


def _invert(power: Floats, mean: Complexes, variance: float, limit: float, rule: Rule) -> Floats:
    power = np.ascontiguousarray(power, np.float64).view()
    mean = np.ascontiguousarray(mean, np.complex128).view()
    if power.ndim != 2 or power.shape != mean.shape:
        raise ValueError(f"power {power.shape} and mean {mean.shape} must both be [slot, subcarrier]")
    power.flags.writeable = mean.flags.writeable = False  # One signature serves every caller.
    slots, subcarriers = power.shape
    probability = np.empty(slots)
    contour = lay_contour(rule, subcarriers)
    _each_slot(
        power,
        mean,
        float(variance),
        limit * COLLISION_SLACK,
        contour,
        np.empty((2, subcarriers)),
        probability,
    )
    return probability


@kernel()
def _each_slot(
    power: Floats,
    mean: Complexes,
    variance: float,
    level: float,
    contour: Floats,
    rows: Floats,
    probability: Floats,
) -> None:
    slot_power, mean_gain = rows[0], rows[1]
    for slot in range(power.shape[0]):
        for k in range(power.shape[1]):
            slot_power[k] = power[slot, k]
            mean_gain[k] = mean[slot, k].real * mean[slot, k].real + mean[slot, k].imag * mean[slot, k].imag
        probability[slot] = tail(slot_power, mean_gain, variance, level, contour)[0]
