"""The Lagrangian relaxation of optimal loading, and its rounding.

With a price on each limit, subcarriers choose alone. Their picks may break a limit or leave room, so they
are then rounded greedily to an allocation that fits.
"""

import math

from linksim.allocation.loading.table import (
    COST,
    EARNED,
    LAST_ERROR,
    MERIT,
    PICK,
    POWER,
    PROFIT,
    ROOM,
    SLACK,
    SPENT,
    STEP_SIZE,
    TARGET,
    TRIED_MULTIPLIER,
    find_room,
    rows_of,
)
from linksim.allocation.water_filling.many_limits import CURVATURE, newton_direction
from linksim.allocation.water_filling.many_limits import SLACK as NEWTON_SLACK
from linksim.allocation.water_filling.many_limits import STEP as NEWTON_STEP
from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel
from linksim.core.vectors.access import dot, indices_where, spans
from linksim.core.vectors.functions import (
    everywhere,
    largest_of,
    maximum,
    minimum,
    multiply_add,
    sum_of,
    where,
)

_TRIALS_FOR_ONE_LIMIT = 12  # The most sets of multipliers that are tried.
_TRIALS_FOR_MANY_LIMITS = 40
_GOOD_ENOUGH = 1e-3  # What further trials might take off the bound, as a share of it.
_BUDGETS_SHARE = 0.5  # The first multipliers value the budgets at no more than this share of the free profit.
# A multiplier moves by its step size times its limit's error. The size grows while the error keeps its sign,
# and is cut when that turns.
_FIRST_STEP_SIZE = 0.8
_STEP_GROWTH = 1.3
_STEP_CUT = 0.4
_LONGEST_MOVE = 8.0  # As a multiple of the multiplier.
# The error is a limit's excess over the root of its load, which is held between these.
_LEAST_LOAD = 0.25
_MOST_LOAD = 1e3


@kernel()
def relax(table: Floats, weight: Floats, budget: Floats, multipliers: Floats, work: Floats) -> float:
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
        rows, whole = rows_of(work, k)
        for row in rows:
            power = table[POWER, row, whole]
            net_profit = multiply_add(-cost, power, table[PROFIT, row, whole])
            better = net_profit > earned
            earned = maximum(earned, net_profit)
            spent = where(better, power, spent)
            pick = where(better, row, pick)
        work[COST, whole] = cost
        work[SPENT, whole] = spent
        work[PICK, whole] = pick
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
    unlimited_profit = relax(table, weight, budget, multipliers, work)
    broken = 0
    for m in range(limits):
        broken += work[SLACK, m] < 0.0
    if broken == 0:
        return unlimited_profit

    # In water-filling, η·B is below the rate weight over ln 2 for each subcarrier.
    value_of_budgets = minimum(_BUDGETS_SHARE * unlimited_profit, largest_rate_weight * subcarriers / LN2)
    for m in range(limits):
        if not work[SLACK, m] < 0.0:
            tried[m] = 0.0
        elif not 0.0 < tried[m] < math.inf:
            tried[m] = value_of_budgets / (broken * budget[m])
        work[STEP_SIZE, m] = _FIRST_STEP_SIZE
        work[LAST_ERROR, m] = 0.0

    best_bound = math.inf
    last_is_best = False
    for _ in range(_TRIALS_FOR_ONE_LIMIT if broken == 1 else _TRIALS_FOR_MANY_LIMITS):
        bound = relax(table, weight, budget, tried, work)
        last_is_best = bound < best_bound
        best_bound = minimum(bound, best_bound)
        possible_gain = 0.0
        for m in range(limits):
            if last_is_best:
                multipliers[m] = tried[m]
            if not tried[m] > 0.0:
                continue
            load = 1.0 - work[SLACK, m] / budget[m]
            error = (load - 1.0) / math.sqrt(minimum(maximum(load, _LEAST_LOAD), _MOST_LOAD))
            work[STEP_SIZE, m] *= _STEP_GROWTH if error * work[LAST_ERROR, m] >= 0.0 else _STEP_CUT
            work[LAST_ERROR, m] = error
            move = minimum(work[STEP_SIZE, m] * abs(error), _LONGEST_MOVE)
            widest_change = tried[m] if error < 0 else bound / budget[m]
            possible_gain += abs(work[SLACK, m]) * minimum(move, 1.0) * widest_change
            tried[m] *= 1.0 + move if error > 0.0 else 1.0 / (1.0 + move)
        if possible_gain <= _GOOD_ENOUGH * bound:
            break
    return best_bound if last_is_best else relax(table, weight, budget, multipliers, work)


_MOST_NEWTON_STEPS = 5
_ELASTICITY = 1.5  # A pick's power falls by so many per cent, on average, as its cost rises by one.
_LEAST_VALUE = 0.2  # The budget of a broken limit counts as at least this share of the bound.
_CAUTION = 1.2  # The picks change in jumps, so each step is shorter than the last by this factor.


