"""The Lagrangian relaxation of optimal loading: with a price on each limit, subcarriers choose alone."""

import math

from linksim.allocation.loading.table import (
    COST,
    EARNED,
    LAST_ERROR,
    PICK,
    POWER,
    PROFIT,
    SLACK,
    SPENT,
    STEP_SIZE,
    TRIED_MULTIPLIER,
)
from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Floats
from linksim.core.kernel import VECTOR_SUMS, kernel

_TRIALS_FOR_ONE_LIMIT = 12
_TRIALS_FOR_MANY_LIMITS = 40
_GOOD_ENOUGH = 1e-3  # What further trials might take off the bound, as a share of it.


@kernel(fastmath=VECTOR_SUMS)
def relax(
    table: Floats, rows: int, weight: Floats, budget: Floats, multipliers: Floats, work: Floats
) -> float:
    """Pick each subcarrier's best row with the limits priced at these multipliers, and set the slacks.

    Returns the dual's value, ``η·B + Σk max(profit − (η @ weight)·power)``, which no allocation within the
    limits can beat.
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
            power = table[POWER, row, k]
            best = work[EARNED, k]
            spent = work[SPENT, k]
            pick = work[PICK, k]
            net_profit = table[PROFIT, row, k] - work[COST, k] * power
            better = 1.0 if net_profit > best else 0.0  # A factor, because a branch would not vectorise.
            work[EARNED, k] = max(net_profit, best)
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
    table: Floats,
    rows: int,
    weight: Floats,
    budget: Floats,
    largest_rate_weight: float,
    multipliers: Floats,
    work: Floats,
) -> float:
    """Set multipliers near the dual's minimum, `relax` at them, and return the bound.

    Each multiplier is raised while its limit is broken, and lowered while it has room. Its step grows as long
    as the direction holds, and is cut when it turns. ``multipliers`` says where to start (zeros if unknown),
    and ends as zeros if no limit binds.
    """
    limits, subcarriers = weight.shape
    tried = work[TRIED_MULTIPLIER][:limits]
    for m in range(limits):
        tried[m] = multipliers[m]
        multipliers[m] = 0.0
    unlimited_profit = relax(table, rows, weight, budget, multipliers, work)
    broken = 0
    for m in range(limits):
        broken += work[SLACK, m] < 0.0
    if broken == 0:
        return unlimited_profit

    # In water-filling, η·B is below the rate weight over ln 2 for each subcarrier.
    value_of_budgets = min(0.5 * unlimited_profit, largest_rate_weight * subcarriers / LN2)
    for m in range(limits):
        if not work[SLACK, m] < 0.0:
            tried[m] = 0.0
        elif not 0.0 < tried[m] < math.inf:
            tried[m] = value_of_budgets / (broken * budget[m])
        work[STEP_SIZE, m] = 0.8
        work[LAST_ERROR, m] = 0.0

    best_bound = math.inf
    last_is_best = False
    for _ in range(_TRIALS_FOR_ONE_LIMIT if broken == 1 else _TRIALS_FOR_MANY_LIMITS):
        bound = relax(table, rows, weight, budget, tried, work)
        last_is_best = bound < best_bound
        best_bound = min(bound, best_bound)
        possible_gain = 0.0
        for m in range(limits):
            if last_is_best:
                multipliers[m] = tried[m]
            if not tried[m] > 0.0:
                continue
            load = 1.0 - work[SLACK, m] / budget[m]
            error = (load - 1.0) / math.sqrt(min(max(load, 0.25), 1e3))
            work[STEP_SIZE, m] *= 1.3 if error * work[LAST_ERROR, m] >= 0.0 else 0.4
            work[LAST_ERROR, m] = error
            move = min(work[STEP_SIZE, m] * abs(error), 8.0)
            widest_change = tried[m] if error < 0 else bound / budget[m]
            possible_gain += abs(work[SLACK, m]) * min(move, 1.0) * widest_change
            tried[m] *= 1.0 + move if error > 0.0 else 1.0 / (1.0 + move)
        if possible_gain <= _GOOD_ENOUGH * bound:
            break
    return best_bound if last_is_best else relax(table, rows, weight, budget, multipliers, work)
