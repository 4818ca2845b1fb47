"""Optimal loading under chance constraints.

Each round loads the slot as a knapsack with a cost for each subcarrier and a budget for each limit, finds
the real quantiles, and fits the next round's costs to that loading. Only a loading whose real quantiles are
within the limits is kept.

With independent errors and the saddle point s held, Chernoff's bound makes a quantile a sum over subcarriers.
Each costs its cumulant generating function over s, which grows faster than its power. A coupled limit has
no such sum. Its costs are linear, with the mean of the quantile's tangents so far, as in Frank and Wolfe's
method: the last tangent alone would send the power back and forth between the fades.

With many subcarriers on, the relaxation is nearly exact, and the costs settle in a round or two. The rounds
after that only mend the loading at fixed costs, until it lands on the limits. The search ends once the gap to
the dual bound is small, or too small for one more step of bits.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.chance.constraints import (
    ChanceLimits,
    Constraints,
    JointPosteriors,
    first_tangent,
    fit_tangent,
    linearise,
    mean_tangent,
    start_slot,
)
from linksim.allocation.chance.quantile import Quantile
from linksim.allocation.chance.upgrades import (
    Picks,
    UpgradeWorkspace,
    clear_picks,
    copy_measured,
    empty_picks,
    upgrade,
    upgrade_workspace,
)
from linksim.allocation.interface import Allocation
from linksim.allocation.loading.optimal import Loaded, mark_binding
from linksim.allocation.loading.relaxation import balance_limits, price_limits, relax, round_greedily
from linksim.allocation.loading.search import LoadWorkspace, improve, load_workspace
from linksim.allocation.loading.table import (
    ORIGIN,
    PICK,
    POWER,
    PROFIT,
    SEVERAL,
    Options,
    candidate_and_step,
    least_gain,
    list_options,
    rows_of,
)
from linksim.allocation.users import Candidates
from linksim.allocation.water_filling.many_limits import fill_workspace
from linksim.allocation.water_filling.one_limit import LN2
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import row_sum, spans
from linksim.core.vectors.exponential import logarithm
from linksim.core.vectors.functions import any_of, everywhere, sum_of, where
from linksim.core.vectors.types import Vector

_TANGENT_DELAY = 4.0  # Frank and Wolfe's step is 2/(round + 2). Starting later keeps half of the first costs.
_LOAD_EXPONENT = (
    4  # A limit's part in an option's size is this power of its load, so the fullest counts most.
)


class Costs(NamedTuple):
    """The costs of one slot. P watts cost ``P·(gain/(1 - x) - variance·ln(1 - x)/x)``, with ``x = tilt·P``.

    Attributes:
        gain: ``[limit, subcarrier]``, ``|m|²``; under a coupled limit, the mean of the tangents.
        weight: ``[limit, subcarrier]``, the cost of a unit of size, from `size_options`.
        variance: ``[limit]``, v; 0 under a coupled limit.
        tilt: ``[limit]``, ``s·v``, per watt sent.
        budget: ``[limit]``, in watts at the primary receiver.
        importance: ``[limit]``, the limit's part in an option's size, per watt.
        refused: ``[limit]``, 1 if some option costs more than the whole budget, or else 0.
    """

    gain: Floats
    weight: Floats
    variance: Floats
    tilt: Floats
    budget: Floats
    importance: Floats
    refused: Floats


def empty_costs(limits: int, subcarriers: int) -> Costs:
    """Memory for the costs of one slot."""
    return Costs(*aligned_zeros(2, limits, subcarriers), *np.empty((5, limits)))


@kernel()
def start_costs(limits: ChanceLimits, joint: JointPosteriors | None, slot: int, costs: Costs) -> None:
    """Set the costs of the first round: a coupled limit's `first_tangent`, or else the mean gains."""
    for m in range(len(limits.limit)):
        if limits.coupled[m]:
            first_tangent(limits, joint, slot, m, costs.weight[m], costs.gain[m])
            costs.variance[m] = 0.0
        else:
            for k in spans(costs.gain.shape[1]):
                costs.gain[m, k] = limits.mean_gain[slot, m, k]
            costs.variance[m] = limits.variance[m, 0]
        costs.tilt[m] = costs.refused[m] = 0.0
        costs.budget[m] = limits.limit[m]
        costs.importance[m] = 1.0 / limits.limit[m]


@kernel()
def average_tangent(tangent: Floats, round_number: int, gain: Floats) -> None:
    """Move a coupled limit's costs towards the newest tangent, by a step that shrinks with the rounds."""
    step = 2.0 / (round_number + _TANGENT_DELAY)
    for k in spans(len(gain)):
        gain[k] += step * (tangent[k] - gain[k])


