"""Branch and bound around the relaxed picks of a slot, to improve on their greedy rounding.

A move takes one subcarrier from its relaxed pick to another row. Its loss is what that costs in the
Lagrangian, and its rate is that loss over the value of the budgets that it takes up or frees.
"""

import math
from typing import NamedTuple

import numpy as np

from linksim.allocation.loading.table import (
    COST,
    EARNED,
    MERIT,
    PICK,
    PLANES,
    POWER,
    PROFIT,
    ROWS,
    SLACK,
    SPENT,
    TARGET,
    rows_of,
)
from linksim.core.arrays import Floats, Ints
from linksim.core.kernel import inlined, kernel
from linksim.core.memory import aligned_zeros
from linksim.core.vectors.access import Span, indices_where, padded, spans
from linksim.core.vectors.functions import any_of, maximum, minimum
from linksim.core.vectors.types import Vector

_MOVES = 32  # How many moves up, and how many down, are considered.
_GOOD_ENOUGH = 2e-3  # A gain below this share of the objective is not looked for.
_FIRST_REACH = 1 / 32  # With several limits, the search starts within this share of the duality gap.
_NODES_FOR_ONE_LIMIT = 60  # The effort of a search.
_NODES_FOR_MANY_LIMITS = 600
_FEW_SUBCARRIERS = 32  # Up to so many, gaps are wide, and the search gets more nodes by the next factor.
_EFFORT_FOR_FEW = 5
_UNMOVED = -1.0

# The list of moves is [direction, rank, field].
_DOWN, _UP = range(2)
_RATE, _LOSS, _POWER, _PROFIT, _SUBCARRIER, _ROW, _FIELDS = range(7)
# The path from the root is [depth, field].
_DIRECTION, _NEXT_DOWN, _NEXT_UP, _PATH_FIELDS = range(4)


class LoadWorkspace(NamedTuple):
    """Scratch memory for one slot: its table of options, rows of vectors, the moves, and the path taken."""

    table: Floats
    work: Floats
    moves: Floats
    path: Ints


def load_workspace(candidates: int, steps: int, limits: int, subcarriers: int) -> LoadWorkspace:
    """Scratch memory for slots of this size; ``steps`` counts the allowed constellations."""
    rows = candidates * steps + 1
    return LoadWorkspace(
        table=aligned_zeros(PLANES, rows, padded(subcarriers)),
        work=aligned_zeros(ROWS, padded(max(limits, subcarriers))),
        moves=np.empty((2, _MOVES + 1, _FIELDS)),
        path=np.empty((2 * _MOVES, _PATH_FIELDS), np.int64),
    )


@kernel()
def improve(
    workspace: LoadWorkspace,
    weight: Floats,
    multipliers: Floats,
    bound: float,
    best_profit: float,
    least_wanted: float,
    picks: Ints,
) -> None:
    """Replace ``picks``, whose profit is ``best_profit``, by better ones if a short search finds any.

    As in Pisinger's expanding-core knapsack algorithm, a node that fits tries moves up, and one that does not
    tries moves down, each in order of rate. An allocation falls short of the dual's ``bound`` by its moves'
    losses plus the value of its slacks, which prunes the tree. No gain below ``least_wanted`` is looked for.
    The workspace must be as `relax` leaves it.
    """
    table, work, moves, path = workspace
    limits, subcarriers = weight.shape
    # Only a profit below this can be beaten.
    ceiling = bound - maximum(least_wanted, _GOOD_ENOUGH * best_profit)
    profit = _list_moves(table, subcarriers, ceiling - best_profit, work, moves)
    for span in spans(subcarriers):
        work[TARGET, span] = _UNMOVED
    depth = next_down = next_up = 0
    loss = 0.0
    # Good allocations mostly lie at a small loss, so the tree is searched within a reach that doubles.
    reach = (bound - best_profit) * (1.0 if limits == 1 else _FIRST_REACH)
    nodes = _NODES_FOR_ONE_LIMIT if limits == 1 else _NODES_FOR_MANY_LIMITS
    for _ in range(nodes * (_EFFORT_FOR_FEW if subcarriers <= _FEW_SUBCARRIERS else 1)):
        fits = True
        excess_value = spare_value = 0.0
        for m in range(limits):
            if multipliers[m] > 0.0:
                excess_value += multipliers[m] * maximum(-work[SLACK, m], 0.0)
                spare_value += multipliers[m] * maximum(work[SLACK, m], 0.0)
            fits &= work[SLACK, m] >= 0.0
        if fits and profit > best_profit:
            best_profit = profit
            for k in range(subcarriers):
                picks[k] = int(work[PICK, k] if work[TARGET, k] == _UNMOVED else work[TARGET, k])

        # Find the next move that could still lead to a better allocation.
        allowed_loss = ceiling - best_profit - loss
        direction = _UP if fits else _DOWN
        rank = next_up if fits else next_down
        while True:
            rate_down = 0.0 if fits else moves[_DOWN, rank, _RATE]
            rate_up = minimum(moves[_UP, rank if fits else next_up, _RATE], 1.0)
            repair = excess_value * rate_down if moves[direction, rank, _RATE] < math.inf else math.inf
            found = not (repair + spare_value * rate_up >= allowed_loss or loss + repair > reach)
            if not found:
                break
            k = int(moves[direction, rank, _SUBCARRIER])
            if moves[direction, rank, _LOSS] < allowed_loss and work[TARGET, k] == _UNMOVED:
                break
            rank += 1

        if found:  # Make it.
            if fits:
                next_up = rank + 1
            else:
                next_down = rank + 1
            path[depth, _DIRECTION] = direction
            path[depth, _NEXT_DOWN] = next_down
            path[depth, _NEXT_UP] = next_up
            depth += 1
        elif depth > 0:  # Take back the last one.
            depth -= 1
            direction = path[depth, _DIRECTION]
            next_down = path[depth, _NEXT_DOWN]
            next_up = path[depth, _NEXT_UP]
            rank = (next_up if direction == _UP else next_down) - 1
        elif reach < allowed_loss:  # Start again, and go further.
            reach *= 2.0
            next_down = next_up = 0
            continue
        else:
            return
        sign = 1.0 if found else -1.0
        k = int(moves[direction, rank, _SUBCARRIER])
        work[TARGET, k] = moves[direction, rank, _ROW] if found else _UNMOVED
        loss += sign * moves[direction, rank, _LOSS]
        profit += sign * moves[direction, rank, _PROFIT]
        for m in range(limits):
            work[SLACK, m] -= sign * moves[direction, rank, _POWER] * weight[m, k]


