"""The Lagrangian relaxation of optimal loading: with a price on each limit, subcarriers choose alone."""

import math

from linksim.allocation.loading.table import (
    COST,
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
from linksim.core.kernel import kernel
from linksim.core.vectors.functions import everywhere, maximum, minimum, multiply_add, sum_of, where
from linksim.core.vectors.rows import dot
from linksim.core.vectors.spans import spans

_TRIALS_FOR_ONE_LIMIT = 12
_TRIALS_FOR_MANY_LIMITS = 40
_GOOD_ENOUGH = 1e-3  # What further trials might take off the bound, as a share of it.


@kernel()
def relax(
    table: Floats, rows: int, weight: Floats, budget: Floats, multipliers: Floats, work: Floats
) -> float:
    """Pick each subcarrier's best row with the limits priced at these multipliers, and set the slacks.

    Returns the dual's value, ``η·B + Σk max(profit − (η @ weight)·power)``, which no allocation within the
    limits can beat.
    """
    limits, subcarriers = weight.shape
    earnings = everywhere(0.0)
    for k in spans(subcarriers):
        cost = earned = spent = pick = everywhere(0.0)
        for m in range(limits):
            if multipliers[m] > 0.0:
                cost = multiply_add(multipliers[m], weight[m, k], cost)
        for row in range(1, rows):
            power = table[POWER, row, k]
            net_profit = multiply_add(-cost, power, table[PROFIT, row, k])
            better = net_profit > earned
            earned = maximum(earned, net_profit)
            spent = where(better, power, spent)
            pick = where(better, row, pick)
        work[COST, k] = cost
        work[SPENT, k] = spent
        work[PICK, k] = pick
        earnings += earned
    bound: float = sum_of(earnings)
    for m in range(limits):
        if multipliers[m] > 0.0:
            bound += multipliers[m] * budget[m]
        work[SLACK, m] = budget[m] - dot(weight[m], work[SPENT, :subcarriers])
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
    value_of_budgets = minimum(0.5 * unlimited_profit, largest_rate_weight * subcarriers / LN2)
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
        best_bound = minimum(bound, best_bound)
        possible_gain = 0.0
        for m in range(limits):
            if last_is_best:
                multipliers[m] = tried[m]
            if not tried[m] > 0.0:
                continue
            load = 1.0 - work[SLACK, m] / budget[m]
            error = (load - 1.0) / math.sqrt(minimum(maximum(load, 0.25), 1e3))
            work[STEP_SIZE, m] *= 1.3 if error * work[LAST_ERROR, m] >= 0.0 else 0.4
            work[LAST_ERROR, m] = error
            move = minimum(work[STEP_SIZE, m] * abs(error), 8.0)
            widest_change = tried[m] if error < 0 else bound / budget[m]
            possible_gain += abs(work[SLACK, m]) * minimum(move, 1.0) * widest_change
            tried[m] *= 1.0 + move if error > 0.0 else 1.0 / (1.0 + move)
        if possible_gain <= _GOOD_ENOUGH * bound:
            break
    return best_bound if last_is_best else relax(table, rows, weight, budget, multipliers, work)
