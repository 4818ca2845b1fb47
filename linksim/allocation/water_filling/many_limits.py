"""Water-filling of one slot under any number of linear limits, by Newton's method on the dual."""

import math

import numpy as np

from linksim.allocation.water_filling.newton import (
    COST,
    CURVATURE,
    FLOOR,
    MATRICES,
    MIXED_WEIGHT,
    SLACK,
    line_search,
    newton_direction,
)
from linksim.allocation.water_filling.one_limit import LN2, ROUNDING, TOLERANCE, fill_one
from linksim.core.arrays import Floats
from linksim.core.kernel import kernel
from linksim.core.vectors.functions import any_of, everywhere, multiply_add, sum_of, where
from linksim.core.vectors.rows import dot
from linksim.core.vectors.spans import spans

_MOST_STEPS = 300
_MOST_NEWLY_BROKEN = 16


def fill_workspace(limits: int, subcarriers: int) -> Floats:
    """Scratch memory for `fill_slot`."""
    return np.empty((MATRICES + 2 * limits, max(limits, subcarriers)))


@kernel()
def fill_slot(
    floor: Floats,
    rate_weight: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    multipliers: Floats,
    power: Floats,
    work: Floats,
) -> None:
    """Maximise ``Σ rate_weight·log2(1 + P/floor) − price·ΣP`` subject to ``weight @ P ≤ budget``.

    The solution is ``P = max(0, rate_weight/(ln 2·(price + η @ weight)) − floor)``, at the multipliers η ≥ 0
    that minimise the dual.

    Args:
        floor: ``[subcarrier]``, ``σ²/(ζ·gain)`` in watts; infinite where nothing can be sent.
        rate_weight: ``[subcarrier]``, the weight of the user served.
        weight: ``[limit, subcarrier]``, w, in watts received per watt sent.
        budget: ``[limit]``, B in watts, from 0 to infinity.
        price: μP > 0, in bits per watt.
        multipliers: ``[limit]``, η: where to start (zeros if unknown), and the output.
            Infinite where a budget of 0 binds.
        power: ``[subcarrier]``, the output.
        work: From `fill_workspace`.
    """
    limits, subcarriers = weight.shape
    if limits == 1:
        multipliers[0] = fill_one(floor, rate_weight, weight[0], budget[0], price, multipliers[0], power)
        return
    level = 1.0 / (LN2 * price)
    ratio = multipliers  # They are ratios to the price until the last loop.
    for k in spans(subcarriers):
        work[FLOOR, k] = floor[k]
    cold_start = True
    for m in range(limits):
        usable = 0.0 < budget[m] < math.inf and multipliers[m] < math.inf
        ratio[m] = multipliers[m] / price if usable else 0.0
        cold_start &= ratio[m] == 0.0
        if budget[m] == 0.0:
            for k in spans(subcarriers):
                work[FLOOR, k] = where(weight[m, k] > 0.0, math.inf, work[FLOOR, k])

    for step in range(_MOST_STEPS):
        optimal = _pour(rate_weight, weight, budget, level, ratio, power, work)
        if optimal:
            break
        _defer_mild_breaches(budget, ratio, work)
        if cold_start and step == 0:
            _guess_ratios(rate_weight, weight, budget, price, ratio, power, work)
            continue
        newton_direction(weight, ratio, work)
        if step == _MOST_STEPS - 1 or not line_search(rate_weight, weight, level, ratio, power, work):
            break

    for m in range(limits):
        multipliers[m] = ratio[m] * price
        used = dot(weight[m], power)
        if used > budget[m]:  # By rounding only.
            shrink = budget[m] / used
            for k in spans(subcarriers):
                power[k] *= where(weight[m, k] > 0.0, shrink, 1.0)
        if budget[m] == 0.0:
            for k in spans(subcarriers):
                if any_of((weight[m, k] > 0.0) & (level * rate_weight[k] > floor[k])):
                    multipliers[m] = math.inf


@kernel()
def _pour(
    rate_weight: Floats,
    weight: Floats,
    budget: Floats,
    level: float,
    ratio: Floats,
    power: Floats,
    work: Floats,
) -> bool:
    """Set the costs, powers, curvatures and slacks at these multipliers; say whether they are optimal."""
    limits, subcarriers = weight.shape
    for k in spans(subcarriers):
        work[COST, k] = 1.0
    for m in range(limits):
        if ratio[m] > 0.0:
            for k in spans(subcarriers):
                work[COST, k] += ratio[m] * weight[m, k]
    for k in spans(subcarriers):
        share = 1.0 / work[COST, k]
        water = level * rate_weight[k] * share
        on = water > work[FLOOR, k]
        power[k] = where(on, water - work[FLOOR, k], 0.0)
        work[CURVATURE, k] = where(on, water * share, 0.0)
    optimal = True
    for m in range(limits):
        loads = waters = everywhere(0.0)
        for k in spans(subcarriers):
            loads = multiply_add(weight[m, k], power[k], loads)
            waters = multiply_add(weight[m, k] * work[CURVATURE, k], work[COST, k], waters)
        used = sum_of(loads)
        weighted_water = sum_of(waters)  # It sets the size of the rounding error in `used`.
        slack = budget[m] - used + 2.0 * ROUNDING * weighted_water
        work[SLACK, m] = slack
        if slack < 0.0 or ratio[m] > 0.0:
            optimal &= abs(slack) <= TOLERANCE * budget[m] + ROUNDING * weighted_water
    return optimal


@kernel()
def _defer_mild_breaches(budget: Floats, ratio: Floats, work: Floats) -> None:
    """Let a step take up only the worst of the newly broken limits, as each that it drops costs a solve."""
    while True:
        newly_broken = 0
        mildest = 0
        least_overshoot = math.inf
        for m in range(len(budget)):
            if ratio[m] == 0.0 and work[SLACK, m] < 0.0:
                newly_broken += 1
                overshoot = -work[SLACK, m] / budget[m]
                if overshoot <= least_overshoot:
                    mildest = m
                    least_overshoot = overshoot
        if newly_broken <= _MOST_NEWLY_BROKEN:
            return
        work[SLACK, mildest] = 0.0


@kernel()
def _guess_ratios(
    rate_weight: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    ratio: Floats,
    power: Floats,
    work: Floats,
) -> None:
    """Guess the multipliers from one limit: a mean of those that are broken, leaning to the worst."""
    limits, subcarriers = weight.shape
    for k in spans(subcarriers):
        work[MIXED_WEIGHT, k] = 0.0
    mixed_budget = 0.0
    for m in range(limits):
        if work[SLACK, m] < 0.0:
            overshoot = -work[SLACK, m] / budget[m]
            mixed_budget += overshoot
            ratio[m] = overshoot / budget[m]
            for k in spans(subcarriers):
                work[MIXED_WEIGHT, k] += ratio[m] * weight[m, k]
    floor = work[FLOOR][:subcarriers]
    mixed_ratio = fill_one(floor, rate_weight, work[MIXED_WEIGHT], mixed_budget, price, 0.0, power) / price
    for m in range(limits):
        ratio[m] *= mixed_ratio