@kernel()
def refit_costs(m: int, limit: float, power: Floats, quantile: Quantile, costs: Costs) -> None:
    """Make limit m's costs right for these powers scaled onto it: they then use up its budget exactly."""
    load = quantile.level / limit
    costs.tilt[m] = quantile.tilt * load if costs.variance[m] > 0.0 else 0.0
    costs.importance[m] = load**_LOAD_EXPONENT / limit
    scale = 1.0 / load
    budget = everywhere(0.0)
    for k in spans(len(power)):
        budget += _cost(power[k] * scale, costs.gain[m, k], costs.variance[m], costs.tilt[m])
    costs.budget[m] = sum_of(budget)


@kernel()
def size_options(listed: Floats, work: Floats, present: Floats, costs: Costs, table: Floats) -> None:
    """Copy the options to the table with a size in place of each power, so that ``weight·size`` is its cost.

    That is exact for one limit. For several it is exact at the present option, and elsewhere on average.

    Args:
        listed: ``[plane, row, subcarrier]``, from `list_options`.
        work: As that left it.
        present: ``[subcarrier]``, the powers of the last round.
        costs: Its weights and refusals are set.
        table: The output, shaped like ``listed``.
    """
    limits, subcarriers = costs.gain.shape
    for m in range(limits):
        costs.refused[m] = 0.0
    for k in spans(subcarriers):
        exact_power = exact_size = everywhere(0.0)  # Of the option whose costs are to be exact.
        rows, whole = rows_of(work, k)
        for row in rows:
            power = listed[POWER, row, whole]
            size = everywhere(0.0)
            allowed = power > 0.0
            for m in range(limits):
                cost = _cost(power, costs.gain[m, k], costs.variance[m], costs.tilt[m])
                size += costs.importance[m] * cost
                refused = allowed & (cost > costs.budget[m])
                if any_of(refused):
                    costs.refused[m] = 1.0
                    allowed = allowed & ~refused
            size = where(allowed, size, 0.0)
            table[POWER, row, whole] = size
            table[PROFIT, row, whole] = where(allowed | (power == 0.0), listed[PROFIT, row, whole], -math.inf)
            exact = (size > 0.0) & ((exact_power == 0.0) | (power == present[k]))
            exact_power = where(exact, power, exact_power)
            exact_size = where(exact, size, exact_size)
        for m in range(limits):
            cost = _cost(exact_power, costs.gain[m, k], costs.variance[m], costs.tilt[m])
            costs.weight[m, k] = where(exact_power > 0.0, cost / exact_size, 0.0)


@kernel(inline=True)
def _cost(power: Vector, gain: Vector, variance: float, tilt: float) -> Vector:
    """``C(s)/s`` for each subcarrier, in watts at the primary receiver."""
    if tilt == 0.0:
        return power * (gain + variance)
    rest = 1.0 - tilt * power
    # Taking x back from the rounded 1 - x keeps the digits of the ratio where x is small.
    ratio = where(rest == 1.0, 1.0, logarithm(rest) / (rest - 1.0))
    return where(rest > 0.0, power * (gain / rest + variance * ratio), math.inf)


_FREE_ROUNDS = 2  # The first rounds only fit the costs: they neither end the search nor narrow a margin.
_ROUNDS = 4  # The search ends after so many, if a loading has been within the limits.
_MOST_ROUNDS = 40  # While no loading has been within the limits.
_GOOD_ENOUGH = 4e-3  # A duality gap, or a gain, below this share of the objective is not pursued.
_LEAST_PROGRESS = 0.1 * _GOOD_ENOUGH  # A round that adds less than this share of the profit is the last.
_LAST_CUT = 0.5  # An overshoot cuts the budget by a share that grows as the round squared, up to this.
_SMALL_GAP = 2e-3  # The search ends at a loading that is within this share of the dual bound.
_MANY = 128  # From so many subcarriers on, a step is small beside a limit.
_SPARE = 1e-3  # So much of a limit may then be left, since the next measurement may find as much more.
_STEADY = 0.12  # And if no more than this share of them changed in a round, the tangents are kept.
# What the relaxation may then leave of the budgets, or exceed them by, as a share of the bound.
_FIRST_IMBALANCE = 2e-2
_IMBALANCE = 2e-3


class _Solved(NamedTuple):
    """A round's knapsack.

    Attributes:
        profit: That of its picks.
        bound: The dual's, which no picks within the budgets can beat.
        on: The subcarriers that carry power.
        changed: Those whose power differs from the last round's.
    """

    profit: float
    bound: float
    on: int
    changed: int


