"""A slot's choices under optimal loading, and their Lagrangian relaxation.

Each subcarrier takes one option: nothing (row 0), or a candidate at one constellation, exactly at its
threshold. An option's profit is ``worth·bits − price·power``.
"""

import math

import numpy as np

from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import VECTOR_SUMS, kernel

POWER, PROFIT = 0, 1
"""Planes of the table, ``[plane, option, subcarrier]``. A useless option's profit is minus infinity."""
COST, SPENT, EARNED, PICK, ROOM, RATE, TARGET, SLACK, ORIGIN, _TRIED, _GAIN, _ERROR, ROWS = range(13)
"""Rows of the workspace: seven by subcarrier, one of slacks by limit, one of each option's origin."""


@kernel(fastmath=VECTOR_SUMS)
def list_options(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    bits: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    table: Floats,
    work: Floats,
) -> int:
    """Fill the table with the options that pay and that fit by themselves, and return its number of rows."""
    subcarriers = floor.shape[1]
    for m in range(len(budget)):
        work[SLACK, m] = budget[m]
    find_room(weight, work)
    for k in range(subcarriers):
        table[POWER, 0, k] = table[PROFIT, 0, k] = 0.0
    rows = 1
    for candidate in range(len(worth)):
        for k in range(subcarriers):
            work[EARNED, k] = 0.0
        for step in range(len(needs)):
            need, value, useful = needs[step], worth[candidate] * bits[step], 0
            for k in range(subcarriers):
                power = need * floor[candidate, k]
                profit = value - price * power
                good = (profit > work[EARNED, k]) & (power <= work[ROOM, k])
                table[POWER, rows, k] = power if good else 0.0
                table[PROFIT, rows, k] = profit if good else -math.inf
                work[EARNED, k] = profit if good else work[EARNED, k]
                useful += good
            work[ORIGIN, rows] = candidate * len(needs) + step
            rows += useful > 0
    return rows


@kernel()
def find_room(weight: Floats, work: Floats) -> None:
    """Set the power that each subcarrier could add by itself, within the slacks."""
    limits, subcarriers = weight.shape
    for k in range(subcarriers):
        work[ROOM, k] = math.inf
    for m in range(limits):
        slack = work[SLACK, m]
        for k in range(subcarriers):
            room = slack / weight[m, k]
            work[ROOM, k] = room if (weight[m, k] > 0.0) & (room < work[ROOM, k]) else work[ROOM, k]


@kernel(fastmath=VECTOR_SUMS)
def relax(
    table: Floats, rows: int, weight: Floats, budget: Floats, multipliers: Floats, work: Floats
) -> float:
    """Pick each subcarrier's best option with the limits priced at these multipliers, and set the slacks.

    Returns the dual's value, which no allocation within the limits can beat.
    """
    limits, subcarriers = weight.shape
    for k in range(subcarriers):
        work[COST, k] = work[SPENT, k] = work[EARNED, k] = work[PICK, k] = 0.0
    bound = 0.0
    for m in range(limits):
        multiplier = multipliers[m]
        if multiplier > 0.0:
            bound += multiplier * budget[m]
            for k in range(subcarriers):
                work[COST, k] += multiplier * weight[m, k]
    for row in range(1, rows):
        for k in range(subcarriers):
            power, best, spent, pick = table[POWER, row, k], work[EARNED, k], work[SPENT, k], work[PICK, k]
            net = table[PROFIT, row, k] - work[COST, k] * power
            better = 1.0 if net > best else 0.0
            work[EARNED, k] = max(net, best)
            work[SPENT, k] = better * power + (1.0 - better) * spent
            work[PICK, k] = pick + better * (row - pick)
    for k in range(subcarriers):
        bound += work[EARNED, k]
    for m in range(limits):
        used = 0.0
        for k in range(subcarriers):
            used += weight[m, k] * work[SPENT, k]
        work[SLACK, m] = budget[m] - used
    return bound


@kernel()
def price_limits(
    table: Floats, rows: int, weight: Floats, budget: Floats, worth: float, multipliers: Floats, work: Floats
) -> float:
    """Set multipliers near the dual's minimum, relax at them, and return the bound; zeros if nothing binds.

    Each multiplier is scaled by a power of its limit's load, and the exponent is cut when it overshoots.
    """
    limits, subcarriers = weight.shape
    for m in range(limits):
        work[_TRIED, m], multipliers[m] = multipliers[m], 0.0
    best = relax(table, rows, weight, budget, multipliers, work)
    broken = 0
    for m in range(limits):
        broken += work[SLACK, m] < 0.0
    if broken == 0:
        return best
    tried = work[_TRIED][:limits]
    for m in range(limits):
        if not work[SLACK, m] < 0.0:
            tried[m] = 0.0
        elif not 0.0 < tried[m] < math.inf:
            tried[m] = min(0.5 * best, worth * subcarriers / LN2) / (broken * budget[m])
        work[_GAIN, m], work[_ERROR, m] = 0.8, 0.0

    best, last_is_best = math.inf, False
    for _ in range(12 if broken == 1 else 40):
        bound = relax(table, rows, weight, budget, tried, work)
        last_is_best = bound < best
        best = min(bound, best)
        imbalance = 0.0
        for m in range(limits):
            if last_is_best:
                multipliers[m] = tried[m]
            if tried[m] > 0.0:
                load = 1.0 - work[SLACK, m] / budget[m]
                error = (load - 1.0) / math.sqrt(min(max(load, 0.25), 1e3))
                work[_GAIN, m] *= 1.3 if error * work[_ERROR, m] >= 0.0 else 0.4
                work[_ERROR, m] = error
                move = min(work[_GAIN, m] * abs(error), 8.0)
                imbalance += (
                    abs(work[SLACK, m]) * min(move, 1.0) * (tried[m] if error < 0 else bound / budget[m])
                )
                tried[m] *= 1.0 + move if error > 0.0 else 1.0 / (1.0 + move)
        if imbalance <= 1e-3 * bound:
            break
    return best if last_is_best else relax(table, rows, weight, budget, multipliers, work)


@kernel()
def blame(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    choice: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    work: Floats,
) -> None:
    """Mark the limits that bind, as `load_slot` defines it."""
    limits, subcarriers = weight.shape
    for m in range(limits):
        used = 0.0
        for k in range(subcarriers):
            used += weight[m, k] * power[k]
        binding[m], work[SLACK, m] = False, budget[m] - used
    for k in range(subcarriers):
        work[EARNED, k] = (worth[choice[k]] * bits[k] - price * power[k]) * (1.0 + 1e-12)
        work[SPENT, k] = 0.0  # The most power that would pay better.
    for candidate in range(len(worth)):
        for step in range(len(steps)):
            need, value = needs[step], worth[candidate] * steps[step]
            for k in range(subcarriers):
                other = need * floor[candidate, k]
                work[SPENT, k] = max(
                    work[SPENT, k], other if value - price * other > work[EARNED, k] else 0.0
                )
    find_room(weight, work)
    for m in range(limits):
        for k in range(subcarriers):
            if work[SPENT, k] > power[k] and work[SLACK, m] / weight[m, k] == work[ROOM, k] < np.inf:
                binding[m] = True
                break
