"""Optimal loading under chance constraints.

With the saddle point held, Chernoff's bound makes a quantile a sum over subcarriers: each costs its
cumulant generating function over s, which grows faster than its power. Each round loads the slot as a
knapsack with those costs, finds the real quantiles, and takes the next saddle points and budgets from that
allocation scaled onto each limit. Only an allocation whose real quantiles are within the limits is kept.
"""

import math

import numpy as np

from linksim.allocation.chance.quantile import ChanceLimits, linearise
from linksim.allocation.chance.upgrades import upgrade
from linksim.allocation.interface import Allocation
from linksim.allocation.loading.exchange import round_greedily, search
from linksim.allocation.loading.optimal import LoadWorkspace, blame, load_workspace
from linksim.allocation.loading.options import ORIGIN, POWER, PROFIT, list_options, price_limits, relax
from linksim.allocation.users import Candidates
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import kernel
from linksim.theory.inversion import FAST, lay_contour

# Rows of scratch memory, by subcarrier and by limit.
_POWER, _TANGENT, _BEND, _ROWS = range(4)
_UNLIMITED, _BUDGET, _MULTIPLIER, _TILT, _SHARE, _MARGIN, _REFUSED, _LIMIT_ROWS = range(8)
_NODES = 200  # The effort of a search.
_ROUNDS = 4
_MOST_ROUNDS = 40  # While no allocation has been within the limits.
_GOOD_ENOUGH = 4e-3  # A duality gap, or a gain, below this share of the objective is not pursued.


def load_within_chances(
    among: Candidates, needs: Floats, steps: Floats, mean_gain: Floats, limits: ChanceLimits, price: float
) -> Allocation:
    """The users, bits and powers with the largest ``Σ worth·bits - price·ΣP`` in each slot.

    Args:
        among: Who may be served.
        needs: ``[step]``, each constellation's power as a multiple of the floor.
        steps: ``[step]``, their bits, ascending.
        mean_gain: ``[slot, limit, subcarrier]``, ``|m|²``.
        limits: The constraints.
        price: μP.
    """
    slots, count, subcarriers = mean_gain.shape
    power, origin = np.zeros((slots, subcarriers)), np.zeros((slots, subcarriers), np.int32)
    binding = np.zeros((slots, count), bool)
    workspace = load_workspace(len(among.worth), len(steps), count, subcarriers)
    contour, rows = lay_contour(FAST, subcarriers), np.empty((_ROWS, subcarriers))
    state, weight = np.full((_LIMIT_ROWS, count), np.inf), np.empty((count, subcarriers))
    options, picks = np.empty_like(workspace[0]), np.empty(subcarriers, np.int32)
    _load_each(
        among.floor, among.worth, needs, steps, mean_gain, limits, price,
        contour, rows, state, weight, options, picks, workspace, power, origin,
    )  # fmt: skip
    upgrade(among, needs, steps, mean_gain, limits, price, power, origin)
    choice, step = np.divmod(origin, len(steps))
    bits = np.where(power > 0, steps.astype(np.int8)[step], 0)
    _blame_each(
        among.floor, among.worth, needs, steps, mean_gain, limits, price,
        contour, rows, weight, workspace[1], choice, power, bits, binding,
    )  # fmt: skip
    return Allocation(power, among.served(choice), bits, binding)