class _Workspace(NamedTuple):
    """Scratch memory for one slot."""

    knapsack: LoadWorkspace
    newton: Floats  # For `balance_limits`.
    costs: Costs
    upgrades: UpgradeWorkspace
    best: Picks
    listed: Floats  # [plane, option, subcarrier], the options with their real powers.
    row: Ints  # [subcarrier], this round's option in that list.
    power: Floats  # [subcarrier], this round's.
    multiplier: Floats  # [limit]
    margin: Floats  # [limit], the share of its budget that the knapsack may use.
    unlimited: Floats  # [limit], infinite.


def load_within_chances(among: Candidates, options: Options, constraints: Constraints) -> Allocation:
    """The users, bits and powers with the largest ``Σ rate_weight·bits - price·P`` in each slot.

    Args:
        among: Who may be served.
        options: Their constellations, with the power that each needs.
        constraints: The limits.
    """
    slots, candidates, subcarriers = options.floor.shape
    count = len(constraints.limits.limit)
    knapsack = load_workspace(candidates, len(options.bits), count, subcarriers)
    scratch = _Workspace(
        knapsack=knapsack,
        newton=fill_workspace(count, subcarriers),
        costs=empty_costs(count, subcarriers),
        upgrades=upgrade_workspace(count, subcarriers),
        best=empty_picks(count, subcarriers),
        listed=aligned_zeros(*knapsack.table.shape),
        row=np.empty(subcarriers, np.int32),
        power=aligned_zeros(subcarriers),
        multiplier=np.empty(count),
        margin=np.empty(count),
        unlimited=np.full(count, np.inf),
    )
    loaded = Loaded(
        choice=np.empty((slots, subcarriers), np.int32),
        power=np.empty((slots, subcarriers)),
        bits=np.empty((slots, subcarriers), np.int8),
        binding=np.empty((slots, count), bool),
    )
    _load_each(options, constraints.limits, constraints.joint, scratch, loaded)
    return Allocation(loaded.power, among.served(loaded.choice), loaded.bits, loaded.binding)


@kernel()
def _load_each(
    options: Options, limits: ChanceLimits, joint: JointPosteriors | None, scratch: _Workspace, loaded: Loaded
) -> None:
    for slot in range(len(loaded.power)):
        start_slot(limits, joint, slot)
        best = scratch.best
        if not _load_in_rounds(options, limits, joint, slot, scratch):
            best = upgrade(options, limits, joint, slot, scratch.upgrades, best)
        for k in range(len(best.power)):
            candidate, step = candidate_and_step(options, best.option[k])
            loaded.choice[slot, k] = candidate
            loaded.power[slot, k] = best.power[k]
            loaded.bits[slot, k] = np.int32(options.bits[step]) if best.power[k] > 0.0 else 0

        # A limit binds as a linear one would, with the quantile's tangent in its place; or with the mean
        # gains, if the quantile is surely below it.
        tangent = best.measured.tangent
        for m in range(len(limits.limit)):
            if best.measured.bound[m] < limits.limit[m]:
                mean_tangent(limits, slot, m, tangent[m])
        mark_binding(options, slot, tangent, limits.limit, loaded, scratch.knapsack.work)


@inlined
def _load_in_rounds(
    options: Options, limits: ChanceLimits, joint: JointPosteriors | None, slot: int, scratch: _Workspace
) -> bool:
    """Set ``scratch.best`` to the most profitable of the rounds' loadings that is within the limits.

    Returns:
        Whether it is so near the dual bound that no step up is worth trying.
    """
    best = scratch.best
    work = scratch.knapsack.work
    list_options(options, slot, limits.mean_gain[slot], scratch.unlimited, scratch.listed, work)
    start_costs(limits, joint, slot, scratch.costs)
    clear_picks(limits, slot, best)
    for span in spans(len(scratch.power)):
        scratch.power[span] = 0.0
    on = len(scratch.power)
    # Water-filling with every subcarrier on, and free power, values all the budgets at so many bits.
    value = on * row_sum(options.rate_weight) / (len(options.rate_weight) * LN2) if on >= _MANY else 0.0
    for m in range(len(limits.limit)):
        scratch.multiplier[m] = value / (len(limits.limit) * limits.limit[m])
        scratch.margin[m] = 1.0

    best_profit = -1.0  # Until a loading has been within the limits.
    for round_number in range(_MOST_ROUNDS):
        solved = _solve_knapsack(options, slot, round_number, on >= _MANY, scratch)
        profit, bound, on, changed = solved
        if (
            round_number >= _FREE_ROUNDS
            and best_profit >= 0.0
            and profit <= best_profit * (1.0 + _LEAST_PROGRESS)
        ):
            break
        steady = on >= _MANY and changed <= _STEADY * on
        within, constrained, room_value = _check_and_refit(limits, joint, slot, round_number, steady, scratch)
        if within and profit > best_profit:
            best_profit = profit
            for k in range(len(scratch.power)):
                best.power[k] = scratch.power[k]
                best.profit[k] = scratch.listed[PROFIT, scratch.row[k], k]
                best.option[k] = int(scratch.listed[ORIGIN, scratch.row[k], k])
            copy_measured(scratch.upgrades.tried, best.measured)
        if within and round_number > 0 and on >= SEVERAL:
            gap = max(bound - profit, room_value)
            costs_hold = steady or not _any(limits.coupled)
            is_small = costs_hold and gap <= _SMALL_GAP * profit
            if is_small or gap < least_gain(options, slot, scratch.power, profit):
                return constrained
        if (within and not constrained) or (best_profit >= 0.0 and round_number + 1 >= _ROUNDS):
            break
    return False


