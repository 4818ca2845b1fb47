"""`chance` where several antennas' interference is not that of one scalar link.

That is so with spill, which passes by the beams, and with correlated antennas. The powers are then
water-filled under the mean interference, and each slot gets the budget at which the exact quantile is on the
limit. With several antennas the errors average out well, so the mean's weights lose little.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from linksim.allocation.chance.quantile import TailWorkspace, Target, linearise_independent, tail_workspace
from linksim.allocation.interface import Allocation, Observation, for_kernel, updated
from linksim.allocation.limits import by_slot, with_power_cap, within_linear_limits
from linksim.channel.antennas import squared
from linksim.core.arrays import Complexes, Floats, Ints
from linksim.core.kernel import kernel
from linksim.estimation.laws import CrossLaw
from linksim.theory.modes import TermsWorkspace, independent_terms, terms_workspace
from linksim.theory.products import Products, lay_products, start_products, trace_of, update_products
from linksim.theory.steering import Steering, lay_steering, steer_products

# A budget is right once the next would differ by this share. Scaling the powers then makes it exact.
_NEAR = 0.03
_MOST_ROUNDS = 6
# Whole bits cannot be scaled, so a slot over its limit aims this much lower, and twice that next time.
_FIRST_MARGIN = 0.002


def allocate_by_level(seen: Observation, limit: Floats) -> Allocation:
    """Users, powers and binding limits, and bits under optimal loading. ``limit`` has its back-off."""
    if seen.is_edited:
        raise ValueError(
            "policies.chance: with spill or correlated antennas, it works on seen.cross_vector's own law, so "
            "the posterior cannot be replaced; change limit or collision"
        )
    weight, budget = with_power_cap(seen, seen.cross_gain, limit)
    allowed = by_slot(seen, budget)
    receivers = [m for m, watts in enumerate(limit.tolist()) if 0 < watts < math.inf]
    share = np.ones((seen.slots, len(limit)))
    load = np.zeros(share.shape)

    def allocate(loading: str, slots: Ints) -> tuple[Allocation, Floats]:
        """All slots at their shares. For these slots, set the load, and return the share that would fit."""
        given = share if seen.limit_share is None else share * seen.limit_share
        decided = within_linear_limits(updated(seen, loading=loading, limit_share=given), weight, budget)
        power = decided.power[slots]
        fitting = share[slots]
        assert seen.array is not None
        for m in receivers:
            quantile = _quantiles(*seen.array.exposure(seen, m, power, slots), float(seen.collision[m]))
            load[slots, m] = quantile / allowed[slots, m]
            np.divide((weight[slots, m] * power).sum(axis=1), quantile, out=fitting[:, m], where=quantile > 0)
        return decided, fitting

    slots = np.arange(seen.slots)
    for rounds_left in reversed(range(_MOST_ROUNDS)):
        decided, fitting = allocate("truncated", slots)
        assert decided.binding is not None
        matters = decided.binding[slots, : len(limit)] | (load[slots] > 1)
        is_off = (matters & (abs(fitting / share[slots] - 1) > _NEAR)).any(axis=1)
        if not (is_off.any() and rounds_left):
            break
        slots = slots[is_off]
        share[slots] = fitting[is_off]
    if seen.loading != "optimal":
        return _on_the_limit(seen, decided, load, receivers)

    assert decided.binding is not None
    share /= np.where(decided.binding[:, : len(limit)] & (load > 0), load, 1)
    slots = np.arange(seen.slots)
    margin = _FIRST_MARGIN
    while len(slots):
        decided, fitting = allocate("optimal", slots)
        is_over = load[slots] > 1
        share[slots] = np.where(is_over, np.minimum(fitting, share[slots]) / (1 + margin), share[slots])
        slots = slots[is_over.any(axis=1)]
        margin *= 2
    return decided


def _on_the_limit(seen: Observation, decided: Allocation, load: Floats, receivers: list[int]) -> Allocation:
    """Scale each slot's powers down to its limits, or up to them where a PRx held it back."""
    assert decided.binding is not None
    fullest = np.maximum(load.max(axis=1), decided.power.sum(axis=1) / seen.power_cap)
    is_held = decided.binding[:, receivers].any(axis=1) & (fullest > 0)
    return replace(decided, power=decided.power / np.where(is_held | (fullest > 1), fullest, 1)[:, None])


def _quantiles(power: Floats, law: CrossLaw, collision: float) -> Floats:
    """``[slot]``, the interference that is passed with this probability."""
    power = for_kernel(power)
    offset = np.zeros(len(power))
    if law.root is None:
        mean_gain = squared(law.mean)
        variance = law.variance
    else:
        bins, modes = law.root.shape
        products = lay_products({0: law.root}, modes, bins)
        steering = lay_steering(None if law.steering is None else law.steering[:, None], products)
        terms = np.zeros((2, len(power), modes))
        _split_each(
            power, for_kernel(law.mean, complex), steering, products, terms_workspace(modes), terms, offset
        )
        power, mean_gain = terms
        variance = 1.0
    quantile = np.empty(len(power))
    target = Target(collision, float(-ndtri(collision)), 0.0)
    count = power.shape[1]
    _find_each(power, mean_gain, variance, target, tail_workspace(count), np.empty((2, count)), quantile)
    return quantile + offset


@kernel()
def _split_each(
    power: Floats,
    mean: Complexes,
    steering: Steering,
    products: Products,
    scratch: TermsWorkspace,
    terms: Floats,
    offset: Floats,
) -> None:
    """Write each slot's interference as an offset, and independent terms: their watts and mean gains."""
    for slot in range(len(power)):
        start_products(mean[slot : slot + 1], products)
        steer_products(steering, slot, products)
        update_products(0, power[slot], products)
        unit = trace_of(products.matrix[0])
        offset[slot] = products.matrix[0, 0, 0, 0]
        if unit > 0.0:
            offset[slot] = unit * independent_terms(products.matrix[0], unit, scratch)
            for i in range(terms.shape[2]):
                terms[0, slot, i] = unit * scratch.eigenvalue[i]
                terms[1, slot, i] = scratch.mean_gain[i]


@kernel()
def _find_each(
    power: Floats,
    mean_gain: Floats,
    variance: float,
    target: Target,
    scratch: TailWorkspace,
    slopes: Floats,
    quantile: Floats,
) -> None:
    for slot in range(len(power)):
        found = linearise_independent(
            power[slot], mean_gain[slot], variance, target, scratch, slopes[0], slopes[1]
        )
        quantile[slot] = found.level
