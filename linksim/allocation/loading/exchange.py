"""From the relaxed picks of a slot to an allocation within the limits, then to a better one."""

import math

from linksim.allocation.loading.options import (
    COST,
    EARNED,
    PICK,
    POWER,
    PROFIT,
    RATE,
    ROOM,
    SLACK,
    SPENT,
    TARGET,
    find_room,
)
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import kernel

MOVES = 32
"""How many moves up, and how many down, the search considers."""
_RATE, _LOSS, _POWER, _PROFIT, _SUBCARRIER, _ROW, FIELDS = range(7)
_DOWN, _UP = 0, 1
_GOOD_ENOUGH = 2e-3  # A gain below this share of the objective is not looked for.


@kernel()
def round_greedily(table: Floats, rows: int, weight: Floats, picks: Ints, work: Floats) -> float:
    """Step down, then up, by profit per cost, until the picks fit and no more do; return their profit."""
    limits, subcarriers = weight.shape
    limited = False
    for k in range(subcarriers):
        limited |= work[COST, k] > 0.0
        picks[k] = int(work[PICK, k])
        work[EARNED, k] = table[PROFIT, picks[k], k]
    window = 1e-2  # Rates this near the best are taken in the same sweep. It widens, to bound the sweeps.
    while limited:
        broken = 0
        for m in range(limits):
            if work[SLACK, m] < 0.0:
                for k in range(subcarriers):  # Going down, it marks the subcarriers that can help.
                    work[ROOM, k] = weight[m, k] + (work[ROOM, k] if broken else 0.0)
                broken += 1
        fits = broken == 0
        if fits:
            find_room(weight, work)
        best = _rate_steps(table, rows, subcarriers, fits, work)
        if best == 0.0:
            break
        least = best / (1.0 + window)
        window = min(1.5 * window, 1.0)
        for k in range(subcarriers):
            if work[RATE, k] >= least:
                row = int(work[TARGET, k])
                change = table[POWER, row, k] - work[SPENT, k]
                blocked = False
                for m in range(limits):
                    if weight[m, k] > 0.0:
                        blocked |= change > work[SLACK, m] / weight[m, k] if fits else work[SLACK, m] < 0.0
                if blocked != fits:
                    picks[k], work[SPENT, k], work[EARNED, k] = (
                        row,
                        table[POWER, row, k],
                        table[PROFIT, row, k],
                    )
                    for m in range(limits):
                        slack = work[SLACK, m] - change * weight[m, k]
                        work[SLACK, m] = (
                            max(slack, 0.0) if fits else slack
                        )  # Rounding must not undo a step up.
    profit = 0.0
    for k in range(subcarriers):
        profit += work[EARNED, k]
    return profit


@kernel()
def _rate_steps(table: Floats, rows: int, subcarriers: int, up: bool, work: Floats) -> float:
    """Each subcarrier's best step: up, by profit won per cost; down, by cost saved per profit lost."""
    for k in range(subcarriers):
        work[RATE, k] = work[TARGET, k] = 0.0
    for row in range(rows):
        for k in range(subcarriers):
            change, won = table[POWER, row, k] - work[SPENT, k], table[PROFIT, row, k] - work[EARNED, k]
            room, best, target = work[ROOM, k], work[RATE, k], work[TARGET, k]
            paid = change * work[COST, k]
            rate = (won if up else paid) / (paid if up else won)
            allowed = (change > 0.0) & (change <= room) if up else (change < 0.0) & (room > 0.0)
            better = 1.0 if allowed & (rate > best) else 0.0
            work[RATE, k] = rate if better > 0.0 else best
            work[TARGET, k] = target + better * (row - target)
    steepest = 0.0
    for k in range(subcarriers):
        steepest = max(steepest, work[RATE, k])
    return steepest