@kernel(inline=True)
def _any(values: Floats | Bools) -> bool:
    found = False
    for i in range(len(values)):
        found |= values[i] > 0
    return found


@inlined
def _solve_knapsack(
    options: Options, slot: int, round_number: int, many_on: bool, scratch: _Workspace
) -> _Solved:
    """Set this round's options and powers at the present costs. ``many_on`` is said of the last round."""
    work = scratch.knapsack.work
    costs = scratch.costs
    multiplier = scratch.multiplier
    if many_on and not _any(costs.variance):  # The costs are linear, so a power is its own size.
        table = scratch.listed
        weight = costs.gain
    else:
        table = scratch.knapsack.table
        weight = costs.weight
        size_options(scratch.listed, work, scratch.power, costs, table)

    bound = math.inf
    if many_on and _any(multiplier):
        tolerance = _IMBALANCE if round_number else _FIRST_IMBALANCE
        bound = balance_limits(
            table, weight, costs.budget, options.price[slot], tolerance, multiplier, work, scratch.newton
        )
    if bound == math.inf:
        bound = price_limits(table, weight, costs.budget, options.rate_weight[-1], multiplier, work)

    if many_on and round_number == 0:  # It only fits the costs, so it need not keep to their budgets.
        for k in range(len(scratch.row)):
            scratch.row[k] = int(work[PICK, k])
    else:
        profit = round_greedily(table, weight, _SPARE if many_on else 0.0, scratch.row, work)
        gain = least_gain(options, slot, scratch.power, profit)
        if round_number > 0 and bound - profit > max(gain, _GOOD_ENOUGH * profit):
            relax(table, weight, costs.budget, multiplier, work)
            search = LoadWorkspace(table, work, scratch.knapsack.moves, scratch.knapsack.path)
            improve(search, weight, multiplier, bound, profit, gain, scratch.row)

    profit = 0.0
    on = changed = 0
    for k in range(len(scratch.power)):
        power = scratch.listed[POWER, scratch.row[k], k]
        on += power > 0.0
        changed += power != scratch.power[k]
        scratch.power[k] = power
        profit += scratch.listed[PROFIT, scratch.row[k], k]
    return _Solved(profit, bound, on, changed)


@inlined
def _check_and_refit(
    limits: ChanceLimits,
    joint: JointPosteriors | None,
    slot: int,
    round_number: int,
    steady: bool,
    scratch: _Workspace,
) -> tuple[bool, bool, float]:
    """Fit the costs to this round's powers. Steady ones keep the coupled limits' tangents.

    Returns:
        Whether the powers are within the limits; whether any holds them back; and the bits that the room
        which they leave is worth.
    """
    costs = scratch.costs
    tried = scratch.upgrades.tried
    curvature = scratch.upgrades.curvature
    within = True
    constrained = False
    room_value = 0.0
    for m in range(len(limits.limit)):
        limit = limits.limit[m]
        tangent = tried.tangent[m]
        for k in spans(len(tangent)):
            tangent[k] = costs.gain[m, k]
        quantile = linearise(limits, joint, slot, m, scratch.power, 0.0, not steady, tangent, curvature)
        tried.quantile[m] = quantile.level
        tried.bound[m] = quantile.bound
        within &= quantile.level <= limit
        constrained |= scratch.multiplier[m] > 0.0 or costs.refused[m] > 0.0
        room_value += scratch.multiplier[m] * costs.budget[m] * (1.0 - quantile.level / limit)
        # A margin that grows at each overshoot ends any cycle.
        if quantile.level > limit and round_number >= _FREE_ROUNDS:
            scratch.margin[m] *= 1.0 - _LAST_CUT * (round_number / _MOST_ROUNDS) ** 2
        if quantile.level > 0.0:
            if limits.coupled[m]:
                fit_tangent(scratch.power, quantile.level, costs.gain[m])
                average_tangent(tangent, round_number, costs.gain[m])
            refit_costs(m, limit, scratch.power, quantile, costs)
            costs.budget[m] *= scratch.margin[m]
    return within, constrained, room_value