@kernel()
def balance_limits(
    table: Floats,
    weight: Floats,
    budget: Floats,
    price: Floats,
    tolerance: float,
    multipliers: Floats,
    work: Floats,
    newton_work: Floats,
) -> float:
    """As `price_limits`, but closer and quicker, from nearby multipliers and with many subcarriers on.

    The dual is then nearly smooth, and curves as water-filling's does, so Newton's method serves. It acts
    on the reciprocals of the loads, which are nearly linear in the multipliers. It ends once the limits'
    excesses and room are worth at most the share ``tolerance`` of the bound, and returns infinity if it does
    not get there. ``price`` is each subcarrier's, and ``newton_work`` is from `fill_workspace`.
    """
    limits, subcarriers = weight.shape
    elasticity = _ELASTICITY
    for _ in range(_MOST_NEWTON_STEPS):
        bound = relax(table, weight, budget, multipliers, work)
        imbalance = 0.0
        for m in range(limits):
            slack = work[SLACK, m]
            least = _LEAST_VALUE * bound / budget[m] if slack < 0.0 else 0.0
            imbalance += maximum(multipliers[m], least) * abs(slack)
            newton_work[NEWTON_SLACK, m] = slack * (1.0 - slack / budget[m])
        if imbalance <= tolerance * bound:
            return bound
        for k in spans(subcarriers):
            newton_work[CURVATURE, k] = elasticity * work[SPENT, k] / (price[k] + work[COST, k])
        elasticity *= _CAUTION
        newton_direction(weight, multipliers, newton_work)
        for m in range(limits):
            multipliers[m] = maximum(0.0, multipliers[m] + newton_work[NEWTON_STEP, m])
    for m in range(limits):  # Where power is free, one that fell to 0 comes back far too small to start from.
        if multipliers[m] * budget[m] < tolerance * bound:
            multipliers[m] = 0.0
    return math.inf


# Steps whose merit is within this share of the best are taken in the same sweep. The window widens by the
# factor at each sweep, which bounds their number.
_FIRST_WINDOW = 1e-2
_WINDOW_GROWTH = 1.5


@kernel()
def round_greedily(table: Floats, weight: Floats, spare: float, picks: Ints, work: Floats) -> float:
    """Step down until the picks fit, then up until no more do, best step first; return their profit.

    It starts from the state that `relax` leaves in ``work``. ``picks`` is the output: each subcarrier's row.
    Picks that fit need not go on up once a limit has less than the share ``spare`` of its load left.
    """
    limits, subcarriers = weight.shape
    limited = False
    for k in range(subcarriers):
        limited |= work[COST, k] > 0.0
        picks[k] = int(work[PICK, k])
        work[EARNED, k] = table[PROFIT, picks[k], k]
    window = _FIRST_WINDOW
    while limited:
        broken = 0
        for m in range(limits):
            if work[SLACK, m] < 0.0:
                for span in spans(subcarriers):  # Going down, ROOM marks the subcarriers that can help.
                    work[ROOM, span] = weight[m, span] + where(broken > 0, work[ROOM, span], 0.0)
                broken += 1
        going_up = broken == 0
        if going_up and spare > 0.0 and _is_full(weight, spare, work):
            break
        if going_up:
            find_room(weight, work)
        best_merit = _find_best_steps(table, subcarriers, going_up, work)
        if best_merit == 0.0:
            break
        least_merit = best_merit / (1.0 + window)
        window = minimum(_WINDOW_GROWTH * window, 1.0)
        for span in spans(subcarriers):
            for k in indices_where(work[MERIT, span] >= least_merit, span):
                row = int(work[TARGET, k])
                change = table[POWER, row, k] - work[SPENT, k]
                if not _still_wanted(weight, k, change, going_up, work):
                    continue
                picks[k] = row
                work[SPENT, k] = table[POWER, row, k]
                work[EARNED, k] = table[PROFIT, row, k]
                for m in range(limits):
                    slack = work[SLACK, m] - change * weight[m, k]
                    # Rounding must not undo a step up.
                    work[SLACK, m] = maximum(slack, 0.0) if going_up else slack
    profit = 0.0
    for k in range(subcarriers):
        profit += work[EARNED, k]
    return profit


@kernel(inline=True)
def _is_full(weight: Floats, spare: float, work: Floats) -> bool:
    """Whether some limit has less than this share of its load left."""
    full = False
    for m in range(len(weight)):
        full |= work[SLACK, m] < spare * dot(weight[m], work[SPENT])
    return full


@kernel(inline=True)
def _still_wanted(weight: Floats, k: int, change: float, going_up: bool, work: Floats) -> bool:
    """After the sweep's earlier steps, whether a step up still fits, or a step down still eases a breach."""
    fits = True
    eases_breach = False
    for m in range(len(weight)):
        if weight[m, k] > 0.0:
            if going_up:
                fits &= not change > work[SLACK, m] / weight[m, k]
            else:
                eases_breach |= work[SLACK, m] < 0.0
    return fits if going_up else eases_breach


@kernel()
def _find_best_steps(table: Floats, subcarriers: int, going_up: bool, work: Floats) -> float:
    """Set each subcarrier's best step and its merit, and return the largest merit.

    The merit of a step up is the profit won per cost; that of a step down is the cost saved per profit lost.
    """
    largest = everywhere(0.0)
    for k in spans(subcarriers):
        spent = work[SPENT, k]
        earned = work[EARNED, k]
        room = work[ROOM, k]
        cost = work[COST, k]
        best = target = everywhere(0.0)
        rows, whole = rows_of(work, k)
        for row in rows:
            change = table[POWER, row, whole] - spent
            won = table[PROFIT, row, whole] - earned
            if going_up:
                merit = where((change > 0.0) & (change <= room), won / (change * cost), 0.0)
            else:
                merit = where((change < 0.0) & (room > 0.0), change * cost / won, 0.0)
            target = where(merit > best, row, target)
            best = maximum(best, merit)
        work[MERIT, k] = best
        work[TARGET, k] = target
        largest = maximum(largest, best)
    best_merit: float = largest_of(largest)
    return best_merit