@kernel()
def _load_each(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    mean_gain: Floats,
    constraints: ChanceLimits,
    price: float,
    contour: Floats,
    rows: Floats,
    state: Floats,
    weight: Floats,
    options: Floats,
    picks: Ints,
    workspace: LoadWorkspace,
    best: Floats,
    origin: Ints,
) -> None:
    table, work, moves, path = workspace
    variance, limit, collision, score = constraints
    slots, limits, subcarriers = mean_gain.shape
    power, budget, multipliers = rows[_POWER], state[_BUDGET], state[_MULTIPLIER]
    for slot in range(slots):
        gain = mean_gain[slot]
        count = list_options(floor[slot], worth, needs, steps, gain, state[_UNLIMITED], price, options, work)
        for k in range(subcarriers):
            power[k] = 0.0
        for m in range(limits):
            budget[m], state[_SHARE, m], state[_MARGIN, m] = limit[m], 1.0 / limit[m], 1.0
            multipliers[m] = state[_TILT, m] = 0.0
        record = -1.0
        for turn in range(_MOST_ROUNDS):
            _price_options(options, count, gain, variance, state, rows, weight, table)
            bound = price_limits(table, count, weight, budget, worth[-1], multipliers, work)
            profit = round_greedily(table, count, weight, picks, work)
            if turn > 0 and bound - profit > _GOOD_ENOUGH * profit:
                relax(table, count, weight, budget, multipliers, work)
                nodes = _NODES if limits == 1 else 10 * _NODES
                search(table, count, weight, multipliers, bound, profit, picks, work, moves, path, nodes)
            profit = 0.0
            for k in range(subcarriers):
                power[k] = options[POWER, picks[k], k]
                profit += options[PROFIT, picks[k], k]
            if turn > 1 and record >= 0.0 and profit <= record * (1.0 + 0.1 * _GOOD_ENOUGH):
                break

            within, held = True, False
            for m in range(limits):
                quantile, _reach, tilt = linearise(
                    power, gain[m], variance[m], collision[m], score[m], 0.0,
                    contour, rows[_TANGENT], rows[_BEND],
                )  # fmt: skip
                within &= quantile <= limit[m]
                held |= multipliers[m] > 0.0 or state[_REFUSED, m] > 0.0
                if quantile > 0.0:
                    load = quantile / limit[m]
                    if load > 1.0 and turn > 1:  # A margin that grows with each overshoot ends any cycle.
                        state[_MARGIN, m] *= 1.0 - 0.5 * (turn / _MOST_ROUNDS) ** 2
                    state[_TILT, m] = tilt * load
                    state[_SHARE, m] = load**4 / limit[m]
                    budget[m] = 0.0
                    for k in range(subcarriers):
                        budget[m] += _cost(power[k] / load, gain[m, k], variance[m], tilt * load)
                    budget[m] *= state[_MARGIN, m]
            if within and profit > record:
                record = profit
                for k in range(subcarriers):
                    best[slot, k], origin[slot, k] = power[k], int(work[ORIGIN, picks[k]]) if picks[k] else 0
            if (within and not held) or (record >= 0.0 and turn + 1 >= _ROUNDS):
                break


@kernel()
def _blame_each(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    mean_gain: Floats,
    constraints: ChanceLimits,
    price: float,
    contour: Floats,
    rows: Floats,
    weight: Floats,
    work: Floats,
    choice: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
) -> None:
    """Mark the limits that bind, as for linear ones, with each quantile's tangent in its place."""
    variance, limit, collision, score = constraints
    for s in range(len(floor)):
        for m in range(len(limit)):
            linearise(
                power[s], mean_gain[s, m], variance[m], collision[m], score[m], limit[m],
                contour, weight[m], rows[_BEND],
            )  # fmt: skip
        blame(
            floor[s], worth, needs, steps, weight, limit, price,
            choice[s], power[s], bits[s], binding[s], work,
        )  # fmt: skip


@kernel()
def _cost(power: float, gain: float, variance: float, tilt: float) -> float:
    """``C(s)/s`` for one subcarrier, in watts at the primary receiver; ``tilt`` is ``s·v``."""
    x = tilt * power
    if x >= 1.0:
        return math.inf
    return power * (gain / (1.0 - x) + variance * (-math.log1p(-x) / x if x != 0.0 else 1.0))


@kernel()
def _price_options(
    options: Floats,
    count: int,
    gain: Floats,
    variance: Floats,
    state: Floats,
    rows: Floats,
    weight: Floats,
    table: Floats,
) -> None:
    """Copy the options to the table, with a size in place of each power, so that ``weight·size`` is its cost.

    That is exact for one limit. For several it is exact at the present option, and elsewhere on average.
    """
    limits, subcarriers = gain.shape
    for m in range(limits):
        state[_REFUSED, m] = 0.0
    for k in range(subcarriers):
        table[POWER, 0, k] = table[PROFIT, 0, k] = 0.0
        anchor, anchored = 0.0, 0.0
        for row in range(1, count):
            power, profit, size = options[POWER, row, k], options[PROFIT, row, k], 0.0
            for m in range(limits if power > 0.0 else 0):
                cost = _cost(power, gain[m, k], variance[m], state[_TILT, m])
                size += state[_SHARE, m] * cost
                if cost > state[_BUDGET, m]:
                    state[_REFUSED, m], profit, size = 1.0, -math.inf, 0.0
                    break
            table[POWER, row, k], table[PROFIT, row, k] = size, profit
            if size > 0.0 and (anchor == 0.0 or power == rows[_POWER, k]):
                anchor, anchored = power, size
        for m in range(limits):
            weight[m, k] = (
                _cost(anchor, gain[m, k], variance[m], state[_TILT, m]) / anchored if anchor > 0.0 else 0.0
            )