@kernel()
def search(
    table: Floats,
    rows: int,
    weight: Floats,
    multipliers: Floats,
    bound: float,
    best: float,
    picks: Ints,
    work: Floats,
    moves: Floats,
    path: Ints,
    nodes: int,
) -> None:
    """Improve on ``picks``, whose profit is ``best``, by branch and bound around the relaxed picks.

    As in Pisinger's expanding-core knapsack algorithm, a node that fits tries moves up, and one that does not
    tries moves down, each in order of Lagrangian loss per cost. An allocation falls short of ``bound`` by
    its moves' losses plus the value of its slacks, which prunes the tree. ``nodes`` caps the effort.
    """
    limits, subcarriers = weight.shape
    profit = _list_moves(table, rows, subcarriers, bound - best * (1.0 + _GOOD_ENOUGH), work, moves)
    for k in range(subcarriers):
        work[TARGET, k] = -1.0  # The row that a subcarrier has moved to.
    depth, down, up, loss = 0, 0, 0, 0.0
    # Good allocations mostly lie at a small loss, so the tree is searched within a reach that doubles.
    reach = (bound - best) / (1.0 if limits == 1 else 32.0)
    while nodes > 0:
        nodes -= 1
        fits, excess, spare = True, 0.0, 0.0
        for m in range(limits):
            if multipliers[m] > 0.0:
                excess += multipliers[m] * max(-work[SLACK, m], 0.0)
                spare += multipliers[m] * max(work[SLACK, m], 0.0)
            fits &= work[SLACK, m] >= 0.0
        if fits and profit > best:
            best = profit
            for k in range(subcarriers):
                picks[k] = int(work[TARGET, k] if work[TARGET, k] >= 0.0 else work[PICK, k])

        allowed = bound - best * (1.0 + _GOOD_ENOUGH) - loss
        side, index = (_UP, up) if fits else (_DOWN, down)
        while True:
            rate_down = 0.0 if fits else moves[_DOWN, index, _RATE]
            rate_up = min(moves[_UP, index if fits else up, _RATE], 1.0)
            repair = excess * rate_down if moves[side, index, _RATE] < math.inf else math.inf
            if repair + spare * rate_up >= allowed or loss + repair > reach:
                index = -1
                break
            if (
                moves[side, index, _LOSS] < allowed
                and work[TARGET, int(moves[side, index, _SUBCARRIER])] < 0.0
            ):
                break
            index += 1

        if index >= 0:
            down, up = (down, index + 1) if fits else (index + 1, up)
            path[depth, 0], path[depth, 1], path[depth, 2] = side, down, up
            depth, sign = depth + 1, 1.0
        elif depth > 0:
            depth, sign = depth - 1, -1.0
            side, down, up = path[depth, 0], path[depth, 1], path[depth, 2]
            index = (up if side == _UP else down) - 1
        elif reach < allowed:
            reach, down, up = 2.0 * reach, 0, 0
            continue
        else:
            return
        k = int(moves[side, index, _SUBCARRIER])
        work[TARGET, k] = moves[side, index, _ROW] if sign > 0.0 else -1.0
        loss += sign * moves[side, index, _LOSS]
        profit += sign * moves[side, index, _PROFIT]
        for m in range(limits):
            work[SLACK, m] -= sign * moves[side, index, _POWER] * weight[m, k]


@kernel()
def _list_moves(table: Floats, rows: int, subcarriers: int, gap: float, work: Floats, moves: Floats) -> float:
    """Sort the moves that lose less than the gap, ending in an infinite rate; return the relaxed profit."""
    downs = ups = 0
    for index in range(MOVES + 1):
        moves[_DOWN, index, _RATE] = moves[_UP, index, _RATE] = math.inf
    profit = 0.0
    for k in range(subcarriers):
        earned = table[PROFIT, int(work[PICK, k]), k]
        profit += earned
        for row in range(rows):
            change, won = table[POWER, row, k] - work[SPENT, k], table[PROFIT, row, k] - earned
            loss = change * work[COST, k] - won
            if not (loss < gap) & (change * won > 0.0):
                continue
            side = _UP if change > 0.0 else _DOWN
            rate = max(loss, 0.0) / abs(change * work[COST, k])
            if not rate < moves[side, MOVES - 1, _RATE]:
                continue
            index = min(ups if side == _UP else downs, MOVES - 1)
            ups += side == _UP
            downs += side == _DOWN
            while index > 0 and moves[side, index - 1, _RATE] > rate:
                for field in range(FIELDS):
                    moves[side, index, field] = moves[side, index - 1, field]
                index -= 1
            moves[side, index, _RATE], moves[side, index, _LOSS] = rate, loss
            moves[side, index, _POWER], moves[side, index, _PROFIT] = change, won
            moves[side, index, _SUBCARRIER], moves[side, index, _ROW] = k, row
    return profit