@kernel()
def _list_moves(table: Floats, subcarriers: int, largest_loss: float, work: Floats, moves: Floats) -> float:
    """Sort the moves of the lowest rates, ending each list in an infinite one; return the relaxed profit."""
    for rank in range(_MOVES + 1):
        moves[_DOWN, rank, _RATE] = moves[_UP, rank, _RATE] = math.inf
    profit = 0.0
    for k in range(subcarriers):
        work[EARNED, k] = table[PROFIT, int(work[PICK, k]), k]
        profit += work[EARNED, k]

    downs = ups = 0
    for span in spans(subcarriers):
        rows, _ = rows_of(work, span)
        for row in rows:
            change, won, loss = _move(table, row, span, work)
            useful = (loss < largest_loss) & (change * won > 0.0)
            if not any_of(useful):
                continue
            rate = maximum(loss, 0.0) / abs(change * work[COST, span])
            work[MERIT, span] = rate
            up = useful & (change > 0.0) & (rate <= moves[_UP, _MOVES - 1, _RATE])
            down = useful & (change < 0.0) & (rate <= moves[_DOWN, _MOVES - 1, _RATE])
            for k in indices_where(up, span):
                _insert(work[MERIT, k], k, row, ups, moves[_UP])
                ups += 1
            for k in indices_where(down, span):
                _insert(work[MERIT, k], k, row, downs, moves[_DOWN])
                downs += 1

    for direction in (_DOWN, _UP):
        for rank in range(_MOVES):
            move = moves[direction, rank]
            if move[_RATE] < math.inf:
                k = int(move[_SUBCARRIER])
                move[_POWER], move[_PROFIT], move[_LOSS] = _move(table, int(move[_ROW]), k, work)
    return profit


@kernel(inline=True)
def _move(table: Floats, row: int, k: Span, work: Floats) -> tuple[Vector, Vector, Vector]:
    """The power and the profit that a move to this row adds, and its loss: at one subcarrier, or a span."""
    change = table[POWER, row, k] - work[SPENT, k]
    won = table[PROFIT, row, k] - work[EARNED, k]
    return change, won, change * work[COST, k] - won


@inlined
def _insert(rate: float, k: int, row: int, offered: int, listed: Floats) -> None:
    """Sort a move into a list that has been offered so many, by rate and then by subcarrier."""
    rank = min(offered, _MOVES)
    while rank > 0:
        last_rate = listed[rank - 1, _RATE]
        if last_rate < rate or (last_rate == rate and listed[rank - 1, _SUBCARRIER] <= k):
            break
        listed[rank, _RATE] = last_rate
        listed[rank, _SUBCARRIER] = listed[rank - 1, _SUBCARRIER]
        listed[rank, _ROW] = listed[rank - 1, _ROW]
        rank -= 1
    listed[rank, _RATE] = rate
    listed[rank, _SUBCARRIER] = k
    listed[rank, _ROW] = row
    listed[_MOVES, _RATE] = math.inf  # A full list drops its last move.
