"""Optimal loading: in each slot, the largest ``Σ worth·bits − price·ΣP`` within linear limits.

It is a multiple-choice knapsack with a dimension for each limit. The Lagrangian relaxation is rounded
greedily, and a bounded search closes what gap is left.
"""

from typing import TypeAlias

import numpy as np

from linksim.allocation.interface import Allocation, Observation
from linksim.allocation.loading.exchange import FIELDS, MOVES, round_greedily, search
from linksim.allocation.loading.options import (
    EARNED,
    ORIGIN,
    POWER,
    ROOM,
    ROWS,
    SLACK,
    SPENT,
    find_room,
    list_options,
    price_limits,
    relax,
)
from linksim.allocation.loading.truncation import ladder
from linksim.allocation.users import candidates
from linksim.core.arrays import Bools, Floats, Ints
from linksim.core.kernel import kernel

LoadWorkspace: TypeAlias = tuple[Floats, Floats, Floats, Ints]
_GOOD_ENOUGH = 5e-3  # The duality gap, as a share of the objective, below which there is no search.


def load_workspace(candidates: int, steps: int, limits: int, subcarriers: int) -> LoadWorkspace:
    """Scratch memory for `load_slot`; ``steps`` counts the allowed constellations."""
    options = candidates * steps + 1
    return (
        np.empty((2, options, subcarriers)),
        np.empty((ROWS, max(options, limits, subcarriers))),
        np.empty((2, MOVES + 1, FIELDS)),
        np.empty((2 * MOVES, 3), np.int64),
    )


def load_steps(observation: Observation) -> tuple[Floats, Floats]:
    """The ``needs`` and ``steps`` of `load_slot`."""
    steps, sinr = ladder(observation)
    return sinr * observation.gap, steps.astype(float)


def load_optimally(observation: Observation, weight: Floats, budget: Floats) -> Allocation:
    """Users, bits and powers within ``weight`` ``[slot, limit, subcarrier]`` and ``budget`` ``[limit]``."""
    among = candidates(observation)
    needs, steps = load_steps(observation)
    slots, limits, subcarriers = weight.shape
    shape = slots, subcarriers
    choice, power, bits = np.empty(shape, np.int32), np.empty(shape), np.empty(shape, np.int8)
    binding = np.zeros((slots, limits), bool)
    _load_each(
        *(among.floor, among.worth, needs, steps, weight, budget, float(observation.power_price)),
        *(np.zeros((slots, limits)), choice, power, bits, binding),
        load_workspace(len(among.worth), len(steps), limits, subcarriers),
    )
    return Allocation(power, among.served(choice), bits, binding)


@kernel(inline=True)
def load_slot(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    multipliers: Floats,
    choice: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    workspace: LoadWorkspace,
) -> float:
    """Load one slot, and return its ``Σ worth·bits − price·ΣP``.

    Args:
        floor: ``[candidate, subcarrier]``, ``σ²/(ζ·gain)``.
        worth: ``[candidate]``, ascending.
        needs: ``[step]``, each constellation's power as a multiple of the floor: ζ times its threshold.
        steps: ``[step]``, their bits, ascending, as floats.
        weight: ``[limit, subcarrier]``.
        budget: ``[limit]``, from 0 to infinity.
        price: μP.
        multipliers: ``[limit]``, the relaxation's: where to start (zeros if unknown), and an output.
        choice: ``[subcarrier]``, int32, an output: the candidate served.
        power: ``[subcarrier]``, an output.
        bits: ``[subcarrier]``, int8, an output.
        binding: ``[limit]``, an output: whether it is the first limit in the way of a step up that pays.
        workspace: From `load_workspace`.
    """
    table, work, moves, path = workspace
    limits, subcarriers = weight.shape
    rows = list_options(floor, worth, needs, steps, weight, budget, price, table, work)
    bound = price_limits(table, rows, weight, budget, worth[-1], multipliers, work)
    profit = round_greedily(table, rows, weight, choice, work)
    if bound - profit > _GOOD_ENOUGH * profit:
        relax(table, rows, weight, budget, multipliers, work)
        nodes = (60 if limits == 1 else 600) * (
            1 if subcarriers > 32 else 5
        )  # Few subcarriers leave wide gaps.
        search(table, rows, weight, multipliers, bound, profit, choice, work, moves, path, nodes)

    profit = 0.0
    for k in range(subcarriers):
        row = choice[k]
        power[k] = table[POWER, row, k]
        if row > 0:
            choice[k] = int(work[ORIGIN, row] / len(steps))
            step = int(work[ORIGIN, row]) - choice[k] * len(steps)
            bits[k] = np.int32(steps[step])
            profit += worth[choice[k]] * steps[step] - price * power[k]
        else:
            choice[k], bits[k] = len(worth) - 1, 0
    blame(floor, worth, needs, steps, weight, budget, price, choice, power, bits, binding, work)
    return profit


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


@kernel()
def _load_each(
    floor: Floats,
    worth: Floats,
    needs: Floats,
    steps: Floats,
    weight: Floats,
    budget: Floats,
    price: float,
    multipliers: Floats,
    choice: Ints,
    power: Floats,
    bits: Ints,
    binding: Bools,
    workspace: LoadWorkspace,
) -> None:
    for s in range(len(floor)):
        load_slot(
            floor[s], worth, needs, steps, weight[s], budget, price,
            multipliers[s], choice[s], power[s], bits[s], binding[s], workspace,
        )  # fmt: skip
